//go:build linux

package differential

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pppq/testbench/internal/rig"
)

var (
	update = flag.Bool("update", false, "rewrite the record of pppd")
	pppd25 = flag.String("pppd25", "", "the path of a pppd 2.5, with which to run its scenarios too")
	only   = flag.String("scenario", "", "run the scenarios whose names match this")
)

const (
	recordPath = "testdata/pppd.txt"
	docs       = "../../../docs/"
	// inGuest is the first argument of this program where it runs pppd.
	inGuest = "in-guest"
)

var scenarios = slices.Concat(fileScenarios, lineScenarios, lcpScenarios, clientScenarios, serverScenarios,
	addressScenarios, routeScenarios, ipv6Scenarios, callScenarios, processScenarios, launcherScenarios)

func TestMain(m *testing.M) {
	if len(os.Args) == 4 && os.Args[1] == inGuest {
		*only, *pppd25 = os.Args[2], os.Args[3]
		_ = json.NewEncoder(os.Stdout).Encode(playAll(12, stockPppd)) // the host checks what it gets
		return
	}
	os.Exit(rig.Main(m))
}

func stockPppd(s scenario) string {
	if s.since25 {
		return *pppd25
	}
	return "/usr/sbin/pppd"
}

// playAll runs each scenario for which there is a program.
func playAll(atOnce int, program func(scenario) string) map[string]outcome {
	var mu sync.Mutex
	var running sync.WaitGroup
	outcomes, turns := map[string]outcome{}, make(chan struct{}, atOnce)
	for _, s := range scenarios {
		if program(s) == "" || !regexp.MustCompile(*only).MatchString(s.name) {
			continue
		}
		turns <- struct{}{}
		running.Go(func() {
			result := play(s, program(s))
			<-turns
			mu.Lock()
			defer mu.Unlock()
			outcomes[s.name] = result
		})
	}
	running.Wait()
	return outcomes
}

func readRecord(t *testing.T) map[string]facts {
	text, err := os.ReadFile(recordPath)
	rig.Must(t, err)
	record := map[string]facts{}
	for _, block := range strings.Split(string(text), "\n== ")[1:] {
		lines := strings.Split(strings.TrimSpace(block), "\n")
		record[lines[0]] = facts{}
		for _, line := range lines[1:] {
			key, value, _ := strings.Cut(line, ": ")
			record[lines[0]][key] = value
		}
	}
	return record
}

func writeRecord(t *testing.T, record map[string]facts) {
	var b strings.Builder
	b.WriteString("What Debian's pppd 2.4.9 does in each scenario, or pppd 2.5.2 in those marked since25. Written by -update.\n")
	for _, s := range scenarios {
		fmt.Fprintf(&b, "\n== %s\n", s.name)
		for _, key := range slices.Sorted(maps.Keys(record[s.name])) {
			fmt.Fprintf(&b, "%s: %s\n", key, record[s.name][key])
		}
	}
	rig.Must(t, os.WriteFile(recordPath, []byte(b.String()), 0o644))
}

func compare(t *testing.T, name string, got outcome, want facts) {
	t.Helper()
	keys := maps.Clone(got.Facts)
	maps.Copy(keys, want)
	var report string
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if got.Facts[key] != want[key] || key == "error" {
			report += fmt.Sprintf("\n  %s:\n     got %q\n    want %q", key, got.Facts[key], want[key])
		}
	}
	if report != "" {
		t.Errorf("%s:%s\n  log: %s", name, report, strings.ReplaceAll(strings.TrimSpace(got.Log), "\n", "\n  log: "))
	}
}

