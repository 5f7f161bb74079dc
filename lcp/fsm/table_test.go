package fsm

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// rfcRow is one event of RFC 1661 §4.1, and its cell for each state.
type rfcRow struct {
	event string
	cells []string
}

func rfcTable(t *testing.T) (rows []rfcRow) {
	t.Helper()
	text, err := os.ReadFile("testdata/table.txt")
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range strings.Split(strings.TrimSpace(string(text)), "\n")[1:] {
		event, rest, _ := strings.Cut(line, " ")
		cells := strings.Fields(rest)
		for i := range cells {
			cells[i] = strings.TrimRight(cells[i], "prx") // the footnotes
		}
		if rows = append(rows, rfcRow{event, cells}); len(cells) != int(Opened)+1 {
			t.Fatalf("%s has %d cells", event, len(cells))
		}
	}
	if len(rows) != len(table) {
		t.Fatalf("the RFC has %d events", len(rows))
	}
	return rows
}

func cellText(actions []string, next State) string {
	return strings.TrimPrefix(fmt.Sprintf("%s/%d", strings.Join(actions, ","), next), "/")
}

func TestTableIsTheRFCs(t *testing.T) {
	names := strings.Fields("tld tls irc zrc scr str sca scn sta scj ser tlu tlf")
	for ev, row := range rfcTable(t) {
		for state, c := range table[ev] {
			var actions []string
			for i, name := range names {
				if c.do&(1<<i) != 0 {
					actions = append(actions, name)
				}
			}
			got := cellText(actions, c.next)
			if c == no {
				got = "-"
			}
			if want := row.cells[state]; got != want {
				t.Errorf("%s in %v is %s, want %s", row.event, State(state), got, want)
			}
		}
	}
}
