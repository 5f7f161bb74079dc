//go:build linux

package history

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/pppd/control"
)

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// A gateway runs Recorders on a clock of its own.
type gateway struct {
	*testing.T
	*Recorder
	dir    string
	now    Reading
	traces []control.Trace
	saves  int
	failed error // the latest save's error
}

func newGateway(t *testing.T) *gateway {
	g := &gateway{T: t, dir: t.TempDir(), now: Reading{Wall: epoch}}
	g.start()
	return g
}

func (g *gateway) must(err error) {
	g.Helper()
	if err != nil {
		g.Fatal(err)
	}
}

func (g *gateway) start() {
	var err error
	g.Recorder, err = Open(Config{
		Dir: g.dir, Interface: "ppp0", Device: "/dev/ttyUSB0", AwaitsIP: true,
		Clock: func() Reading { return g.now }, Traces: func() []control.Trace { return g.traces },
	})
	g.must(err)
}

// skip lets time pass unseen.
func (g *gateway) skip(d time.Duration) { g.now = Reading{g.now.Wall.Add(d), g.now.Uptime + d} }

func (g *gateway) run(d time.Duration) {
	for ; d > 0; d -= time.Second {
		g.skip(time.Second)
		g.Pulse()
		if tried, err := g.Save(); tried {
			g.saves++
			g.failed = err
		}
	}
}

func (g *gateway) event(kind control.Kind, q control.Quality, text string) {
	g.Record(control.Record{Kind: kind, Quality: q, Text: text})
}

func period(lost int64) *control.Period {
	d := control.Direction{Octets: 40_000, PacketsSent: new(int64(100)), PacketsLost: &lost, Errors: new(uint64(lost))}
	return &control.Period{
		Duration: 5, In: d, Out: d, Probes: &control.Probes{InOctets: 90, OutOctets: 90},
		RoundTrip: &control.RoundTrip{Sent: 2, Delay: new(0.031)},
	}
}

func (g *gateway) periods(n int, lost int64) {
	for range n {
		g.run(5 * time.Second)
		g.Record(control.Record{Kind: control.KindPeriod, Quality: control.QualityGood, Period: period(lost)})
	}
}

func (g *gateway) up() {
	g.event(control.KindUp, control.QualityUnknown, "LCP is open")
	g.Carrying()
	g.event(control.KindQuality, control.QualityGood, "good")
}

func (g *gateway) path() string { return filepath.Join(g.dir, "ttyUSB0.history") }

func (g *gateway) stored() *History {
	g.Helper()
	h, err := readFile(g.path())
	g.must(err)
	return h
}

func (g *gateway) live() *History {
	g.Helper()
	file := g.Snapshot()
	defer file.Close()
	h, err := Read(file)
	g.must(err)
	return h
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("a long simulation")
	}
}

func total(h *History) (sum Bucket) {
	for _, b := range h.Buckets {
		sum.Add(&b)
	}
	return sum
}

func TestFailedDialsAreOneOutage(t *testing.T) {
	g := newGateway(t)
	g.run(3 * time.Second)
	g.up()
	g.periods(4, 0)
	g.event(control.KindDown, control.QualityGood, "Modem hangup")
	for i := range 80 {
		g.run(time.Second)
		g.event(control.KindDown, control.QualityGood, "Connect script failed")
		if i == 40 { // the supervisor starts it again
			g.must(g.Close())
			g.skip(30 * time.Second)
			g.start()
		}
	}
	g.run(time.Second)
	g.up()
	live := g.live()
	g.must(g.Close())
	for _, h := range []*History{live, g.stored()} {
		if len(h.Outages) != 1 || len(h.Events) != 6 {
			t.Fatalf("outages %+v, events %+v", h.Outages, h.Events)
		}
		o, sum := h.Outages[0], total(h)
		if !o.Start.Equal(epoch.Add(23*time.Second)) || o.End.Sub(o.Start) != 111*time.Second || o.Unrecorded != 30*time.Second || !o.Ended ||
			o.Causes[0].Text != "Modem hangup" || o.Causes[1].Count != 80 || h.Events[3].Count != 80 || sum.Time(Down) != 81*time.Second {
			t.Errorf("%+v; down for %v", o, sum.Time(Down))
		}
	}
}

