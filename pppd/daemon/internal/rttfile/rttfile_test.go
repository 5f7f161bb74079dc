package rttfile

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// The expected bytes follow pppd 2.5.2, whose first entry is the ring's second.
func TestRingWrapsAsPppdsDoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "rtt")
	for i := range int64(1023) {
		if err := Append(path, Entry{Time: time.Unix(i, 0), Period: 5 * time.Second, Delay: 256 * time.Microsecond, Lost: i}); err != nil {
			t.Fatal(err)
		}
	}
	MarkDown(path)
	got, _ := os.ReadFile(path)
	const want = "19450425" + "00000000" + "00000002" + "00000005" + "000003fd" + "ff000100" + "000003fe" + "ff000100" + "00000001" + "01000100"
	if len(got) != 8192 || hex.EncodeToString(got[:40]) != want {
		t.Errorf("%d bytes, which start %.40x", len(got), got)
	}
}
