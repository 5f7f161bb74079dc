package record

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"pppq/lqm/ippm"
)

// maxTime is 2116 as a Unix time. The difference of any two times then fits.
const maxTime = math.MaxInt64 / 2

// extra holds the columns that only our own records have.
type extra struct {
	replySeq            uint32
	reflected, returned time.Duration
	session             uint16
	sender              netip.AddrPort
	drops               int64 // -1 if unknown
	closing             bool
}

// style is a way to write a time. A file keeps to one.
type style string

const (
	asNumber style = "a number"
	asZoned  style = "a date with a zone"
	asLocal  style = "a date with no zone"
)

// Parse reads a record. Its errors name the row and the cause.
func Parse(data []byte) (*Record, error) {
	t, err := tableIn(data)
	if err != nil {
		return nil, err
	}
	if err := checkVersion(t.notes); err != nil {
		return nil, err
	}
	if _, ours := t.notes[versionNote]; ours && t.kind == Plain && slices.Max(t.index[colReplySeq:]) >= 0 {
		return nil, fmt.Errorf("row %d: some of the columns that pppq wrote are missing; restore them, "+
			"or keep only seq, sent, received and size", t.headerRow)
	}
	rows := min(strings.Count(t.body, "\n"), len(t.body)/len("1,1,,\n")) + 1
	r := &Record{Kind: t.kind, notes: t.notes, Packets: make([]ippm.Packet, 0, rows), rows: make([]int, 0, rows)}
	p := parser{table: t, mark: t.findMark()}
	err = t.each(func(row int, cells []string) (bool, error) {
		p.cells = cells
		packet := p.packet()
		r.Packets, r.rows = append(r.Packets, packet), append(r.rows, row)
		if r.Kind != Plain {
			r.extras = append(r.extras, p.extra(packet.Received != ippm.NoTime))
		}
		return true, p.err
	})
	if err != nil {
		return nil, err
	}
	if p.style == asZoned || p.style == asLocal {
		r.Origin = time.Unix(0, 0)
	} else if r.Kind != Plain {
		err = r.readNotes([]field{timeField("start", &r.Origin)})
	}
	return r, err
}

func checkVersion(notes map[string]note) error {
	if n, ok := notes[versionNote]; ok {
		if v, err := strconv.Atoi(n.value); err != nil || v > version {
			return fmt.Errorf("row %d: the record has version %q, and this pppq knows up to %d; use a newer one", n.row, n.value, version)
		}
	}
	return nil
}

// findMark takes the decimal mark from the first time that proves one. If none
// does, as with 1.020 and 1.040, times are more likely to have decimals than
// thousands, unless it is commas that need quotes.
func (t *table) findMark() (found mark) {
	var likely mark
	_ = t.each(func(_ int, cells []string) (bool, error) { // Parse will meet any error again
		for _, c := range []column{colSent, colReceived} {
			cell := t.cell(cells, c)
			found = markOf(cell)
			if found != unknownMark || isDate(cell) {
				return false, nil
			}
			if i := strings.IndexAny(cell, ".,"); i >= 0 && rune(cell[i]) != t.separator && t.unit[c] == time.Second {
				likely = mark(cell[i])
			}
		}
		return true, nil
	})
	if found == unknownMark {
		return likely
	}
	return found
}

// markFromCounts is for a file whose times show no mark. A count has no
// decimals, so 1,001 proves that commas part thousands, though 1,000 does not.
func (t *table) markFromCounts() (found mark) {
	_ = t.each(func(_ int, cells []string) (bool, error) {
		for _, c := range []column{colSeq, colSize} {
			if cell := t.cell(cells, c); grouped.MatchString(cell) && !strings.HasSuffix(cell, "000") {
				found = map[byte]mark{',': '.', '.': ','}[cell[len(cell)-4]]
			}
		}
		return found == unknownMark, nil
	})
	return found
}

// parser reads the cells of a row, and keeps the first error.
type parser struct {
	*table
	mark  mark
	style style
	cells []string
	err   error
}

func (p *parser) check(c column, err error) {
	const longest = 40
	switch cell := p.cell(p.cells, c); {
	case err == nil || p.err != nil:
	case cell == "":
		p.err = fmt.Errorf("%s is empty", columnNames[c])
	default:
		p.err = fmt.Errorf("%s %.*q %w", columnNames[c], longest, cell, err)
	}
}

// missing is what statistics packages write for an empty cell.
var missing = []string{"na", "n/a", "nan", "null", "none", "#n/a", "-"}

func (p *parser) empty(c column) bool {
	cell := p.cell(p.cells, c)
	return cell == "" || (cell[0] < '0' || cell[0] > '9') && slices.Contains(missing, strings.ToLower(cell))
}

func (p *parser) whole(c column, most int64) int64 {
	cell := p.cell(p.cells, c)
	n, err := strconv.ParseInt(cell, 10, 64)
	if err != nil || n < 0 || n > most {
		if n, err = p.mark.whole(cell, most); errors.Is(err, errAmbiguous) && p.err == nil {
			p.mark = p.markFromCounts()
			n, err = p.mark.whole(cell, most)
		}
		p.check(c, err)
	}
	return n
}

func (p *parser) time(c column, required bool) time.Duration {
	if !required && p.empty(c) {
		return ippm.NoTime
	}
	cell, written := p.cell(p.cells, c), asNumber
	var at time.Duration
	if isDate(cell) {
		t, zoned, err := date(cell)
		p.check(c, err)
		at, written = t.Sub(time.Unix(0, 0)), asLocal
		if zoned {
			written = asZoned
		}
	} else {
		n, _, err := p.mark.decimal(cell, int64(p.unit[c]))
		at = time.Duration(n)
		switch {
		case errors.Is(err, errRange):
			at = math.MaxInt64
		case errors.Is(err, errNumber):
			p.check(c, errors.New("is neither seconds nor an RFC 3339 time; for a lost packet, leave received empty"))
		default:
			p.check(c, err)
		}
	}
	if at.Abs() > maxTime {
		p.check(c, fmt.Errorf("is out of range; if it is not in seconds, name the column \"%s (ms)\", or us or ns", columnNames[c]))
	}
	if p.style == "" {
		p.style = written
	} else if written != p.style {
		p.check(c, fmt.Errorf("is %s, but the times before it are each %s", written, p.style))
	}
	return at
}

func (p *parser) packet() ippm.Packet {
	arrived := !p.empty(colReceived)
	packet := ippm.Packet{
		Seq:      p.whole(colSeq, math.MaxInt64/2),
		Sent:     p.time(colSent, arrived || p.kind != Plain),
		Received: p.time(colReceived, p.kind == Reflector),
	}
	if arrived || !p.empty(colSize) {
		packet.Size = int(p.whole(colSize, math.MaxInt32))
	}
	return packet
}

func (p *parser) extra(arrived bool) (e extra) {
	if !arrived {
		return e
	}
	e.replySeq, e.reflected = uint32(p.whole(colReplySeq, math.MaxUint32)), p.time(colReflected, true)
	if p.kind == Sender {
		e.returned = p.time(colReturned, true)
		return e
	}
	e.session, e.closing, e.drops = uint16(p.whole(colSession, math.MaxUint16)), p.whole(colClosing, 1) == 1, -1
	if !p.empty(colDrops) {
		e.drops = p.whole(colDrops, math.MaxUint32)
	}
	var err error
	if e.sender, err = netip.ParseAddrPort(p.cell(p.cells, colSender)); err != nil {
		p.check(colSender, errors.New("is not an address and port"))
	}
	return e
}