func TestCallsThatNeverCarryIPAreOneOutage(t *testing.T) {
	g := newGateway(t)
	for range 50 {
		g.event(control.KindUp, control.QualityGood, "LCP is open")
		g.periods(1, 1)
		g.event(control.KindDown, control.QualityGood, "no address was given")
		g.run(time.Second)
	}
	g.up()
	h := g.live()
	if sum := total(h); len(h.Outages) != 1 || h.Outages[0].Causes[0].Count != 50 || sum.Time(Down) != 300*time.Second || sum.Sums[InLost] != 50 {
		t.Errorf("%+v, down for %v", h.Outages, sum.Time(Down))
	}
}

func TestAStoppedDaemonRecordsNothing(t *testing.T) {
	g := newGateway(t)
	g.up()
	g.periods(2, 0)
	g.skip(time.Minute)
	g.periods(2, 0)
	if sum := total(g.live()); sum.Time(Good) != 19*time.Second || sum.Time(Unrecorded) != 61*time.Second {
		t.Errorf("good for %v, and %v unrecorded", sum.Time(Good), sum.Time(Unrecorded))
	}
}

func TestTheClockIsSetLate(t *testing.T) {
	g := newGateway(t)
	g.up()
	g.periods(2, 0)
	g.must(g.Close())
	g.now = Reading{Wall: time.Unix(30, 0)} // a reboot, with no battery
	g.start()
	g.event(control.KindDown, control.QualityUnknown, "no carrier")
	g.run(time.Hour)
	if h := g.live(); total(h).Sums[UndatedMillis] != 3_600_000 || !h.Outages[0].Start.After(epoch) {
		t.Errorf("before it is set: %+v", h.Outages)
	}
	g.up()
	g.now.Wall = epoch.Add(5 * time.Hour)
	g.periods(2, 0)
	g.must(g.Close())
	h := g.stored()
	data, _ := os.ReadFile(g.path())
	compacted, err := Parse(compact([]byte(header), data, g.now.Wall))
	g.must(err)
	for _, h := range []*History{h, compacted} {
		o, sum := h.Outages[0], total(h)
		if !o.Start.Equal(epoch.Add(4*time.Hour)) || !o.End.Equal(epoch.Add(5*time.Hour)) || !sum.Start.Equal(epoch) || sum.Time(Good) != 20*time.Second {
			t.Errorf("%+v; from %v, good for %v", o, sum.Start, sum.Time(Good))
		}
	}
}

// A flapping link with long causes is the worst case for room.
func TestAYearFitsAndKeepsItsSums(t *testing.T) {
	skipIfShort(t)
	random := rand.New(rand.NewPCG(1, 2))
	line := Timeline{Width: finest, now: epoch}
	line.Enter(Good)
	file, outages, lost := []byte(header), 0, int64(0)
	for end := epoch.Add(365 * day); line.now.Before(end); {
		stride := 3 * time.Hour
		if end.Sub(line.now) < 2*day {
			stride = time.Minute
		}
		line.Width = stride
		line.Advance(line.now.Add(stride - time.Second))
		p := period(random.Int64N(1 << 40))
		p.Fault = &control.Fault{Direction: fmt.Sprint("direction", random.IntN(5)), Kind: "damage"}
		lost += *p.In.PacketsLost
		line.Note(control.Record{Kind: control.KindPeriod, Quality: control.QualityGood, Period: p})
		line.Note(control.Record{Kind: control.KindDown, Text: fmt.Sprint(outages, strings.Repeat("x", 500))})
		line.Advance(line.now.Add(time.Second))
		line.Note(control.Record{Kind: control.KindUp, Quality: control.QualityGood})
		outages++
		file = line.drain(file)
		if len(file) > 4*maxFile || !line.now.Before(end) {
			file = compact([]byte(header), file, line.now)
			if len(file) > maxCompacted {
				t.Fatalf("%d bytes at %v", len(file), line.now)
			}
		}
	}
	h, err := Parse(file)
	if err != nil {
		t.Fatal(err)
	}
	sum := total(h)
	if sum.Sums[InLost] != lost || sum.Time(Down) != time.Duration(outages)*time.Second || sum.Time(Unrecorded) != 0 ||
		int(sum.Sums[ForgottenOutages])+len(h.Outages) != outages || !sum.Start.Equal(epoch) {
		t.Errorf("%d outages listed of %d, sums %v", len(h.Outages), outages, sum.Sums)
	}
	if room := maxFile + maxCompacted + 2*maxTraces; room > 1<<20 {
		t.Errorf("a link can take %d bytes", room)
	}
}

