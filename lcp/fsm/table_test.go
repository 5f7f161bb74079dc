package fsm

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestTableIsTheRFCs(t *testing.T) {
	text, err := os.ReadFile("testdata/table.txt")
	if err != nil {
		t.Fatal(err)
	}
	names := strings.Fields("tld tls irc zrc scr str sca scn sta scj ser tlu tlf")
	rows := strings.Split(strings.TrimSpace(string(text)), "\n")[1:]
	if len(rows) != len(table) {
		t.Fatalf("the RFC has %d events", len(rows))
	}
	for ev, row := range rows {
		words := strings.Fields(row)
		for state, c := range table[ev] {
			var actions []string
			for i, name := range names {
				if c.do&(1<<i) != 0 {
					actions = append(actions, name)
				}
			}
			got := strings.TrimPrefix(fmt.Sprintf("%s/%d", strings.Join(actions, ","), c.next), "/")
			if c == no {
				got = "-"
			}
			want := words[1+state]
			if slices.Contains([]byte("prx"), want[len(want)-1]) { // a footnote
				want = want[:len(want)-1]
			}
			if got != want {
				t.Errorf("%s in %v is %s, want %s", words[0], State(state), got, want)
			}
		}
	}
}
