//go:build !portable

package serialio

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// FuzzHolder covers the two texts that name a port's holder: a UUCP lock, and /proc/locks.
func FuzzHolder(f *testing.F) {
	f.Add("       812\n", int32(812))
	f.Add("\x2c\x03\x00\x00", int32(1))
	f.Add("1: FLOCK  ADVISORY  WRITE 812 00:05:93 0 EOF\n", int32(math.MaxInt32))
	f.Fuzz(func(t *testing.T, text string, pid int32) {
		if got := parsePID([]byte(text)); got != int(int32(got)) {
			t.Errorf("%q names process %d, which kill(2) would take for another", text, got)
		}
		// Some programs add their name and user after the number.
		if got := parsePID(fmt.Appendf(nil, "%10d %s", pid, text)); got != int(pid) {
			t.Errorf("the lock of %d reads as %d", pid, got)
		}
		if got := parseFlock(text, "00:05:93"); got < 0 || got > 0 && !strings.Contains(text, strconv.Itoa(got)) {
			t.Errorf("%q names process %d", text, got)
		}
	})
}

// FuzzSysfs gives an adapter any descriptors. It must be listed all the same.
func FuzzSysfs(f *testing.F) {
	f.Add("0403\n", "FT232R USB UART\n", "00\n")
	sys := f.TempDir()
	device := filepath.Join(sys, "class/tty/ttyUSB0/device")
	if err := os.MkdirAll(device, 0o755); err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, vendor, product, number string) {
		for name, text := range map[string]string{"idVendor": vendor, "product": product, "bInterfaceNumber": number} {
			if err := os.WriteFile(filepath.Join(device, name), []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		ports, err := listIn(sys, filepath.Join(sys, "dev"))
		if err != nil || len(ports) != 1 || filepath.Base(ports[0].Path) != "ttyUSB0" || !strings.Contains(product, ports[0].Product) {
			t.Errorf("got %q, %v", ports, err)
		}
	})
}
