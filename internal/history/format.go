package history

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"iter"
	"time"

	"pppq/pppd/control"
)

// NAME.history starts with the line pppq-history 1. Each record is the octet 0xa5, a length
// (unsigned LEB128), a body, and the body's CRC-32, so damage costs only the records that it
// touches. A body is a letter and then numbers (zigzag LEB128) and texts (after their lengths). A
// span is a start in Unix milliseconds and a length. A reader skips unknown letters, counters and
// trailing fields.
//
//   - L: interface, device.
//   - B: a bucket: span, last state, a list of faults (direction, kind, periods), a bit for each
//     Counter that is not zero, and those counters.
//   - O: an outage: span, flags (1 ended, 2 continues the one before), unrecorded time, count of
//     other causes, a list of causes (span, count, text).
//   - E: an event: span, count, text, kind.
//   - S: a step of the clock: earlier records that start at this time or later move by this much.
const (
	Magic  = "pppq-history "
	header = Magic + "1\n"

	recordMark = 0xa5
	maxRecord  = 8 << 10
)

// A tag is the kind of a record. A reader skips the tags that it does not know,
// and whatever follows the fields that it knows.
type tag byte

const (
	tagLink   tag = 'L'
	tagBucket tag = 'B'
	tagOutage tag = 'O'
	tagEvent  tag = 'E'
	tagStep   tag = 'S'
)

// The flags of an outage.
const (
	flagEnded = 1 << iota
	flagResumed
)

var errNewer = errors.New("it was written by a later release; use that release's programs")

// fields is the body of a record: numbers as signed varints, and texts after their lengths.
type fields []byte

func (f fields) number(n int64) fields { return binary.AppendVarint(f, n) }
func (f fields) text(s string) fields  { return append(f.number(int64(len(s))), s...) }
func (f fields) span(a, b time.Time) fields {
	return f.number(a.UnixMilli()).number(b.UnixMilli() - a.UnixMilli())
}
func (f fields) repeats(r Repeats) fields {
	return f.span(r.First, r.Last).number(int64(r.Count)).text(r.Text)
}
func (f fields) appendTo(file []byte) []byte {
	file = binary.AppendUvarint(append(file, recordMark), uint64(len(f)))
	return binary.BigEndian.AppendUint32(append(file, f...), crc32.ChecksumIEEE(f))
}

func begin(t tag) fields { return append(make(fields, 0, 128), byte(t)) }

func appendLink(file []byte, iface, device string) []byte {
	return begin(tagLink).text(shorten(iface)).text(shorten(device)).appendTo(file)
}

// appendBucket leaves out the sums that are zero. A bit for each counter says which are there.
func appendBucket(file []byte, b *Bucket) []byte {
	f := begin(tagBucket).span(b.Start, b.End).number(int64(b.Last)).number(int64(len(b.Faults)))
	for _, fault := range b.Faults {
		f = f.text(fault.Direction).text(fault.Kind).number(fault.Periods)
	}
	var present int64
	for c, n := range b.Sums {
		if n != 0 {
			present |= 1 << c
		}
	}
	f = f.number(present)
	for _, n := range b.Sums {
		if n != 0 {
			f = f.number(n)
		}
	}
	return f.appendTo(file)
}

func appendOutage(file []byte, o *Outage) []byte {
	var flags int64
	if o.Ended {
		flags |= flagEnded
	}
	if o.resumed {
		flags |= flagResumed
	}
	f := begin(tagOutage).span(o.Start, o.End).number(flags).number(o.Unrecorded.Milliseconds())
	f = f.number(int64(o.OtherCauses)).number(int64(len(o.Causes)))
	for _, cause := range o.Causes {
		f = f.repeats(cause)
	}
	return f.appendTo(file)
}

func appendEvent(file []byte, e Event) []byte {
	return begin(tagEvent).repeats(e.Repeats).text(string(e.Kind)).appendTo(file)
}

// A step says that the clock was set. It moves the records before it in the file,
// if they start at from or later.
type step struct {
	from time.Time
	by   time.Duration
}

func appendStep(file []byte, s step) []byte {
	return begin(tagStep).number(s.from.UnixMilli()).number(s.by.Milliseconds()).appendTo(file)
}

// A record is read field by field. A field that is missing reads as zero.
type record struct {
	tag  tag
	rest []byte
	// steps are those that come later in the file.
	steps []step
	// end is the offset after the record, and skipped how much damage came just before it.
	end, skipped int
}

