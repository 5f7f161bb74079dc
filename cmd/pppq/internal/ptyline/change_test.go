package ptyline

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"pppq/testbench/line"
)

func TestChanges(t *testing.T) {
	type both = [2]line.Settings
	base := line.Settings{Baud: 9600, DropByte: 0.5}
	full := line.Settings{
		Baud: 300, Delay: time.Second, Buffer: 20000, BitErrorRate: 1e-5, DropByte: 0.01, InsertByte: 0.02, DropFrame: 0.3,
		Burst: line.Burst{Good: 10 * time.Second, Bad: 200 * time.Millisecond, BitErrorRate: 0.01}, Cut: true, Ignore: 0xa0000,
	}
	for text, want := range map[string]both{
		"baud=300 delay=1s buffer=20000 bit-error-rate=1e-5 drop-byte=1% insert-byte=.02 drop-frame=30% " +
			"burst=10s/200ms/1e-2 cut accm=0xa0000": {full, full},
		describe(full):                        {full, full},
		"mend":                                {{Baud: 9600}, {Baud: 9600}},
		"b-to-a mend,cut":                     {base, {Baud: 9600, Cut: true}},
		"mend a-to-b baud=75 b-to-a cut":      {{Baud: 75}, {Baud: 9600, Cut: true}},
		"cut burst=1s/1s/1 cut=off burst=off": {base, base},
	} {
		change, err := ParseChange(text)
		got := both{base, base}
		if change.Apply(&got); err != nil || got != want {
			t.Errorf("%q gives %+v, %v; want %+v", text, got, err, want)
		}
	}
}

func TestBadChanges(t *testing.T) {
	for text, want := range map[string]string{
		"1s":                    "nothing to change",
		"1s a-to-b":             "nothing to change",
		"10 cut":                "with its unit",
		"cut":                   "with its unit",
		"1s cut \x1b[2J":        `unknown setting "\x1b[2J"`,
		"1s baud":               "write baud=N",
		"1s baud=-1":            "whole number",
		"1s delay=-1s":          "with its unit",
		"1s drop-frame=30":      "from 0 to 1",
		"1s drop-frame=101%":    "from 0 to 1",
		"1s bit-error-rate=NaN": "from 0 to 1",
		"1s burst=0s/1s/1":      "two times",
		"1s cut=maybe":          "on or off",
		"1s accm=fffffffff":     "hexadecimal",
	} {
		if _, err := ParseScheduled(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want an error with %q", text, err, want)
		}
	}
}

// FuzzChange checks that whatever is taken is logged in words that give it again.
func FuzzChange(f *testing.F) {
	f.Add("1s a-to-b drop-frame=30%,cut b-to-a burst=10s/200ms/1e-2 swallow=0xa0000 mend baud=300 delay=1m")
	f.Fuzz(func(t *testing.T, text string) {
		scheduled, err := ParseScheduled(text)
		if err != nil {
			if strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Errorf("the error is not plain text: %q", err)
			}
			return
		}
		var first, second [2]line.Settings
		scheduled.Apply(&first)
		again, err := ParseChange(describe(first[0]))
		if again.Apply(&second); err != nil || describe(second[0]) != describe(first[0]) {
			t.Errorf("%q became %q, %v", describe(first[0]), describe(second[0]), err)
		}
	})
}
