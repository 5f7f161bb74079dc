package record

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestPppdumpReadsIt(t *testing.T) {
	pppdump, err := exec.LookPath("pppdump")
	if err != nil {
		t.Skip("needs pppdump, from the ppp package")
	}
	var file []byte
	synctest.Test(t, func(*testing.T) {
		r := New(func(p []byte) { file = append(file, p...) })
		r.Sent([]byte("AT"))
		time.Sleep(1500 * time.Millisecond)
		r.Received([]byte("OK"))
		time.Sleep(time.Minute)
		r.Sent([]byte("ATH"))
	})
	path := filepath.Join(t.TempDir(), "rec")
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(pppdump, path)
	cmd.Env = []string{"TZ=UTC"}
	out, err := cmd.CombinedOutput()
	want := `start Sat Jan 1 00:00:00 2000 sent "AT" time 1.5s rcvd "OK" time 60.0s sent "ATH"`
	if got := strings.Join(strings.Fields(string(out)), " "); err != nil || got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