func (r *record) number() int64 {
	n, size := binary.Varint(r.rest)
	if size <= 0 {
		r.rest = nil
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// count reads a number that is from zero to most.
func (r *record) count(most int) int { return int(min(max(r.number(), 0), int64(most))) }

func (r *record) text() string {
	n := r.count(maxRecord)
	n = min(n, len(r.rest))
	text := string(r.rest[:n])
	r.rest = r.rest[n:]
	return text
}

// latest keeps the time between any two dates within a time.Duration.
var latest = time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()

func (r *record) span() (start, end time.Time) {
	from := min(max(r.number(), 0), latest)
	length := min(max(r.number(), 0), latest-from)
	for _, s := range r.steps {
		if from >= s.from.UnixMilli() {
			from = min(max(from+s.by.Milliseconds(), 0), latest)
		}
	}
	return time.UnixMilli(from), time.UnixMilli(from + length)
}

func (r *record) repeats() (p Repeats) {
	p.First, p.Last = r.span()
	p.Count = r.count(1 << 30)
	p.Text = r.text()
	return p
}

func (r *record) bucket() (b Bucket) {
	b.Start, b.End = r.span()
	b.Last = State(r.count(int(Down)))
	for range r.count(maxFaults) {
		b.addFault(Fault{r.text(), r.text(), r.number()})
	}
	present := r.number()
	for c := range b.Sums {
		if present&(1<<c) != 0 {
			b.Sums[c] = r.number()
		}
	}
	return b
}

func (r *record) outage() (o Outage) {
	o.Start, o.End = r.span()
	flags := r.number()
	o.Ended, o.resumed = flags&flagEnded != 0, flags&flagResumed != 0
	o.Unrecorded = time.Duration(r.number()) * time.Millisecond
	o.OtherCauses = r.count(1 << 30)
	for range r.count(keptCauses) {
		o.Causes = append(o.Causes, r.repeats())
	}
	return o
}

func (r *record) step() step {
	return step{time.UnixMilli(r.number()), time.Duration(r.number()) * time.Millisecond}
}

// bodyAt returns the body of the record at the start of data, and the record's
// size. The size is zero if no whole record starts there.
func bodyAt(data []byte) (body []byte, size int) {
	if data[0] != recordMark {
		return nil, 0
	}
	length, n := binary.Uvarint(data[1:])
	if n <= 0 || length == 0 || length > maxRecord || 1+n+int(length)+crc32.Size > len(data) {
		return nil, 0
	}
	body, size = data[1+n:][:length], 1+n+int(length)+crc32.Size
	if crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(data[size-crc32.Size:]) {
		return nil, 0
	}
	return body, size
}

func scan(data []byte) iter.Seq[*record] {
	return func(yield func(*record) bool) {
		var r record
		for at := 0; at < len(data); {
			body, size := bodyAt(data[at:])
			if size == 0 {
				at++
				continue
			}
			r = record{tag: tag(body[0]), rest: body[1:], end: at + size, skipped: at - r.end}
			at += size
			if !yield(&r) {
				return
			}
		}
	}
}

func stepsIn(data []byte) (steps []step) {
	for r := range scan(data) {
		if r.tag == tagStep {
			steps = append(steps, r.step())
		}
	}
	return steps
}

// read returns all in data but the buckets, which it lends one at a time.
func read(data []byte, bucket func(*Bucket)) *History {
	h, steps := new(History), stepsIn(data)
	var b Bucket
	for r := range scan(bytes.TrimPrefix(data, []byte(header))) {
		if r.skipped > 0 {
			h.Damaged++
		}
		r.steps = steps
		switch r.tag {
		case tagLink:
			h.Interface, h.Device = r.text(), r.text()
		case tagBucket:
			b = r.bucket()
			bucket(&b)
		case tagOutage:
			h.Outages = addOutage(h.Outages, r.outage())
		case tagEvent:
			repeats := r.repeats()
			h.Events = addEvent(h.Events, Event{control.Kind(r.text()), repeats})
		case tagStep:
			steps = steps[1:]
		}
	}
	return h
}

func isNewer(data []byte) bool {
	version, ours := bytes.CutPrefix(data, []byte(Magic))
	return ours && len(version) > 1 && version[0] >= '1' && version[0] <= '9' && !bytes.HasPrefix(data, []byte(header))
}

// Parse reads a file. One that ends in half a record is whole up to there, as
// that is how a power cut leaves it.
func Parse(data []byte) (*History, error) {
	if isNewer(data) {
		return nil, errNewer
	}
	var buckets []Bucket
	h := read(data, func(b *Bucket) { buckets = append(buckets, *b) })
	h.Buckets = buckets
	if len(buckets) == 0 && len(data) > len(header) && !bytes.HasPrefix(data, []byte(header)) {
		return nil, fmt.Errorf("it does not start with %q, and holds no record", Magic)
	}
	return h, nil
}
