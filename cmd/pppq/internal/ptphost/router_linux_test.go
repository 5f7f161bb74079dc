package ptphost

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"pppq/ptpoverppp"
)

func TestTheRoutersLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log []string
		r := newRouter(Config{Log: func(format string, args ...any) { log = append(log, fmt.Sprintf(format, args...)) }})
		// A packet without addresses counts, but goes nowhere.
		for n := 1; n <= 2000; n++ {
			if r.take(arrival{}); (len(log) == 1) != (n > 1000) {
				t.Fatalf("after %d packets the log is %q", n, log)
			}
		}
		if !strings.Contains(log[0], "over 1000 a second") {
			t.Error(log[0])
		}
		for action, want := range map[ptpoverppp.Action]int{ptpoverppp.Drop: 0, ptpoverppp.Forward: 100, ptpoverppp.Echo: 20, ptpoverppp.TooBig: 10} {
			got := 0
			for range 100 {
				if r.permits(action) {
					got++
				}
			}
			if got != want {
				t.Errorf("action %d was permitted %d times, want %d", action, got, want)
			}
		}
	})
}