func TestADayByTheMinuteAndItsWrites(t *testing.T) {
	skipIfShort(t)
	g := newGateway(t)
	g.up()
	g.periods(26*720, 1)
	g.must(g.Close())
	h := g.stored()
	for _, b := range h.Cut(g.now.Wall.Add(-day), time.Time{}).Buckets {
		if b.End.Sub(b.Start) > time.Minute {
			t.Fatalf("a bucket from %v to %v", b.Start, b.End)
		}
	}
	if info, _ := os.Stat(g.path()); g.saves > 26*12+10 || info.Size() > maxFile || total(h).Sums[InLost] != 26*720 {
		t.Errorf("%d writes, %d bytes, %d lost", g.saves, info.Size(), total(h).Sums[InLost])
	}
}

func TestFlappingIsRationed(t *testing.T) {
	g := newGateway(t)
	for i := range 600 {
		g.up()
		g.run(3 * time.Second)
		g.event(control.KindDown, control.QualityGood, "gone")
		g.traces = []control.Trace{{Time: g.now.Wall, Cause: fmt.Sprint(i), Frames: slices.Repeat([]control.Frame{{Data: make([]byte, 512)}}, 256)}}
		g.run(3 * time.Second)
	}
	g.must(g.Close())
	t.Setenv("PPPQ_STATE", g.dir)
	t.Setenv("PPPQ_RUN", g.dir)
	left, err := control.LeftTraces("")
	g.must(err)
	info, _ := os.Stat(filepath.Join(g.dir, "ttyUSB0.traces.json"))
	if g.saves > 2*12+earlySaves || len(g.stored().Outages) != 600 || len(left) < 3 || left[len(left)-1].Cause != "599" || info.Size() > maxTraces || info.Mode().Perm() != 0o600 {
		t.Errorf("%d writes in an hour, %d outages, traces of %d bytes", g.saves, len(g.stored().Outages), info.Size())
	}
}

func TestAFileCutOrDamagedAnywhere(t *testing.T) {
	g := newGateway(t)
	g.up()
	g.periods(8, 1)
	g.must(g.Close())
	whole, _ := os.ReadFile(g.path())
	before := int64(0)
	for n := range len(whole) + 1 {
		h, err := Parse(whole[:n])
		if err != nil || h.Damaged > 0 || total(h).Sums[InLost] < before {
			t.Fatalf("cut at %d: %v, %+v", n, err, h)
		}
		before = total(h).Sums[InLost]
		if n < len(whole) && n >= len(header) {
			damaged := bytes.Clone(whole)
			damaged[n] ^= 0x10
			if h, err := Parse(damaged); err != nil || total(h).Sums[InLost] < 6 || total(h).Sums[InLost] > 8 {
				t.Fatalf("damaged at %d: %v, %v", n, err, total(h).Sums)
			}
		}
	}
	g.must(os.WriteFile(g.path(), append(whole, whole[len(header):][:9]...), 0o644))
	g.skip(time.Minute)
	g.start()
	g.up()
	g.periods(2, 1)
	g.must(g.Close())
	if h := g.stored(); h.Damaged > 0 || total(h).Sums[InLost] != 10 {
		t.Errorf("after half a record: %d damaged, %v", h.Damaged, total(h).Sums)
	}
}

