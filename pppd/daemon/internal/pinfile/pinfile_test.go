package pinfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pppq/internal/cellular"
)

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "pin")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestRead(t *testing.T) {
	for text, want := range map[string]string{
		"7391": "7391", " 0042\r\n": "0042", "\ufeff# the SIM\n\"73910264\"\n": "73910264", "\xff\xfe7\x003\x009\x001\x00": "7391",
		"": "", "739": "", "739102641": "", "7391\n4826\n": "", "PIN=7391": "", `7391";+CFUN=0`: "",
	} {
		pin, _, err := Read(write(t, text))
		if pin != want || (err == nil) != (want != "") || err != nil && strings.Contains(err.Error(), "PIN=") {
			t.Errorf("%q: got %q (%v), want %q", text, pin, err, want)
		}
	}
}

func TestAPINWhoseFateIsUnknownNeedsAllTries(t *testing.T) {
	path := write(t, "7391")
	if _, err := (&File{Path: path}).Take(3); err != nil { // and the power fails
		t.Fatal(err)
	}
	for tries, wantSent := range map[int]bool{cellular.UnknownTries: false, 2: false, 3: true} {
		if _, err := (&File{Path: path}).Take(tries); (err == nil) != wantSent {
			t.Errorf("with %d tries left: %v", tries, err)
		}
	}
}

func TestNoPINIsSentWithoutANote(t *testing.T) {
	path := write(t, "7391")
	if err := os.Mkdir(path+noteSuffix, 0o700); err != nil { // so that even root cannot write there
		t.Fatal(err)
	}
	if pin, err := (&File{Path: path}).Take(3); err == nil || pin != "" {
		t.Errorf("with nowhere for the note, got %q", pin)
	}
	elsewhere := []string{t.TempDir()}
	first := &File{Path: path, Elsewhere: elsewhere}
	if _, err := first.Take(3); err != nil {
		t.Fatal(err)
	}
	first.Settle(true)
	if _, err := (&File{Path: path, Elsewhere: elsewhere}).Take(3); err == nil {
		t.Error("a refused PIN was given out again")
	}
}
