//go:build linux

package testbench

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// streamBench is a link from A to B, with a reflector at B.
type streamBench struct {
	t         *testing.T
	cable     *rig.Cable
	a, b      *rig.Daemon
	reflector *rig.Process
	near, far string // the records
}

func newStreamBench(t *testing.T, reflectorArgs ...string) *streamBench {
	t.Parallel()
	const options = " noauth local noccp lqr-period 0.5 "
	dir := t.TempDir()
	s := &streamBench{t: t, cable: rig.NewCable(t, line.Settings{}), near: filepath.Join(dir, "near.csv"), far: filepath.Join(dir, "far.csv")}
	s.a = rig.StartDaemon(t, rig.NewNamespace(t), "a", s.cable.A+options+"192.0.2.1:192.0.2.2")
	s.b = rig.StartDaemon(t, rig.NewNamespace(t), "b", s.cable.B+options+"noipdefault")
	s.reflector = rig.Start(t, s.b.Net, "reflector", s.b.Home.Command("pppq", append([]string{"reflect", "--record", s.far}, reflectorArgs...)...))
	s.reflector.AwaitLog("Reflecting on")
	s.a.AwaitUp()
	s.b.AwaitUp()
	s.a.AwaitStatus("a baseline", func(s control.Status) bool { return s.In.PacketsLost != nil && s.Out.PacketsLost != nil })
	return s
}

type streamResult struct {
	Sent, Lost, Duplicates int
	LostPackets            []struct{ Seq int } `json:"lost_packets"`
	ReorderedPackets       []struct {
		Seq, Extent int
		MaxN        int `json:"max_n"`
		Offset      int `json:"byte_offset"`
	} `json:"reordered_packets"`
}

type streamReport struct {
	streamResult
	Forward, Reverse streamResult
	RoundTrip        streamResult `json:"round_trip"`
	Notes            []string
	Link             *struct {
		OutLost    int `json:"out_lost"`
		InLost     int `json:"in_lost"`
		QueueDrops int `json:"queue_drops"`
	}
}

// try runs pppq at A.
func (s *streamBench) try(command string) (stdout []byte, stderr string, err error) {
	var errOut bytes.Buffer
	cmd := s.a.Home.Command("pppq", strings.Fields(command)...)
	cmd.Stderr = &errOut
	err = s.a.Net.Do(func() (err error) {
		stdout, err = cmd.Output()
		return err
	})
	return stdout, errOut.String(), err
}

func (s *streamBench) run(command string) (r streamReport) {
	s.t.Helper()
	out, errOut, err := s.try(command + " --json")
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", command, err, errOut)
	}
	rig.Must(s.t, json.Unmarshal(out, &r))
	return r
}

func (s *streamBench) joined() streamReport {
	s.reflector.Signal(syscall.SIGINT)
	s.reflector.WantExit(0)
	return s.run("analyze " + s.near + " " + s.far)
}

// meddler stands for the path beyond the link. It goes by the sender's numbers.
type meddler struct {
	drop []uint32
	// holdUntil keeps a packet back until another has passed.
	holdUntil map[uint32]uint32

	mu   sync.Mutex
	held map[uint32][]byte
	seen []int
}

func (m *meddler) pass(seq uint32, packet []byte, send func([]byte)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.seen = append(m.seen, int(seq))
	if until, ok := m.holdUntil[seq]; ok {
		m.held[until] = slices.Clone(packet)
	} else if !slices.Contains(m.drop, seq) {
		send(packet)
	}
	if m.held[seq] != nil {
		send(m.held[seq])
	}
}

// relay carries packets between B's port 5000 and its reflector.
func (s *streamBench) relay(forward, reverse *meddler) {
	var front, back *net.UDPConn
	rig.Must(s.t, s.b.Net.Do(func() (err error) {
		if front, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 5000}); err == nil {
			back, err = net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 862})
		}
		return err
	}))
	var running sync.WaitGroup
	carry := func(from *net.UDPConn, m *meddler, seqAt int, send func([]byte)) {
		m.held = map[uint32][]byte{}
		running.Go(func() {
			for buffer := make([]byte, 1500); ; {
				n, err := from.Read(buffer)
				if err != nil {
					return
				}
				m.pass(binary.BigEndian.Uint32(buffer[seqAt:]), buffer[:n], send)
			}
		})
	}
	carry(front, forward, 0, func(p []byte) { _, _ = back.Write(p) })
	carry(back, reverse, 24, func(p []byte) { _, _ = front.WriteToUDP(p, &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 5001}) })
	s.t.Cleanup(func() {
		_, _ = front.Close(), back.Close()
		running.Wait()
	})
}

// Sixty packets, which no buffer is too small for.
const relayedStream = "stream 192.0.2.2:5000 --source-port 5001 --periodic --rate 60 --duration 1s --size 100 --threshold 6s --record "

func wantPrinted[T any](t *testing.T, what string, got T, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("%s: %s, want %s", what, text, want)
	}
}

