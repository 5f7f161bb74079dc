// Package record reads and writes stream records: CSV with the columns seq,
// sent, received and size, as pppq, other tools and spreadsheets save it.
// docs/streams.md defines that much of the format.
//
// # Version 1
//
// Our own records begin with "# pppq-stream-record: 1" and further notes of the
// form "# name: value". Unknown notes are ignored, and a newer version is
// refused. Times are seconds from the note start, each by the clock of the end
// that took it. Samples are in testdata.
//
// A sender's record has a row for each reply, and one for each packet with none,
// whichever way it was lost. Its further columns are reply_seq, the reflector's
// number, and reflected and returned, when the reply left and arrived. Its notes are:
//
//   - start, duration, schedule, rate, lag, threshold: when the packets were
//     sent, and how long they had;
//   - session, source-address, destination-address, dscp, authenticated,
//     stateless: the session;
//   - reached-least, reached-most: the reflector's count after the sample;
//   - local-synchronised, local-error, remote-synchronised, remote-error: what
//     each end said of its clock;
//   - unsent, pending, invalid, socket-drops: as in the result's own_drops;
//   - first-link, link-out-sent, link-out-lost, link-in-sent, link-in-lost,
//     link-queue-drops: as in the result's link.
//
// A reflector's record has a row for each packet answered. Its further columns
// are reply_seq and reflected; session and sender; drops, by its socket since the
// row before; and closing, which is 1 for a closing packet (see package stamp),
// whose seq is the size of the sample.
//
// The record of a stream of pings has plain round trips.
package record

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"pppq/lqm/ippm"
)

// The note that marks our own records, and the newest version that we know.
const (
	versionNote = "pppq-stream-record"
	version     = 1
)

// Kind says who made a record, which its columns show.
type Kind int

// The kinds.
const (
	Plain Kind = iota
	Sender
	Reflector
)

type column int

const (
	colSeq column = iota
	colSent
	colReceived
	colSize
	colReplySeq
	colReflected
	colReturned
	colSession
	colSender
	colDrops
	colClosing
	columnCount
)

var columnNames = [columnCount]string{
	"seq", "sent", "received", "size", "reply_seq", "reflected", "returned", "session", "sender", "drops", "closing",
}

var columnsOf = map[Kind][]column{
	Plain:     {colSeq, colSent, colReceived, colSize},
	Sender:    {colSeq, colSent, colReceived, colSize, colReplySeq, colReflected, colReturned},
	Reflector: {colSeq, colSent, colReceived, colSize, colReplySeq, colReflected, colSession, colSender, colDrops, colClosing},
}

// Record is a file as it was read.
type Record struct {
	Kind    Kind
	Packets []ippm.Packet
	// Origin is what the times count from, or zero if that is not known.
	Origin time.Time

	rows   []int   // of each packet
	extras []extra // of each packet, unless Kind is Plain
	notes  map[string]note
}

type note struct {
	row   int
	value string
}

// Stripped reports whether one of our own records has lost the columns that tell
// the directions apart.
func (r *Record) Stripped() bool {
	_, ours := r.notes[versionNote]
	return ours && r.Kind == Plain
}

// Explain names the rows behind an error from ippm.Analyze.
func (r *Record) Explain(err error) error {
	conflict, ok := errors.AsType[*ippm.ConflictError](err)
	if !ok {
		return err
	}
	first := slices.IndexFunc(r.Packets, func(p ippm.Packet) bool { return p.Seq == conflict.Seq })
	for i, p := range r.Packets {
		if p.Seq == conflict.Seq {
			if err := r.conflict(first, i); err != nil {
				return err
			}
		}
	}
	return err
}

// conflict returns an error unless two rows of one number can be copies.
func (r *Record) conflict(i, j int) error {
	switch p, q := r.Packets[i], r.Packets[j]; {
	case (p.Received == ippm.NoTime) != (q.Received == ippm.NoTime):
		return fmt.Errorf("rows %d and %d: packet %d is lost in one and received in the other; delete the wrong one",
			r.rows[i], r.rows[j], p.Seq)
	case p.Sent != q.Sent:
		return fmt.Errorf("rows %d and %d: packet %d was sent at two different times; give each stream a file of its own, "+
			"or use --order time if its numbers repeat", r.rows[i], r.rows[j], p.Seq)
	}
	return nil
}

// Seconds writes a time as records have it: exactly, or empty for ippm.NoTime.
func Seconds(d time.Duration) string {
	if d == ippm.NoTime {
		return ""
	}
	sign := ""
	if d < 0 {
		sign, d = "-", -d
	}
	return sign + strconv.FormatInt(int64(d/time.Second), 10) + "." + strconv.FormatInt(int64(d%time.Second+time.Second), 10)[1:]
}
