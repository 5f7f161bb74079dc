package decode

import (
	"bytes"
	"errors"
	"fmt"
	"html"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
)

func pasted(t *testing.T, text string) (s Summary, shown string, err error) {
	t.Helper()
	file, err := trace.NewReader(strings.NewReader(text), "")
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	s, err = Decode(file, nil, func(l Line) { l.Print(&out) })
	s.Print(&out)
	return s, out.String(), err
}

func sample(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func utf16(text string) string {
	return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"
}

func eachLine(text, prefix string) string {
	return prefix + strings.ReplaceAll(strings.TrimSuffix(text, "\n"), "\n", "\n"+prefix) + "\n"
}

const bsdCapture = "../../../../lqm/testdata/lqr-bsd/loss/"

// The files in testdata/dumps are what xxd, hexdump, od and Python made of line.bin.
func TestHexDumpsReadAsTheirBytes(t *testing.T) {
	raw := sample(t, "testdata/dumps/line.bin")
	_, want, _ := pasted(t, raw)
	want = strings.Replace(want, "a raw file", "a hex file", 1)
	each := func(format string, perLine int) string {
		var b strings.Builder
		for chunk := range slices.Chunk([]byte(raw), perLine) {
			for _, c := range chunk {
				fmt.Fprintf(&b, format, c)
			}
			b.WriteString("\n")
		}
		return b.String()
	}
	var latin1 strings.Builder
	for _, c := range []byte(raw) {
		latin1.WriteRune(rune(c))
	}
	dumps := map[string]string{
		"spaces": each("%02X ", 24), "one line": each("%02x ", 1<<20), "C": each("0x%02x, ", 12), "colons": each("%02x:", 16), "dashes": each("%02X-", 16),
		"unpadded": each("%X ", 16), "braces": each("{%02X}", 20), "escapes": each(`\x%02x`, 16), "Latin-1": latin1.String(),
		"ESP-IDF":  eachLine(each("%02x ", 16), "\x1b[0;32mI (2048) modem: "),
		"timed":    eachLine(each("%02X ", 11), "[2026-03-01 12:00:01.123] "),
		"in prose": "Hi, I added a 20 ms delay and my dad says be careful:\n```\n" + each("%02x ", 16) + "```\nAny idea? I have 12 of these.\n",
	}
	tools, _ := os.ReadDir("testdata/dumps")
	for _, tool := range tools {
		if strings.HasSuffix(tool.Name(), ".txt") {
			dumps[tool.Name()] = sample(t, "testdata/dumps/"+tool.Name())
		}
	}
	dumps["from Windows"] = "\ufeff" + strings.ReplaceAll(dumps["xxd.txt"], "\n", "\r\n")
	dumps["from PowerShell"] = utf16(dumps["xxd.txt"])
	dumps["quoted in a mail"] = eachLine(dumps["hexdump-C.txt"], "> ")
	for name, dump := range dumps {
		if _, got, err := pasted(t, dump); err != nil || got != want {
			t.Errorf("%s: %v\n%s\nwant:\n%s", name, err, got, want)
		}
	}
}

func TestDumpsWithDirectionsOrWithoutFraming(t *testing.T) {
	// The frame is a Configure-Request with no options, and the FCS that RFC 1662 gives it.
	const request = "7E FF 7D 23 C0 21 7D 21 7D 21 7D 20 7D 24 D1 B5 7E\n"
	if s, shown, _ := pasted(t, strings.Repeat("12:00:01 TX: "+request, 3)); !s.Fault || s.Findings[0].Code != "silent" {
		t.Error(shown)
	}
	if _, shown, _ := pasted(t, "0000   ff 03 c0 21 01 01 00 0e 02 06 00 00 00 00 07 02\n0010   08 02\n"); !strings.Contains(shown, "<asyncmap 0x0> <pcomp> <accomp>") {
		t.Error(shown)
	}
}

// The log is that of pppd 2.4.9, with show-password and a wrong one.
func TestDebugLogsAsTheyArePasted(t *testing.T) {
	log := sample(t, "testdata/pppd-wrong-password.log")
	for name, text := range map[string]string{
		"plain":      log,
		"syslog":     eachLine(log, "Mar  1 12:00:01 gateway pppd[812]: "),
		"journal":    eachLine(log, "2026-03-01T12:00:01.123456+01:00 gateway pppd[812]: "),
		"OpenWrt":    eachLine(log, "Sun Mar  1 12:00:01 2026 daemon.debug pppd[812]: "),
		"PowerShell": utf16(log),
		"a web page": "Here is my log:\n" + html.EscapeString(log),
		"a mail":     eachLine(strings.ReplaceAll(log, "> <", ">\n<"), "> "),
		"Word":       strings.NewReplacer(` "`, " \u201c", `="`, "=\u201c", `"`, "\u201d", "\n", "\r").Replace(log),
	} {
		s, shown, err := pasted(t, text)
		last := slices.IndexFunc(s.Findings, func(f Finding) bool { return f.Advice != nil })
		if err != nil || s.Format != trace.Log || s.Good != strings.Count(log, " [") || last < 0 || s.Findings[last].Code != "auth-failed" ||
			!strings.Contains(shown, "<auth pap> <magic") || strings.Contains(shown, "hunter2") {
			t.Errorf("%s: %v\n%s", name, err, shown)
		}
	}
	const request = "sent [LCP ConfReq id=0x1 <asyncmap 0x0> <magic 0x1> <pcomp>]"
	for _, repeats := range []string{"last message repeated 9 times", "pppd[812]: message repeated 9 times: [ " + request + "]"} {
		if _, shown, _ := pasted(t, request+"\nMar  1 12:00:31 gateway "+repeats+"\n"); !strings.Contains(shown, "sent 10 requests, and nothing came") {
			t.Error(shown)
		}
	}
}

// pppqd logs what decode shows, so a capture's dialogue must read back with the same loss.
func TestOurOwnLogGivesTheLoss(t *testing.T) {
	want, log, _ := pasted(t, sample(t, bsdCapture+"a.pppdump"))
	got, shown, err := pasted(t, log)
	if err != nil || got.Format != trace.Log || got.Out.PacketsLost != want.Out.PacketsLost || got.In.PacketsSent != want.In.PacketsSent || got.Damaged != want.Damaged {
		t.Errorf("%v\n%s", err, shown)
	}
}

func TestTextThatIsNoCaptureGivesNoFinding(t *testing.T) {
	for _, text := range []string{"Dear support,\nmy modem is dead ~ help ~\n", "pppd[812]: Modem hangup\n", "de ad be ef de ad be ef\n", sample(t, "decode.go")} {
		if s, shown, err := pasted(t, text); !errors.Is(err, trace.ErrNotACapture) || len(s.Findings) > 0 {
			t.Errorf("%v\n%s", err, shown)
		}
	}
}

func TestARecordFileThatStartsInMidCall(t *testing.T) {
	whole := []byte(sample(t, bsdCapture+"a.pppdump"))
	sizes := map[byte]int{3: 1, 4: 1, 5: 5, 6: 2, 7: 5} // as pppdump(8) gives them
	for at, n := 0, 0; at < len(whole)/2; n++ {
		if n%7 == 6 {
			s, shown, err := pasted(t, string(whole[at:]))
			marked, _, _ := pasted(t, string(slices.Concat(whole[:5], whole[at:])))
			if err != nil || s.Format != trace.Record || s.Good != marked.Good || s.In.PacketsLost != marked.In.PacketsLost {
				t.Fatalf("from byte %d: %v\n%s", at, err, shown)
			}
		}
		if size, ok := sizes[whole[at]]; ok {
			at += size
		} else {
			at += 3 + int(whole[at+1])<<8 + int(whole[at+2])
		}
	}
}

func TestFindingsNameTheirDeviceAndTime(t *testing.T) {
	var file bytes.Buffer
	for _, device := range []string{"ttyUSB0", "ttyUSB1"} {
		w, err := trace.NewWriter(&file, trace.Section{Comment: "ppp0 on " + device})
		for i, line := range []string{"ATD*99#\r\n", "NO CARRIER\r\n"} {
			err = errors.Join(err, w.Write(trace.Packet{Time: time.Date(2026, 3, 15, 12, 0, 0, 0, time.UTC), Sent: i == 0, Kind: hdlc.Text, Data: []byte(line)}))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	s, _, _ := pasted(t, file.String())
	var summary strings.Builder
	s.Print(&summary)
	for _, want := range []string{"--- ppp0 on ttyUSB0", "--- ppp0 on ttyUSB1", "from 2026-03-1", "NO CARRIER"} {
		if !strings.Contains(strings.Join(strings.Fields(summary.String()), " "), want) {
			t.Errorf("no %q in:\n%s", want, &summary)
		}
	}
}

func FuzzPasted(f *testing.F) {
	f.Add("rcvd [LCP ProtRej id=0x2 80 fd 01]\nsent [PAP AuthReq id=0x1 user=\"a\"\n password=\"b\"]")
	f.Add("0000000 ff7e 237d 21c0\n*\n0000040 217d\nTX b'~\\xff}#'")
	f.Fuzz(func(t *testing.T, text string) {
		if text == "" || strings.HasPrefix(text, "\x1f") {
			return
		}
		if _, shown, _ := pasted(t, text); strings.ContainsAny(shown, "\x1b\x00\r") {
			t.Errorf("%q", shown)
		}
	})
}
