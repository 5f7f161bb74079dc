//go:build linux

package testbench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// TestGuestClockStep has a guest dial in 1970, step its own clock to 2040, and
// step it back. No timer, verdict or duration may notice.
func TestGuestClockStep(t *testing.T) {
	needLong(t)
	t.Parallel()
	rig.NeedGuest(t, rig.UART)
	cable := rig.NewCable(t, line.Settings{Baud: 115200})
	const options = " 115200 noauth local lqr-period 0.5 lqm-policy 1/20 lcp-max-configure 1000 "
	guest := rig.StartGuest(t, rig.UART, cable.B, fmt.Sprintf(`
periods() { grep -c '"kind":"period"' lqm.jsonl; }
await_periods() { goal=$(($(periods) + 4)); until [ "$(periods)" -ge $goal ]; do sleep 0.2; done; }
date -s @100; : >lqm.jsonl
printf '#!/bin/sh\necho $CONNECT_TIME >%%s/connect-time\n' "$PWD" >/etc/ppp/ip-down; chmod +x /etc/ppp/ip-down
printf '#!/bin/sh\n: >%%s/is-up\n' "$PWD" >/etc/ppp/ip-up; chmod +x /etc/ppp/ip-up
%s $LINE %s nodetach child-timeout 0 noipdefault lqm-log lqm.jsonl idle 3600 maxconnect 3600 &
until [ -e is-up ] && grep -q '"quality":"good"' lqm.jsonl; do sleep 0.2; done
for now in 2208988800 100000; do
	date -s @$now; await_periods; %s status --json >$now.json
done
kill $!; wait $!`, rig.Program(t, "pppqd"), options, rig.Program(t, "pppq")))
	guest.AwaitLog("Connect: ppp0")
	rig.StartDaemon(t, rig.NewNamespace(t), "the host's pppqd", cable.A+options+aToB)
	guest.WantExit(exitSignal)

	read := func(name string) []byte {
		text, err := os.ReadFile(filepath.Join(guest.Share, name))
		rig.Must(t, err)
		return text
	}
	for _, now := range []int64{2208988800, 100000} {
		var links []control.Status
		rig.Must(t, json.Unmarshal(read(fmt.Sprint(now, ".json")), &links))
		s := links[0]
		if s.Quality != control.QualityGood || s.Cause != nil || time.Unix(now, 0).Sub(*s.Since).Abs() > time.Hour {
			t.Errorf("at %v the link is %s, and up since %v", time.Unix(now, 0), s.Quality, s.Since)
		}
		for _, r := range s.History {
			if p := r.Period; p != nil && (p.Duration <= 0 || p.Duration > 3600) {
				t.Errorf("a period took %g s", p.Duration)
			}
		}
	}
	if seconds, err := strconv.Atoi(strings.TrimSpace(string(read("connect-time")))); err != nil || seconds < 0 || seconds > 3600 {
		t.Errorf("CONNECT_TIME is %d (%v)", seconds, err)
	}
}
