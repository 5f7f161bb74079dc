package record

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"pppq/lqm/ippm"
	"pppq/lqm/stamp"
)

// Stream is what a sender's record holds. A zero value or nil is not known.
type Stream struct {
	stamp.Session
	Source, Destination netip.AddrPort
	DSCP                *int64
	Authenticated       bool
	// ICMP means that the packets were Echo messages, so that only Returned is a true time.
	ICMP bool
	// Schedule is Poisson or Periodic, at Rate packets a second.
	Schedule string
	Rate     float64
	// FirstLink is the interface that the packets left by.
	FirstLink string
	Link      Link
}

// The schedules.
const (
	Poisson  = "poisson"
	Periodic = "periodic"
)

// Link is what the first link lost, of all its traffic, while a stream ran.
// QueueDrops is nil unless the link is pppqd's; the rest needs LQR.
type Link struct {
	OutSent    *int64 `json:"out_sent"`
	OutLost    *int64 `json:"out_lost"`
	InSent     *int64 `json:"in_sent"`
	InLost     *int64 `json:"in_lost"`
	QueueDrops *int64 `json:"queue_drops"`
}

func (s *Stream) fields(least, most **int64) []field {
	return []field{
		timeField("start", &s.Start), durationField("duration", &s.Duration), scalarField("session", &s.SSID),
		addressField("source-address", &s.Source), addressField("destination-address", &s.Destination),
		countField("dscp", &s.DSCP), scalarField("authenticated", &s.Authenticated),
		textField("schedule", &s.Schedule), scalarField("rate", &s.Rate), durationField("lag", &s.Lag),
		durationField("threshold", &s.Threshold), scalarField("stateless", &s.Stateless),
		countField("reached-least", least), countField("reached-most", most),
		scalarField("local-synchronised", &s.Local.Synchronised), durationField("local-error", &s.Local.Error),
		scalarField("remote-synchronised", &s.Remote.Synchronised), durationField("remote-error", &s.Remote.Error),
		scalarField("unsent", &s.Unsent), scalarField("pending", &s.Pending), scalarField("invalid", &s.Invalid),
		countField("socket-drops", &s.Drops), textField("first-link", &s.FirstLink),
		countField("link-out-sent", &s.Link.OutSent), countField("link-out-lost", &s.Link.OutLost),
		countField("link-in-sent", &s.Link.InSent), countField("link-in-lost", &s.Link.InLost),
		countField("link-queue-drops", &s.Link.QueueDrops),
	}
}

// Write saves a row for each reply, and one for each packet that had none.
func (s *Stream) Write(w io.Writer) error {
	if s.ICMP {
		return s.writeRoundTrips(w)
	}
	var least, most *int64
	if s.Reached != nil {
		least, most = &s.Reached[0], &s.Reached[1]
	}
	b := bufio.NewWriter(w) // keeps the first error for Flush
	_ = writeHead(b, Sender, s.fields(&least, &most))
	replies := slices.Clone(s.Replies)
	slices.SortStableFunc(replies, func(a, b stamp.Reply) int { return cmp.Compare(a.Seq, b.Seq) })
	for seq, sent := range s.Sent {
		if len(replies) == 0 || int(replies[0].Seq) != seq {
			fmt.Fprintf(b, "%d,%s,,%d,,,\n", seq, Seconds(sent), s.Size)
		}
		for ; len(replies) > 0 && int(replies[0].Seq) == seq; replies = replies[1:] {
			r := replies[0]
			fmt.Fprintf(b, "%d,%s,%s,%d,%d,%s,%s\n",
				seq, Seconds(sent), Seconds(r.Received), s.Size, r.Number, Seconds(r.Reflected), Seconds(r.Returned))
		}
	}
	return b.Flush()
}

// writeRoundTrips saves a record of one direction, which goes there and back.
func (s *Stream) writeRoundTrips(w io.Writer) error {
	b := bufio.NewWriter(w)
	fmt.Fprintf(b, "# Round trips of ICMP Echo to %v from %s on\nseq,sent,received,size\n", s.Destination.Addr(), s.Start.UTC().Format(time.RFC3339))
	answered := make([]bool, len(s.Sent))
	for _, r := range s.Replies {
		answered[r.Seq] = true
		fmt.Fprintf(b, "%d,%s,%s,%d\n", r.Seq, Seconds(s.Sent[r.Seq]), Seconds(r.Returned), s.Size)
	}
	for seq, sent := range s.Sent {
		if !answered[seq] {
			fmt.Fprintf(b, "%d,%s,,%d\n", seq, Seconds(sent), s.Size)
		}
	}
	return b.Flush()
}

// Stream returns the contents of a Sender's record.
func (r *Record) Stream() (*Stream, error) {
	// Without the notes, nothing says that the reflector counted.
	s := &Stream{Session: stamp.Session{Stateless: true}}
	var least, most *int64
	if err := r.readNotes(s.fields(&least, &most)); err != nil {
		return nil, err
	}
	if least != nil && most != nil {
		s.Reached = &[2]int64{*least, *most}
	}
	var shift time.Duration // dates count from 1970, and a session from its start
	if s.Start.IsZero() {
		s.Start = r.Origin
	} else {
		shift = s.Start.Sub(r.Origin)
	}

	order := make([]int, len(r.Packets))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(r.Packets[i].Seq, r.Packets[j].Seq) })
	for n, i := range order {
		p, e := r.Packets[i], r.extras[i]
		switch next := int64(len(s.Sent)); {
		case p.Seq > next:
			return nil, fmt.Errorf("row %d: it has packet %d, but no row has packet %d; to analyse part of a sender's record, "+
				"keep only the columns seq, sent, received and size", r.rows[i], p.Seq, next)
		case p.Seq == next:
			s.Sent, s.Size = append(s.Sent, p.Sent-shift), max(s.Size, p.Size)
		default:
			if err := r.conflict(order[n-1], i); err != nil {
				return nil, err
			}
		}
		if p.Received != ippm.NoTime {
			s.Replies = append(s.Replies, stamp.Reply{
				Seq: uint32(p.Seq), Number: e.replySeq,
				Received: p.Received - shift, Reflected: e.reflected - shift, Returned: e.returned - shift,
			})
		}
	}
	slices.SortStableFunc(s.Replies, func(a, b stamp.Reply) int { return cmp.Compare(a.Returned, b.Returned) })
	return s, nil
}