func TestStreamFindsKnownLossAndReordering(t *testing.T) {
	s := newStreamBench(t)
	// Both kinds of loss share a hole, and the tail, and hit the closing packets.
	s.relay(&meddler{drop: []uint32{0, 30, 32, 59, 60}, holdUntil: map[uint32]uint32{10: 13}},
		&meddler{drop: []uint32{31, 40, 58, 61}, holdUntil: map[uint32]uint32{20: 22}})

	r := s.run(relayedStream + s.near)
	// The reflector never got packet 0, so its numbers are one behind at packet 20.
	wantPrinted(t, "forward", r.Forward, "{60 4 0 [] [{10 3 3 300}]}")
	wantPrinted(t, "reverse", r.Reverse, "{56 3 0 [{29} {37} {55}] [{19 2 2 200}]}")
	wantPrinted(t, "link", r.Link, "&{0 0 0}")
	wantPrinted(t, "blame", r.Notes[0], "Of 4 packets lost forward, the line lost none; they went missing beyond the first link.")

	joined := s.joined()
	wantPrinted(t, "joined forward", joined.streamResult, "{60 4 0 [{0} {30} {32} {59}] [{10 3 3 300}]}")
	wantPrinted(t, "joined reverse", joined.Reverse, fmt.Sprint(r.Reverse))
}

func TestStreamOnLossyLine(t *testing.T) {
	s := newStreamBench(t)
	witness := new(meddler)
	s.relay(witness, new(meddler))
	s.cable.Line.Set(line.AtoB, line.Settings{DropFrame: 0.2})
	s.cable.Line.Set(line.BtoA, line.Settings{DropFrame: 0.1})
	r := s.run(relayedStream + s.near)

	witness.mu.Lock()
	var lost []struct{ Seq int }
	for seq := range 60 {
		if !slices.Contains(witness.seen, seq) {
			lost = append(lost, struct{ Seq int }{seq})
		}
	}
	witness.mu.Unlock()
	wantPrinted(t, "totals", []int{r.Forward.Lost, r.Reverse.Sent, r.Reverse.Lost},
		fmt.Sprint([]int{len(lost), 60 - len(lost), r.RoundTrip.Lost - len(lost)}))
	wantPrinted(t, "joined", s.joined().LostPackets, fmt.Sprint(lost))

	// The line lost reports too, so its figures lie between the stream's and the truth.
	out, in := int(s.cable.Line.Account(line.AtoB).FramesLost), int(s.cable.Line.Account(line.BtoA).FramesLost)
	if l := r.Link; l == nil || l.OutLost < len(lost) || l.OutLost > out || l.InLost < r.Reverse.Lost || l.InLost > in || len(lost) == 0 {
		t.Errorf("link %+v; the stream lost %d and %d, and the line %d and %d", l, len(lost), r.Reverse.Lost, out, in)
	}
}

func TestStreamWithKeyOverIPv6(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	rig.Must(t, os.WriteFile(key, []byte("secret\r\n"), 0o600))
	s := newStreamBench(t, "--key-file", key)
	remote := s.a.AwaitStatus("IPv6", func(s control.Status) bool { return s.Remote6 != nil }).Remote6
	host := remote.WithZone("ppp0").String()
	rig.Eventually(t, "an IPv6 ping", func() bool {
		_, err := s.a.Net.Try("ping", "-c1", "-W1", host)
		return err == nil
	})
	const brief = " --periodic --rate 50 --duration 200ms"
	wantPrinted(t, "round trip", s.run("stream "+host+brief+" --dscp 46 --key-file "+key).RoundTrip, "{10 0 0 [] []}")

	for command, want := range map[string]string{
		"stream " + host + brief + " --stateless --threshold 100ms": "no reflector answered",
		"stream 192.0.2.2 --port 5000 --rate 50":                    `Start one there with "pppq reflect --port 5000"`,
	} {
		if _, errOut, err := s.try(command); err == nil || !strings.Contains(errOut, want) {
			t.Errorf("%s: %v\n%s", command, err, errOut)
		}
	}

	// Ctrl-C gives the results so far.
	p := rig.Start(t, s.a.Net, "stream", s.a.Home.Command("pppq", "stream", host, "--rate", "20", "--duration", "1h", "--key-file", key))
	before := s.a.Status().In.Packets
	p.Await("replies", func() bool { return s.a.Status().In.Packets > before+40 && strings.Contains(p.Log(), "answered") })
	p.Signal(syscall.SIGINT)
	p.WantExit(0)
	p.AwaitLog("UDP/IPv6")
}

func TestStreamByICMP(t *testing.T) {
	s := newStreamBench(t)
	s.reflector.Signal(syscall.SIGTERM)
	out, stderr, err := s.try("stream 192.0.2.2 --icmp --periodic --rate 100 --duration 200ms --size 300 --json --record " + s.near)
	var r struct {
		Verdict   string
		Forward   *streamResult
		RoundTrip streamResult `json:"round_trip"`
	}
	if err = errors.Join(err, json.Unmarshal(out, &r)); err != nil || r.Verdict != "clean" || r.Forward != nil || r.RoundTrip.Sent != 20 {
		t.Fatalf("%v\n%s%s", err, stderr, out)
	}
	if out, stderr, err = s.try("analyze --json " + s.near); err != nil || !bytes.Contains(out, []byte(`"received": 20`)) {
		t.Errorf("%v\n%s%s", err, stderr, out)
	}
	s.cable.Set(line.Settings{Cut: true})
	if _, stderr, err = s.try("stream 192.0.2.2 --icmp --periodic --rate 100 --duration 50ms --threshold 100ms"); err == nil || !strings.Contains(stderr, "answered no ping") {
		t.Errorf("%v\n%s", err, stderr)
	}
}
