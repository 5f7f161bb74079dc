package port

import (
	"bytes"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"pppq/testbench/line"
)

const baud, octetTime = 115200, time.Second / 11520

func frameOf(octets int) []byte { return append(bytes.Repeat([]byte{'x'}, octets-1), closingFlag) }

// driver takes each write at once, and counts what it holds in the given unit.
type driver struct {
	io.ReadCloser
	unit   int
	leaves []time.Time // the end of each write
	ahead  time.Duration
}

func (d *driver) Write(p []byte) (int, error) {
	start := time.Now()
	if n := len(d.leaves); n > 0 && d.leaves[n-1].After(start) {
		start = d.leaves[n-1]
	}
	d.ahead = max(d.ahead, time.Until(start))
	d.leaves = append(d.leaves, start.Add(time.Duration(len(p))*octetTime))
	return len(p), nil
}

func (d *driver) Queued() (held int, _ error) {
	for _, end := range d.leaves {
		if left := time.Until(end); d.unit == 1 {
			held = max(held, int(left/octetTime))
		} else if left > 0 {
			held += d.unit
		}
	}
	return held, nil
}

func TestTheDriversCountNeverIdlesTheLine(t *testing.T) {
	for _, unit := range []int{1, 1280, 10240} {
		synctest.Test(t, func(t *testing.T) {
			silence, _ := io.Pipe()
			d := &driver{ReadCloser: silence, unit: unit}
			p := Start(d, baud)
			defer p.Close()
			start, octets := time.Now(), 0
			for i := range 40 {
				frame := frameOf([]int{20, 1200, 300}[i%3])
				octets += len(frame)
				p.Send(frame)
				<-p.Written
			}
			if took, need := d.leaves[len(d.leaves)-1].Sub(start), time.Duration(octets)*octetTime; took > need {
				t.Errorf("counting in %d: took %v for %v of data", unit, took, need)
			}
			if unit == 1 && d.ahead > 31*time.Millisecond {
				t.Errorf("a frame waited %v in an honest driver", d.ahead)
			}
		})
	}
}

func TestReadsAreBatched(t *testing.T) {
	for _, c := range []struct {
		frame, frames, reads int
		late                 time.Duration
	}{
		{60, 1, 4, 0},
		{1500, 1, 18, 24 * time.Millisecond},
		{1500, 20, 150, 24 * time.Millisecond}, // of 1300 pieces
	} {
		synctest.Test(t, func(t *testing.T) {
			l := line.New(line.Config{AtoB: line.Settings{Baud: baud, Buffer: 1 << 16}})
			p := Start(l.B(), baud)
			defer p.Close()
			start, reads, size := time.Now(), 0, c.frame*c.frames
			if _, err := l.A().Write(bytes.Repeat(frameOf(c.frame), c.frames)); err != nil {
				t.Fatal(err)
			}
			for got := 0; got < size; reads++ {
				got += len(<-p.Read)
			}
			if late := time.Since(start) - time.Duration(size)*octetTime; reads > c.reads || late > c.late+time.Millisecond {
				t.Errorf("%+v: %d reads, and the last was %v late", c, reads, late)
			}
		})
	}
}
