package peer

import (
	"testing"
	"time"
)

func TestTypingNoticesARestartedBoard(t *testing.T) {
	for _, c := range []struct {
		name   string
		writes []string // a second apart
		want   bool
	}{
		{"three commands", []string{"AT\r", "ate0\r\n", "AT+CPIN?\r"}, true},
		{"two commands", []string{"AT\r", "AT\r"}, false},
		{"commands in one packet", []string{"AT\rAT\rAT\r"}, false},
		{"frames between", []string{"AT\r", "AT\r", "~\xff\x03~", "AT\r"}, false},
		{"an escape", []string{"AT\r", "AT\r", "+++", "ATH\r"}, false},
		{"a console", []string{"boot\r\n", "ready\r\n", "login\r\n"}, false},
	} {
		var watcher typing
		now, got := time.Now(), false
		for _, text := range c.writes {
			now = now.Add(time.Second)
			for i := range len(text) {
				got = watcher.watch(now, []byte{text[i]}) || got
			}
		}
		if got != c.want {
			t.Errorf("%s: got %v", c.name, got)
		}
	}
}
