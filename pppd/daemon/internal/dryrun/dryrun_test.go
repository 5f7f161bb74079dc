package dryrun

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pppq/pppd/daemon/internal/options"
)

func TestCheck(t *testing.T) {
	etc := t.TempDir()
	t.Chdir(etc)
	for name, text := range map[string]string{
		"good": "'' ATZ\n", "open": "'' ATZ\nOK 'ATD\n", "empty": "", "pap-secrets": "a b hush\nc d 'hush\n",
	} {
		if err := os.WriteFile(filepath.Join(etc, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ args, says, fault string }{
		{"noauth", "pap-secrets:2: the line is skipped: a quote is not closed", ""},
		{"auth|name|b", "pap-secrets: checked; usable lines: 1", ""},
		{"auth|name|x", "The daemon would not start: the remote system is required to authenticate", ""},
		{"connect|/usr/sbin/chat -v -f good -T '*99#' 2>>log", "connect: the chat script was checked", ""},
		{"disconnect|chat -f empty", "disconnect: empty: the script is empty", ""},
		{"connect|chat ABORT NO CARRIER ABORT BUSY", "connect: string 4 of the script: ABORT stands", ""},
		{"connect|make-script >new && chat -f new", "connect: cannot read new", ""},
		{"connect|chat -f $SCRIPT", "connect: not checked", ""},
		{"connect|/etc/ppp/dial.sh", "connect: not checked", ""},
		{"init|APN=x exec chat -E -f open", "", "init: open:2: unterminated quote"},
		{"connect|chat -f absent", "", "connect: cannot read absent: no such file"},
		{"connect|chat '' 'ATZ", "", "connect: a quote in the command is not closed"},
	} {
		o, err := options.Read(strings.Split(c.args, "|"), options.Sources{Etc: etc})
		if err != nil {
			t.Fatal(err)
		}
		lines, err := Check(o)
		said := strings.Join(lines, "\n")
		if !strings.Contains(said, c.says) || (err == nil) != (c.fault == "") || !strings.Contains(fmt.Sprint(err), c.fault) ||
			strings.Contains(said, "hush") || strings.Contains(said, "would not start") != strings.Contains(c.says, "would not start") {
			t.Errorf("%s: %v\n%s", c.args, err, said)
		}
	}
}

func TestSplit(t *testing.T) {
	for text, want := range map[string]string{
		`chat '' ATZ "a \"b\" \c" \\d ATD*99#`: `[["chat" "" "ATZ" "a \"b\" \\c" "\\d" "ATD*99#"]]`,
		"a 2>&1 <in b;c||(d) # it's\ne \\\n f": `[["a" "b"] ["c"] ["d"] ["e" "f"]]`,
	} {
		commands, _ := split(text)
		var got [][]string
		for _, c := range commands {
			got = append(got, c.words)
		}
		if fmt.Sprintf("%q", got) != want {
			t.Errorf("%s gives %q, want %s", text, got, want)
		}
	}
}

// FuzzSplit checks that any text, quoted for the shell, comes back as one word.
func FuzzSplit(f *testing.F) {
	f.Add(`a 'b' "c\"" 2>&1; $d # e`)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = split(text)
		got, err := split("chat '" + strings.ReplaceAll(text, "'", `'\''`) + "' >log")
		if !errors.Is(err, errTooHard) && (len(got) != 1 || got[0].expands || !slices.Equal(got[0].words, []string{"chat", text})) {
			t.Errorf("%q came back as %+v, %v", text, got, err)
		}
	})
}