// A limit on the size of files makes writes fail, and stop halfway, as a full disk does.
func TestAFullDisk(t *testing.T) {
	skipIfShort(t)
	if os.Getenv("HISTORY_TEST_CHILD") == "" { // the limit holds for a whole process
		child := exec.Command(os.Args[0], "-test.run=^TestAFullDisk$")
		child.Env = append(os.Environ(), "HISTORY_TEST_CHILD=full")
		if out, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	g := newGateway(t)
	g.up()
	g.periods(120, 1)
	var old syscall.Rlimit
	g.must(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &old))
	signal.Ignore(syscall.SIGXFSZ)
	info, _ := os.Stat(g.path())
	g.must(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: uint64(info.Size()) + 100, Max: old.Max}))
	g.periods(24*720, 1)
	g.must(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &old))
	if h := g.stored(); g.failed == nil || h.Damaged > 0 || total(h).Sums[InLost] < 60 || total(g.live()).Sums[InLost] != 120+24*720 || len(g.store.unsaved) > maxFile {
		t.Errorf("while full: %v; the file has %v", g.failed, total(h).Sums)
	}
	g.must(g.Close())
	if h := g.stored(); h.Damaged > 0 || total(h).Sums[InLost] != 120+24*720 {
		t.Errorf("afterwards: %v", total(h).Sums)
	}
}

// The child writes and compacts without pause, and says what it has saved.
func TestSIGKILLAtAnyMoment(t *testing.T) {
	if dir := os.Getenv("HISTORY_TEST_CHILD"); dir != "" {
		g := &gateway{T: t, dir: dir, now: Reading{Wall: epoch}}
		g.start()
		g.up()
		for i := 0; ; i++ {
			g.periods(1, 1)
			g.must(g.save(func() bool { return false }))
			fmt.Print("+")
			if i%2 == 0 {
				g.must(g.store.rewrite(g.timeline.now))
			}
		}
	}
	g := &gateway{T: t, dir: t.TempDir()}
	saved := int64(0)
	rounds := 25
	if testing.Short() {
		rounds = 3
	}
	for round := range rounds {
		child := exec.Command(os.Args[0], "-test.run=^TestSIGKILLAtAnyMoment$")
		child.Env = append(os.Environ(), "HISTORY_TEST_CHILD="+g.dir)
		out, err := child.StdoutPipe()
		g.must(err)
		g.must(child.Start())
		said := make([]byte, 64<<10)
		n, _ := out.Read(said)
		time.Sleep(time.Duration(round) * 137 * time.Microsecond)
		g.must(child.Process.Kill())
		more, _ := out.Read(said[n:])
		_ = child.Wait()
		saved += int64(bytes.Count(said[:n+more], []byte("+")))
		h := g.stored()
		got := total(h).Sums[InLost]
		if n == 0 || h.Damaged > 0 || got < saved || got > saved+1 {
			t.Fatalf("round %d: %d periods were saved, and the file has %d, with %d damaged", round, saved, got, h.Damaged)
		}
		saved = got
	}
}

func TestTwoDaemonsAndALaterRelease(t *testing.T) {
	g := newGateway(t)
	g.up()
	g.periods(2, 1)
	second := &gateway{T: t, dir: g.dir, now: g.now}
	second.start()
	second.event(control.KindDown, control.QualityUnknown, "the port is locked")
	g.must(second.Close())
	g.must(g.Close())
	if h := g.stored(); len(h.Outages) > 0 {
		t.Errorf("a second daemon on the port wrote %+v", h.Outages)
	}

	later := []byte(Magic + "2\nsomething else")
	g.must(os.WriteFile(g.path(), later, 0o644))
	r, err := Open(g.cfg)
	if _, parseErr := Parse(later); err == nil || r.Close() == nil || parseErr == nil {
		t.Error("a later version was accepted")
	}
	if now, _ := os.ReadFile(g.path()); !bytes.Equal(now, later) {
		t.Errorf("the file became %q", now)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(byte(tagBucket), []byte(begin(tagBucket).span(epoch, epoch.Add(time.Minute)).number(1).number(0).number(1).number(60_000)[1:]))
	f.Add(byte(tagOutage), []byte{2, 2, 0, 0, 0, 2, 2, 2, 2, 2, 'x'})
	f.Fuzz(func(t *testing.T, kind byte, body []byte) {
		file := append(begin(tag(kind)), body...).appendTo([]byte(header))
		h, err := Parse(file)
		if err != nil {
			t.Fatal(err)
		}
		again, err := Parse(compact([]byte(header), file, time.Unix(0, 0)))
		if err != nil || again.Damaged > 0 && len(body) < maxRecord/2 || len(again.Outages) != len(h.Outages) {
			t.Errorf("%+v became %+v, %v", h, again, err)
		}
	})
}
