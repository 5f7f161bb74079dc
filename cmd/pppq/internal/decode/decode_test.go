package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
)

func recording(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("../../../../lqm/testdata/lqr-bsd/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// decoded returns a file's summary, its lines and all of its text.
func decoded(data []byte) (s Summary, lines []Line, text string, err error) {
	file, err := trace.NewReader(bytes.NewReader(data), "")
	if err != nil {
		return s, nil, "", err
	}
	var out strings.Builder
	s, err = Decode(file, nil, func(l Line) { l.Print(&out); lines = append(lines, l) })
	s.Print(&out)
	return s, lines, out.String(), err
}

func mustDecode(t *testing.T, data []byte) (Summary, []Line, string) {
	t.Helper()
	s, lines, text, err := decoded(data)
	if err != nil || s.Broken != nil {
		t.Fatalf("%v, %+v", err, s.Broken)
	}
	return s, lines, text
}

func faults(s Summary) (codes []string) {
	for _, f := range s.Findings {
		if f.Advice != nil {
			codes = append(codes, f.Code)
		}
	}
	return codes
}

// lost is packets, octets, reports and the receiver's errors.
type lost [4]int64

func lostOf(l *Loss) lost { return lost{l.PacketsLost, *l.OctetsLost, l.ReportsLost, l.Errors} }

// pcap makes a big-endian file without directions, as a router's own capture is.
func pcap(linkType uint32, frames ...[]byte) []byte {
	b := binary.BigEndian.AppendUint32([]byte("\xa1\xb2\xc3\xd4\x00\x02\x00\x04"+"\x00\x00\x00\x00\x00\x00\x00\x00"+"\x00\x00\xff\xff"), linkType)
	for i, f := range frames {
		for _, field := range []int{1e9 + i, 0, len(f), len(f)} {
			b = binary.BigEndian.AppendUint32(b, uint32(field))
		}
		b = append(b, f...)
	}
	return b
}

// converted returns a record file as our pcapng, and its good frames as a pcap.
func converted(t testing.TB, record []byte) (asPcapng, asPcap []byte) {
	var out bytes.Buffer
	var frames [][]byte
	w, _ := trace.NewWriter(&out, trace.Section{Comment: "converted"})
	file, _ := trace.NewReader(bytes.NewReader(record), "")
	err := file.Each(func(e trace.Entry) {
		if e.Call != "" {
			return
		}
		data := e.Frame.Data[:len(e.Frame.Data)-2]
		_ = w.Write(trace.Packet{Time: e.Time, Sent: e.Direction == trace.Sent, Kind: e.Frame.Kind, Data: data})
		if e.Frame.Kind == hdlc.Good {
			frames = append(frames, bytes.Clone(data))
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), pcap(50, frames...)
}

func zipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data)
	_ = w.Close()
	return out.Bytes()
}

// The figures are the relay's own, from the recordings' README.
func TestKnownLossesOfFreeBSD(t *testing.T) {
	for name, want := range map[string]struct{ aToB, bToA lost }{
		"loss":            {lost{6, 518, 1, 0}, lost{3, 381, 0, 2}},
		"one-sided":       {lost{6, 535, 1, 0}, lost{3, 390, 0, 2}},
		"unequal-periods": {},
	} {
		record := recording(t, name+"/a.pppdump")
		asPcapng, asPcap := converted(t, record)
		for form, data := range map[string][]byte{
			"record": record, "gzip": zipped(record), "pcapng": asPcapng, "pcap": asPcap,
			"raw at A": recording(t, name+"/b-to-a.delivered.bin"), "raw at B": recording(t, name+"/a-to-b.delivered.bin"),
		} {
			t.Run(name+"/"+form, func(t *testing.T) {
				s, lines, text := mustDecode(t, data)
				out, in := want.aToB, want.bToA
				if form == "raw at B" {
					out, in = in, out
				}
				var intervals int64
				for _, l := range lines {
					if l.Out != nil {
						intervals += l.Out.PacketsLost
					}
				}
				if lostOf(s.Out) != out || lostOf(s.In) != in || intervals != out[0] || s.Fault {
					t.Errorf("want %v out and %v in, and no fault:\n%s", out, in, text)
				}
			})
		}
	}
}

func TestACutIsNotTakenForNoLoss(t *testing.T) {
	for file, want := range map[string]string{"a.pppdump": "last 16 reports were never confirmed", "b-to-a.delivered.bin": "no news"} {
		s, _, text := mustDecode(t, recording(t, "one-way-cut/"+file))
		last := s.Findings[len(s.Findings)-1]
		if !slices.Equal(faults(s), []string{"one-way"}) || !strings.Contains(last.Text, "outbound") || !strings.Contains(last.Text, want) {
			t.Errorf("%s:\n%s", file, text)
		}
	}
}

func TestTruncatedFilesGiveAllThatIsWhole(t *testing.T) {
	record := recording(t, "unequal-periods/a.pppdump")
	asPcapng, asPcap := converted(t, record)
	for form, data := range map[string][]byte{
		"record": record, "pcapng": asPcapng, "pcap": asPcap, "raw": recording(t, "unequal-periods/a-to-b.sent.bin"), "gzip": zipped(asPcap),
	} {
		whole, wholeLines, _ := mustDecode(t, data)
		clean, good := 0, 0
		for n := 100; n < len(data); n++ {
			s, lines, text, err := decoded(data[:n])
			switch {
			case err != nil && form == "gzip" && good == 0:
				continue
			case err != nil || s.Good < good || s.Good > 0 && lines[s.Good-1].Text != wholeLines[s.Good-1].Text:
				t.Fatalf("%s cut at %d: %v\n%s", form, n, err, text)
			case s.Broken == nil:
				clean++
			case form != "gzip" && (s.Broken.Offset > int64(n) || s.Broken.Offset < int64(n)-200) || !strings.Contains(s.Broken.Text, "cut short"):
				t.Fatalf("%s cut at %d: %+v", form, n, s.Broken)
			}
			good = s.Good
		}
		// Only a cut between two records, or two flags, can go unnoticed.
		if clean > 3*whole.Good || good < whole.Good-1 {
			t.Errorf("%s: %d cuts unnoticed, and %d of %d frames from the longest", form, clean, good, whole.Good)
		}
	}
}

func TestOtherLinkTypesAreRefused(t *testing.T) {
	if _, _, _, err := decoded(pcap(1, make([]byte, 60))); err == nil || !strings.Contains(err.Error(), "not of PPP") {
		t.Errorf("Ethernet gave %v", err)
	}
}

// The sample was written by the first release, from the rig of TestCaptureForTshark.
func TestSampleCaptureStillOpens(t *testing.T) {
	data, err := os.ReadFile("testdata/capture-v1.pcapng")
	if err != nil {
		t.Fatal(err)
	}
	s, _, text := mustDecode(t, data)
	// As tshark counts them.
	if s.Good != 76 || s.Damaged != 5 || s.In == nil || !strings.Contains(text, "sent [PAP AuthReq") {
		t.Error(text)
	}
}

// checkHarmless wants any file to give plain text, valid JSON, and counts that
// agree with its lines.
func checkHarmless(t *testing.T, data []byte) {
	s, lines, text, _ := decoded(data)
	if i := strings.IndexFunc(text, func(r rune) bool { return r < ' ' && r != '\n' || r >= 0x7f && r < 0xa0 }); i >= 0 {
		t.Fatalf("a control character reached the output: %q", text[max(i-60, 0):i+1])
	}
	good := 0
	for _, l := range lines {
		if l.Kind == "good" {
			good++
		}
	}
	_, errLines := json.Marshal(lines)
	if _, err := json.Marshal(s); err != nil || errLines != nil || good != s.Good {
		t.Fatalf("%v, %v; %d good lines, and the summary has %d", err, errLines, good, s.Good)
	}
}

func seeds(t testing.TB) [][]byte {
	record := recording(t, "unequal-periods/a.pppdump")
	asPcapng, asPcap := converted(t, record)
	return [][]byte{record, asPcapng, asPcap}
}

func TestDamagedFilesAreHarmless(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, seed := range seeds(t) {
		for range 500 {
			data := bytes.Clone(seed)
			for range 1 + r.IntN(20) {
				data[r.IntN(len(data))] = []byte{0x1b, 0, 0xff, byte(r.Uint32())}[r.IntN(4)]
			}
			checkHarmless(t, data)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range seeds(f) {
		f.Add(seed[:min(len(seed), 1200)]) // short ones fuzz faster
	}
	f.Fuzz(checkHarmless)
}

// FuzzDialogue gets past the file formats, to what follows the frames. Each line
// of its input is a direction, in one octet, and a frame.
func FuzzDialogue(f *testing.F) {
	var seed []byte
	file, _ := trace.NewReader(bytes.NewReader(recording(f, "unequal-periods/a.pppdump")), "")
	_ = file.Each(func(e trace.Entry) {
		if e.Call == "" && len(seed) < 700 {
			seed = slices.Concat(seed, []byte{byte(e.Direction - trace.Received)}, e.Frame.Data[:len(e.Frame.Data)-2], []byte("\n"))
		}
	})
	f.Add(seed)
	f.Add(bytes.Join(frames(f, ack, first, plain, third), []byte("\n")))
	f.Fuzz(func(t *testing.T, data []byte) { checkHarmless(t, pcap(204, bytes.Split(data, []byte("\n"))...)) })
}

func TestAClockThatIsSetAddsNoTime(t *testing.T) {
	var clock stopwatch
	var got time.Duration
	for _, seconds := range []int64{20, 23, 1_800_000_000, 1_800_000_002} {
		got = clock.at(time.Unix(seconds, 0))
	}
	if got != 5*time.Second {
		t.Errorf("got %v", got)
	}
}
