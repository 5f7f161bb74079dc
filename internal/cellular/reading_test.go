package cellular

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"pppq/internal/at"
)

// answers gives each query the lines that start with its name, or else ERROR.
type answers string

func (a answers) Do(_ context.Context, command string, _ time.Duration) (at.Reply, error) {
	r := at.Reply{Result: at.Error}
	for line := range strings.SplitSeq(string(a), "\n") {
		if strings.HasPrefix(line, strings.Trim(command, "AT?")) {
			r.Lines, r.Result = append(r.Lines, line), at.OK
		}
	}
	return r, nil
}

func read(t *testing.T, lines string) Reading {
	r, err := (&Modem{Commands: answers(lines)}).Read(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func show[T any](p *T) string {
	if p == nil {
		return "-"
	}
	return fmt.Sprint(*p)
}

// The vendors' lines are from real devices, by way of ArduPilot's driver and bug reports.
var signals = map[string]string{
	"+CSQ: 12, 99":                     "-89 - - -",
	"+CSQ: 99,99":                      "- - - -",
	"+CSQ: 0,26":                       "-113 - - -",
	"+CSQ: 140,99":                     "-76 - - -",
	"+CSQ: 199,99":                     "- - - -",
	"+CESQ: 99,99,255,255,20,80":       "- -61 -10 -",
	"+CESQ: 99,99,255,255,255,255,3,4": "- - - -",
	`+QCSQ: "LTE",85,-124,55,-18`:      "-85 -124 -18 -9",
	`+QCSQ: "GSM",-70`:                 "-70 - - -",
	`+QCSQ: "WCDMA",60,-64,-4`:         "-60 - - -",
	`+QCSQ: "NOSERVICE"`:               "- - - -",
	"+CPSI: NO SERVICE,Online":         "- - - -",
	"+CPSI: LTE,Online,505-02,0xCBE8,36519691,101,EUTRAN-BAND3,1800,5,5,-147,-1143,-764,11\n+CPSI: NR5G_NSA,1": "-76 -114 -14.7 -",
	"+CPSI: LTE CAT-M1,Online,505-01,0x2036,134523149,238,EUTRAN-BAND28,9410,5,5,-20,-116,-82,6":               "-82 -116 -20 -",
	"+CPSI: LTE,Online,460-00,0x1,1,1,EUTRAN-BAND3,1300,5,5,24,52,50,11":                                       "- - - -",
}

func TestSignal(t *testing.T) {
	for lines, want := range signals {
		r := read(t, lines)
		if got := fmt.Sprint(show(r.RSSI), " ", show(r.RSRP), " ", show(r.RSRQ), " ", show(r.SINR)); got != want {
			t.Errorf("%s: RSSI, RSRP, RSRQ and SINR are %s, want %s", lines, got, want)
		}
	}
}

// The odd forms are among those that ModemManager's tests collect.
var standings = map[string]Registration{
	`+CREG:002,001,"18d8","ffff"`:           Home,
	"+CREG: 2,,":                            "",
	"+CEREG: 2,1, 1F00, 79D903 ,7":          Home,
	"+CEREG: 2,1, 1F00, 20 ,79D903 ,7":      Home,
	`+CREG: 2,6,"8B37","0A265185",7`:        NotRegistered,
	"+CREG: 0,1\n+CGREG: 0,3\n+CEREG: 0,3":  Refused,
	"+CGREG: 0,5\n+CEREG: 0,4":              Roaming,
	"+CGREG: 0,0\n+CEREG: 0,2":              Searching,
	"+CEREG: 0,4\n+C5GREG: 0,1":             Home,
	"+CEREG: 1,2\n+CEREG: 1":                Searching,
	"+CEREG: 2,5\n+CEREG: 5,0003,79D903,7":  Roaming,
	"+CEREG: 2,1\n+CEREG: 1,\"2\",\"79\",7": Home,
}

func TestRegistration(t *testing.T) {
	for lines, want := range standings {
		if got := read(t, lines).Registration; got != want {
			t.Errorf("%q: got %q, want %q", lines, got, want)
		}
	}
}

func TestOperator(t *testing.T) {
	for line, want := range map[string]string{
		`+COPS: 0,0,"vodafone.de Hologram",7`: "vodafone.de Hologram|LTE",
		`+COPS: 1,2,"46000",7`:                "46000|LTE",
		`+COPS: 0,0,"A",77`:                   "A|",
		"+COPS: 0":                            "|",
	} {
		if r := read(t, line); r.Operator+"|"+r.Technology != want {
			t.Errorf("%s: got %+v, want %s", line, r, want)
		}
	}
}

func FuzzReading(f *testing.F) {
	for lines := range signals {
		f.Add(lines)
	}
	for lines := range standings {
		f.Add(lines)
	}
	f.Fuzz(func(t *testing.T, lines string) {
		r := read(t, lines)
		for _, dBm := range []*int{r.RSSI, r.RSRP} {
			if dBm != nil && (*dBm > 0 || *dBm < lowestRSRP) {
				t.Errorf("a signal of %d dBm", *dBm)
			}
		}
	})
}

func TestTriesLeft(t *testing.T) {
	for lines, want := range map[string]int{
		"+CPINR: SIM PUK,10,10\n+CPINR: \"SIM PIN\",1,3": 1,
		"+QPINC: \"P2\",3,10\n+QPINC: \"SC\",2,10":       2,
		"+SPIC: 1,10,3,10":                               1,
		"+UPINCNT: 3,3,10,10":                            3,
		"#PCT: 2":                                        2,
		"":                                               UnknownTries,
	} {
		if got, _ := (&Modem{Commands: answers(lines)}).triesLeft(t.Context()); got != want {
			t.Errorf("%q: got %d, want %d", lines, got, want)
		}
	}
}
