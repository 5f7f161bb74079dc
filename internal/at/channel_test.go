package at

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
)

// script is a line that is silent until it is written to, and then gives its answer.
type script struct {
	answer string
	unread bytes.Buffer
}

func (s *script) Write(p []byte) (int, error) {
	s.unread.WriteString(s.answer)
	return len(p), nil
}

func (s *script) Read(p []byte) (int, error) {
	if s.unread.Len() == 0 {
		return 0, os.ErrDeadlineExceeded
	}
	return s.unread.Read(p)
}

func (*script) SetReadDeadline(time.Time) error  { return nil }
func (*script) SetWriteDeadline(time.Time) error { return nil }

var replies = []struct {
	name, answer, said string
	lines              []string
}{
	{"plain", "\r\n+CSQ: 12,99\r\n\r\nOK\r\n", "OK", []string{"+CSQ: 12,99"}},
	{"echoed", "AT+CSQ\r\r\n+CSQ: 12, 99\r\n\r\nOK\r\n", "OK", []string{"+CSQ: 12, 99"}},
	{"numeric", "+CSQ: 12,99\r\n0\r", "OK", []string{"+CSQ: 12,99"}},
	{"a numeric error", "AT+CSQ\r4\r", "ERROR", nil},
	{"a digit as text", "\r\n3\r\n\r\nOK\r\n", "OK", []string{"3"}},
	{"unsolicited lines", "\r\nRING\r\n\r\nSMS DONE\r\n\r\n OK \r\n", "OK", []string{"RING", "SMS DONE"}},
	{"an error's number", "\r\n+CME ERROR: 10\r\n", "+CME ERROR: 10 (SIM not inserted)", nil},
	{"an error's words", "\r\n+CME ERROR: SIM NOT INSERTED\r\n", "+CME ERROR: SIM NOT INSERTED", nil},
	{"an unlisted error", "\r\n+CME ERROR: 772\r\n", "+CME ERROR: 772", nil},
	{"SARA-R4", "\r\nCONNECT  150000000\r\n", "CONNECT  150000000", nil},
	{"control characters", "\x00\r\n\x1b[2J\xff\r\n\r\nOK\r\n", "OK", []string{`\x1b[2J\xff`}},
}

func TestReplies(t *testing.T) {
	for _, c := range replies {
		channel := Channel{Line: &script{answer: c.answer}}
		r, err := channel.Do(t.Context(), "AT+CSQ", time.Second)
		if err != nil || r.Said() != c.said || !slices.Equal(r.Lines, c.lines) {
			t.Errorf("%s: got %q and %q (%v), want %q and %q", c.name, r.Lines, r.Said(), err, c.lines, c.said)
		}
	}
}

func TestNothingIsReadPastConnect(t *testing.T) {
	line := &script{answer: "\r\nCONNECT\r\n~frame~"}
	r, err := (&Channel{Line: line}).Do(t.Context(), "ATD*99#", time.Second)
	if rest, _ := io.ReadAll(&line.unread); err != nil || !r.Connected() || string(rest) != "~frame~" {
		t.Errorf("got %+v (%v), leaving %q", r, err, rest)
	}
}

func TestALateResultIsNotTheNextCommands(t *testing.T) {
	line := &script{}
	line.unread.WriteString("\r\nOK\r\n")
	if _, err := (&Channel{Line: line}).Do(t.Context(), "AT", time.Second); !errors.Is(err, ErrSilent) {
		t.Errorf("got %v, want silence", err)
	}
}

func TestSecretsStayOutOfTracesAndReplies(t *testing.T) {
	var seen []string
	line := &script{answer: "AT+CPIM=\"7391\"\r\r\nOK\r\nat+cpin=\"7391\"\r"} // a damaged echo, and a late one
	channel := Channel{Line: line, Trace: func(_ bool, line string) { seen = append(seen, line) }}
	r, _ := channel.Do(t.Context(), `AT+CPIN="7391"`, time.Second)
	line.answer = ""
	_, _ = channel.Do(t.Context(), "AT", time.Second)
	if all := strings.Join(append(seen, r.Lines...), "|"); all != "AT+CPIN=<hidden>|OK|at+cpin=<hidden>|AT" {
		t.Errorf("saw %s", all)
	}
}

func TestValues(t *testing.T) {
	v := Reply{Lines: []string{"+COPSX: 9", `+COPS : 0, 0,"Smith, Jones",7`}}.Last("+COPS")
	technology, ok := v.Int(3, 0, 13)
	if _, quotedIsNumber := v.Int(2, 0, 99); v.Text(2) != "Smith, Jones" || technology != 7 || !ok || quotedIsNumber || v.Text(4) != "" {
		t.Errorf("got %q", v)
	}
}

func FuzzReply(f *testing.F) {
	for _, c := range replies {
		f.Add(c.answer)
	}
	f.Fuzz(func(t *testing.T, answer string) {
		r, err := (&Channel{Line: &script{answer: answer}}).Do(t.Context(), "AT+CSQ", time.Second)
		if (err == nil) != isFinal(r.Result) {
			t.Errorf("the result is %q, and the error %v", r.Result, err)
		}
		for _, text := range slices.Concat(r.Lines, r.Last("+CSQ"), []string{r.Said()}) {
			if strings.ContainsFunc(text, unicode.IsControl) {
				t.Errorf("%q holds a control character", text)
			}
		}
	})
}
