package options

import (
	"fmt"
	"strings"
	"testing"
)

func TestCellularAndFailoverOptions(t *testing.T) {
	for words, want := range map[string]string{
		`apn internet`:                                    "115200 5s 0",
		`apn internet 9600 holdoff 1 maxfail 2`:           "9600 1s 2",
		`connect true`:                                    "0 30s 10",
		`apn a";+CFUN=0`:                                  "access point name",
		`apn a connect true`:                              "give only one",
		`apn a cmux at-port /dev/zero`:                    "do the same job",
		`apn a at-pty /run/at`:                            "add cmux or at-port",
		`apn a at-port /dev/null`:                         "other AT port",
		`apn a cmux xonxoff`:                              "replace xonxoff",
		`route 192.0.2.1/24`:                              "write 192.0.2.0/24",
		`route ::/0`:                                      "use defaultroute",
		`route 2001:db8::/48 noipv6`:                      "that IP version is off",
		`lqm-ping 192.0.2.1,2001:db8::1,192.0.2.1`:        "192.0.2.1 [2001:db8::1 invalid IP",
		`lqm-ping 192.0.2.1,192.0.2.2 lqm-ping 192.0.2.3`: "192.0.2.3 [invalid IP",
		`lqm-ping 192.0.2.1 lqm-ping 192.0.2.2`:           "write lqm-ping 192.0.2.1,192.0.2.2",
		`lqm-ping 192.0.2.1,`:                             "only a comma between them",
		`lqm-ping fe80::1`:                                "not a global IPv6 address",
		`lqm-ping 2001:db8::1 noipv6`:                     "needs IPv6",
		`lqm-ping 192.0.2.1 lqm-ping-budget 2.5`:          "] 2500000",
		`lqm-ping 192.0.2.1 lqm-ping-budget 0`:            "leave the option out",
	} {
		o, err := Read(strings.Fields("/dev/null "+words), Sources{Etc: "/nonexistent"})
		got := fmt.Sprint(err)
		if err == nil {
			q := o.Link.Quality
			got = fmt.Sprintln(o.Line.Port.Speed, o.Holdoff, o.MaxFail, q.Ping, q.MorePings, q.PingBudget, o.Warnings)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", words, got, want)
		}
	}
}