func TestGuestPppdDoesAsRecorded(t *testing.T) {
	if os.Getenv("PPPQ_TEST_LONG") != "1" && !*update {
		t.Skip("takes a minute and a half; set PPPQ_TEST_LONG=1")
	}
	t.Parallel()
	rig.NeedProgram(t, "pppd", "ppp")
	self, err := os.Executable()
	rig.Must(t, err)
	here, err := os.Getwd()
	rig.Must(t, err)
	script := fmt.Sprintf("exec >outcomes; cd '%s' && GOMAXPROCS=1 '%s' %s '%s' '%s'", here, self, inGuest, *only, *pppd25)
	guest := rig.StartGuest(t, rig.UML, rig.NewPty(t).Name(), script)
	for guest.Running() { // for longer than a rig waits; the guest has a limit of its own
		time.Sleep(pollInterval)
	}
	guest.WantExit(0)
	var outcomes map[string]outcome
	rig.Must(t, json.Unmarshal([]byte(read(filepath.Join(guest.Share, "outcomes"))), &outcomes))
	if len(outcomes) == 0 {
		t.Fatal("no scenario was run")
	}
	record := readRecord(t)
	for _, name := range slices.Sorted(maps.Keys(outcomes)) {
		if *update {
			record[name] = outcomes[name].Facts
		}
		compare(t, name, outcomes[name], record[name])
	}
	if *update {
		writeRecord(t, record)
	}
}

func TestDoesAsPppd(t *testing.T) {
	if testing.Short() {
		t.Skip("starts over 200 daemons")
	}
	for program, debianPackage := range map[string]string{"pppdump": "ppp", "wvdial": "wvdial", "mgetty": "mgetty", "xl2tpd": "xl2tpd"} {
		rig.NeedProgram(t, program, debianPackage)
	}
	t.Parallel()
	rig.NewNamespace(t) // which says what is missing
	pppqd, record := rig.Program(t, "pppqd"), readRecord(t)
	outcomes := playAll(64, func(scenario) string { return pppqd })
	for _, s := range scenarios {
		got, played := outcomes[s.name]
		if !played {
			continue
		}
		want := facts{}
		maps.Copy(want, record[s.name])
		for key, value := range s.ours {
			if want[key] == value {
				t.Errorf("%s: %s is listed as a difference, and is none", s.name, key)
			}
			want[key] = value
		}
		compare(t, s.name, got, want)
	}
}

// TestEachDifferenceHasAReason ties the scenarios to the table in migrating.md.
func TestEachDifferenceHasAReason(t *testing.T) {
	_, section, _ := strings.Cut(read(docs+"migrating.md"), "\n## What differs\n")
	section, _, _ = strings.Cut(section, "\n## ")
	shown := map[string]bool{}
	for _, row := range regexp.MustCompile(`(?m)^\| \*\*(.+)\*\* \| .+ \| .+ \| .+ \|$`).FindAllStringSubmatch(section, -1) {
		shown[row[1]] = false
	}
	for _, s := range scenarios {
		if _, listed := shown[s.differs]; listed != (len(s.ours) > 0) {
			t.Errorf("%s differs in %d facts, and migrating.md having a row %q is %v", s.name, len(s.ours), s.differs, listed)
		} else if listed {
			shown[s.differs] = true
		}
	}
	for row, isShown := range shown {
		if !isShown {
			t.Errorf("no scenario shows the row %q", row)
		}
	}
}

// TestEachOptionHasAScenario goes by the names in the option tables of both pppds.
func TestEachOptionHasAScenario(t *testing.T) {
	used := map[string]bool{}
	for _, s := range scenarios {
		for _, word := range strings.Fields(s.args + " " + strings.Join(slices.Collect(maps.Values(s.files)), " ")) {
			used[word] = true
		}
	}
	page := read(docs + "options.md")
	supported, _, _ := strings.Cut(page, "## Accepted, with no effect")
	for _, name := range strings.Fields(read("testdata/options.txt")) {
		spellings := regexp.MustCompile("(?m)(?:^\\| |, )(`[^`]+` \\((?:`[^`]+`, )*)?`" + regexp.QuoteMeta(name) + "( [^`]+)?`(?:[^|]*\\))?(?:, | \\|)")
		if !spellings.MatchString(page) {
			t.Errorf("options.md does not list pppd's %s", name)
		}
		if regexp.MustCompile("(?m)^\\| `"+regexp.QuoteMeta(name)+"[ `]").MatchString(supported) && !used[name] {
			t.Errorf("no scenario has the option %s", name)
		}
	}
}
