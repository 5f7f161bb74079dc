// Package trace reads and writes files of PPP frames: pcapng, pcap, pppd's
// record files, raw dumps of a line, and the hex dumps and debug logs that people paste.
package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"pppq/hdlc"
)

// Format names a kind of file.
type Format string

// The formats.
const (
	Pcapng Format = "pcapng"
	Pcap   Format = "pcap"
	Record Format = "record" // pppd's record option, as pppdump(8) reads it
	Raw    Format = "raw"    // the bytes of one direction of a line
	Hex    Format = "hex"    // a dump of those bytes as text
	Log    Format = "log"    // the debug log of pppd or pppqd
)

// Direction is a frame's way, as seen by the end that made the file.
type Direction uint8

// The directions. All of a raw dump counts as Received.
const (
	Unknown Direction = iota
	Received
	Sent
)

// Reverse returns the other direction.
func (d Direction) Reverse() Direction { return [...]Direction{Unknown, Sent, Received}[d] }

// An Entry is one frame of a file, or a mark between frames.
type Entry struct {
	Time      time.Time // zero if the file has none
	Direction Direction
	// Frame's slices are valid only until the next Entry.
	Frame hdlc.Frame
	// Missed counts the frames just before this one that the capture left out.
	Missed uint64
	// Logged is set if the frame is known only from a line of a log.
	Logged *Logged
	// Call, if not empty, makes this a mark and no frame: another call starts
	// here. It is the file's own text.
	Call string
}

// plausible returns the zero Time for one that only damage can give, and that
// RFC 3339 could not write.
func plausible(t time.Time) time.Time {
	const year9000 = 221_845_392_000
	if t.Unix() < 0 || t.Unix() > year9000 {
		return time.Time{}
	}
	return t
}

// BreakError says where a file stopped making sense. All before that was read.
type BreakError struct {
	// Offset is where the first part that could not be read starts.
	Offset int64
	Err    error
}

func (e *BreakError) Unwrap() error { return e.Err }

// NoFrames is the text of the BreakError for a long file of no known format.
const NoFrames = "no PPP frame in the first 16 MiB; if this is a dump of a line, give --format raw"

var errNoFrames = errors.New(NoFrames)

func (e *BreakError) Error() string {
	if errors.Is(e.Err, errNoFrames) {
		return NoFrames
	}
	if errors.Is(e.Err, io.ErrUnexpectedEOF) {
		return fmt.Sprintf("the file is cut short, in the part that starts at byte %d", e.Offset)
	}
	return fmt.Sprintf("the file is damaged from byte %d on: %v", e.Offset, e.Err)
}

// A Reader reads one file from start to end, and so can read a pipe.
type Reader struct {
	// Format and OneSided are settled by the first entry.
	Format Format
	// OneSided is set if the file has only one end's frames, and all that it sent.
	OneSided bool
	guessed  bool
	in       *bufio.Reader
	counted  *counter
}

type counter struct {
	io.Reader
	n     int64
	limit int64 // if not zero, where reading stops
}

// maxGap is the most that may come without a packet. Without it, a damaged
// length would fill memory, and a file of another kind would be read to its end.
const maxGap = 16 << 20

var errGap = errors.New("no packet ends within 16 MiB")

func (c *counter) Read(p []byte) (int, error) {
	if c.limit > 0 && c.n >= c.limit {
		return 0, errGap
	}
	n, err := c.Reader.Read(p)
	c.n += int64(n)
	return n, err
}

// Unzipped returns what r holds, without any gzip compression.
func Unzipped(r io.Reader) (io.Reader, error) {
	in := bufio.NewReader(r)
	if head, _ := in.Peek(3); string(head) == "\x1f\x8b\x08" {
		return gzip.NewReader(in)
	}
	return in, nil
}

// NewReader prepares to read r. If format is empty, the first bytes decide.
func NewReader(r io.Reader, format Format) (*Reader, error) {
	r, err := Unzipped(r)
	if err != nil {
		return nil, err
	}
	counted := &counter{Reader: r}
	in := bufio.NewReaderSize(counted, sniffLimit)
	head, err := in.Peek(6)
	switch {
	case len(head) == 0 && errors.Is(err, io.EOF):
		return nil, errors.New("the file is empty; check that the capture ran while the link was in use")
	case len(head) == 0:
		return nil, err
	}
	file := &Reader{Format: cmp.Or(format, guess(head)), guessed: format == "", in: in, counted: counted}
	if file.guessed && file.Format == Raw {
		file.Format = file.guessUnmarked()
	}
	file.OneSided = file.Format == Raw
	return file, nil
}

var pcapMagics = []string{"\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1"}

func guess(head []byte) Format {
	switch {
	case bytes.HasPrefix(head, []byte("\n\r\r\n")):
		return Pcapng
	case slices.Contains(pcapMagics, string(head[:min(len(head), 4)])):
		return Pcap
	case head[0] == tagStart && (len(head) < 6 || head[5] >= tagSent && head[5] <= tagStart):
		return Record
	}
	return Raw
}

// Each calls visit for every entry in turn. It returns a *BreakError if the
// file is cut short or damaged.
func (r *Reader) Each(visit func(Entry)) error {
	switch r.Format {
	case Pcapng:
		return r.pcapng(visit)
	case Pcap:
		return r.pcap(visit)
	case Record:
		return r.record(visit)
	case Hex:
		return r.pasted(visit)
	case Log:
		return readLog(r.in, visit)
	}
	return r.raw(visit)
}

// offset is how much has been parsed. It holds for pcapgo too, which adopts a
// *bufio.Reader rather than wrap it in another.
func (r *Reader) offset() int64 { return r.counted.n - int64(r.in.Buffered()) }

// startPacket returns the offset, and lets the next packet end within maxGap of it.
func (r *Reader) startPacket() int64 {
	r.counted.limit = r.offset() + maxGap
	return r.offset()
}

// broken describes a failure to read the part that starts at offset.
func broken(offset int64, err error) error {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return &BreakError{offset, err}
}
