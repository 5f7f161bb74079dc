package options

import (
	"reflect"
	"strings"
	"testing"
)

// An option that reload names must be one whose value it takes up.
func TestWhatIsSaidToBeReloadedIs(t *testing.T) {
	samples := map[string]string{
		"N": "200", "SECONDS": "7", "MILLISECONDS": "7", "HEX": "a0000", "XX,YY": "11", "K/N": "2/3", "PERCENT": "7",
		"ACTION": "suspend", "PREFIX": "192.0.2.0/24", "NAME=VALUE": "a=b", "NR,NT": "10,10", "BITS": "9600", "MB": "7", "OCTETS": "200",
	}
	read := func(words ...string) *Options {
		o, err := Read(append([]string{"/dev/null", "apn", "a"}, words...), Sources{Etc: "/nonexistent"})
		if err != nil {
			t.Fatal(err)
		}
		return o
	}
	for _, opt := range all {
		if opt.class != supported || opt.when() == Restart || opt.name == "connect" {
			continue
		}
		words := []string{opt.name}
		switch sample, listed := samples[opt.arg]; {
		case opt.matches != nil:
			words = []string{"9600"}
		case opt.name == "vj-max-slots":
			words = append(words, "8")
		case listed:
			words = append(words, sample)
		case opt.arg != "":
			words = append(words, "192.0.2.9")
		}
		running, next := read(), read(words...)
		if got := strings.Join(running.Changes(next, opt.when()), " "); got != opt.name {
			t.Errorf("%s: the changes are %q", words, got)
		}
		link := running.Link
		if opt.when() == NextCall {
			running.TakeForNextCall(next, &link)
		} else {
			running.Link.Quality, link.Quality = next.Link.Quality, next.Link.Quality
			running.Debug, running.LogFile, running.QualityLog = next.Debug, next.LogFile, next.QualityLog
		}
		for _, field := range reflect.VisibleFields(reflect.TypeFor[Options]()) {
			got, want := reflect.ValueOf(*running).FieldByIndex(field.Index), reflect.ValueOf(*next).FieldByIndex(field.Index)
			if field.IsExported() && field.Name != "Warnings" && field.Name != "SecretArgs" && field.Name != "Auth" && !reflect.DeepEqual(got.Interface(), want.Interface()) {
				t.Errorf("%s: %s is not taken up", words, field.Name)
			}
		}
		if !reflect.DeepEqual(link, next.Link) {
			t.Errorf("%s: the link does not take it up", words)
		}
	}
}
