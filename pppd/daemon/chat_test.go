//go:build linux

package daemon

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func FuzzReplaceWord(f *testing.F) {
	f.Add("/sbin/chat -v '' ATZ;(/usr/sbin/chat)&&/sbin/chatter /sbin/chat")
	f.Fuzz(func(t *testing.T, command string) {
		const old, with = "/sbin/chat", "\x00" // which no command can hold
		if strings.Contains(command, with) {
			return
		}
		got := replaceWord(command+" "+old, old, with)
		if strings.ReplaceAll(got, with, old) != command+" "+old || !strings.HasSuffix(got, with) {
			t.Errorf("%q became %q", command, got)
		}
	})
}

func TestBuiltinChatNeedsNoRunFolder(t *testing.T) {
	t.Setenv("PPPQ_RUN", "/proc/absent")
	b := builtinChat{name: "ppp0.bin"}
	must(t, b.link())
	first := b.dir
	must(t, b.link())
	_, err := os.Stat(filepath.Join(first, "chat"))
	must(t, err)
	b.remove()
	if _, err := os.Stat(first); err == nil {
		t.Errorf("%s was left behind", first)
	}
}
