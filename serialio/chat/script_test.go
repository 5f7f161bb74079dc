package chat

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func saved(t *testing.T, text string) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "lte")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return []string{"-f", path}
}

func (s script) texts() (all []string) {
	for _, w := range s.words {
		all = append(all, w.text)
	}
	return all
}

func TestScriptsAsEditorsSaveThem(t *testing.T) {
	const clean = "# dial\nABORT 'NO CARRIER'\n'' ATZ\nOK \\c"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	wide := strings.Join(strings.Split(windows, ""), "\x00")
	want := []string{"ABORT", "NO CARRIER", "", "ATZ", "OK", `\c`}
	for _, text := range []string{
		clean, windows + "\r", "\ufeff" + windows, windows + "\r\n\x1a", "# r\xe9seau\n" + clean, "# one\n\ufeff" + clean,
		strings.ReplaceAll(clean, "\n", "\r") + "\n", strings.ReplaceAll(clean, "\n", " \t\n\n\t"),
		"\xff\xfe" + wide + "\x00", "\xfe\xff\x00" + wide, wide + "\x00",
		strings.Replace(clean, "'' ATZ", "\u00a0''\u00a0ATZ\u00a0\u200b", 1),
	} {
		if _, s, err := prepare(saved(t, text)); err != nil || !slices.Equal(s.texts(), want) || s.warnings() != nil {
			t.Errorf("%q reads as %q, %v, %q", text, s.texts(), err, s.warnings())
		}
	}
}

func TestRefusals(t *testing.T) {
	for want, args := range map[string][]string{
		"lte:2: unterminated quote":           saved(t, "'' ATZ\nOK 'ATD\nCONNECT '\n"),
		"lte:1: a string starts with a curly": saved(t, "\u2018\u2019 ATZ"),
		"lte:2: there is a NUL":               saved(t, "'' ATZ\nO\x00K\x00"),
		"lte:5001: more than 10000 strings":   saved(t, strings.Repeat("OK AT\n", 5001)),
		"larger than 1 MiB":                   saved(t, strings.Repeat("\n", 1<<20+1)),
		"save it as plain text":               saved(t, `{\rtf1 '' ATZ}`),
		"it is a folder":                      {"-f", t.TempDir()},
		"starts with a long dash":             {"\u2013v", "", "ATZ"},
	} {
		if _, err := Check(args); exitStatus(err) != 1 || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	for text, want := range map[string]string{
		"":                                 "lte: the script is empty",
		"# only this\n":                    "lte: the script is empty",
		"'' AT+CGDCONT=1,\u201chush\u201d": "lte:1: a string has a curly quote",
		"'' ATZ # hush it\n":               "lte:1: a # starts a comment only",
		"'' ATZ\n  #hush\n":                "lte:2: a # starts a comment only",
		"'' ATZ \\\nOK hush":               "lte:1: the backslash at the end",
		"ABORT 'NO CARRIER ABORT 'BUSY'":   "lte:1: a string ends with a quote that was never opened",
		"ABORT NO CARRIER\nABORT BUSY":     "lte:2: ABORT stands in the place of a string to send",
		"timeout 5":                        "lte:1: this is waited for as text",
		"'' ATZ TIMEOUT":                   "lte:1: TIMEOUT has no value",
		"TIMEOUT hush":                     "lte:1: TIMEOUT is not followed by a number",
		"SAY 'Dialling \u2013 wait'\nTIMEOUT $WAIT '#' 'it' OK AT+CGDCONT=1,\"IP\" OK ATD*99# CONNECT": "",
	} {
		warnings, err := Check(saved(t, text))
		if got := strings.Join(warnings, "\n"); err != nil || !strings.Contains(got, want) || (got == "") != (want == "") || strings.Contains(got, "hush") {
			t.Errorf("%q: %q, %v; want %q", text, got, err, want)
		}
	}
	var stderr strings.Builder
	must(t, Run(t.Context(), &silence{}, saved(t, ""), &stderr))
	if !strings.HasPrefix(stderr.String(), "chat: warning: ") {
		t.Errorf("an empty script logs %q", &stderr)
	}
}

func unprintable(r rune) bool { return (r < ' ' || r > '~') && r != '\n' }

// FuzzScript checks that a script means the same with CR LF and trailing blanks,
// and that nothing which is said of it can upset a terminal.
func FuzzScript(f *testing.F) {
	f.Add("# c\nABORT 'a b'\n'' \"a\\\"b\" ^ \\777\\T$X \\")
	f.Fuzz(func(t *testing.T, text string) {
		s, err := splitScript("fuzz", text)
		said := fmt.Sprint(err, s.warnings())
		for _, w := range s.words {
			said += visible(options{}.toSend(w.text).text + options{environment: true}.toExpect(w.text))
		}
		if strings.ContainsFunc(said, unprintable) {
			t.Errorf("it is logged as %q", said)
		}
		if strings.Contains(text, "\r") {
			return
		}
		again, errAgain := splitScript("fuzz", strings.ReplaceAll(text, "\n", " \t\r\n"))
		if !slices.Equal(s.words, again.words) || fmt.Sprint(err) != fmt.Sprint(errAgain) {
			t.Errorf("%v, %v\n%v, %v", s.words, err, again.words, errAgain)
		}
	})
}

// parrot is a modem that says its piece, whatever it is sent.
type parrot struct {
	silence
	says *bytes.Reader
}

func (p *parrot) Read(b []byte) (int, error) {
	if p.says.Len() == 0 {
		return p.silence.Read(b)
	}
	return p.says.Read(b)
}

// FuzzDialogue checks that any script ends against any modem, with a status that
// chat(8) has, and that the modem's text reaches the log only made visible.
func FuzzDialogue(f *testing.F) {
	f.Add(`ABORT BUSY REPORT CONN ECHO ON '' ATZ OK-\d+++-OK \qx\K CONNECT`, []byte("\r\nOK\x1b\r\nCONNECT 9600\r\n"))
	f.Add(`TIMEOUT 1 '' AT OK`, []byte(terminateAckFrame+"OK\rOK\rOK"))
	f.Fuzz(func(t *testing.T, text string, says []byte) {
		s, err := splitScript("fuzz", text)
		// These would read files, or show the script's own text as it is.
		if err != nil || strings.Contains(text, "@") || strings.Contains(text, "SAY") {
			return
		}
		synctest.Test(t, func(t *testing.T) {
			const patience = 20 * time.Second
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			var log strings.Builder
			start := time.Now()
			err := Run(ctx, &parrot{says: bytes.NewReader(says)}, append([]string{"-vst2", "--"}, s.texts()...), &log)
			if err != nil && Explain(exitStatus(err)) == "" || time.Since(start) > patience+cancelCheck {
				t.Errorf("status %d after %v: %v", exitStatus(err), time.Since(start), err)
			}
			if exitStatus(err) != statusInvalid && strings.ContainsFunc(fmt.Sprint(err, &log), unprintable) {
				t.Errorf("%q, %q", err, &log)
			}
		})
	})
}
