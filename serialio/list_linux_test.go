//go:build !portable

package serialio

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestListReadsSysfs(t *testing.T) {
	root := t.TempDir()
	const usb, uart = "sys/devices/usb1/1-1", "sys/devices/pnp0/00:04"
	for path, content := range map[string]string{
		"sys/devices/usb1/idVendor":            "1d6b", // the hub's
		usb + "/idVendor":                      "0403\n",
		usb + "/idProduct":                     "6001\n",
		usb + "/manufacturer":                  "FTDI\n",
		usb + "/product":                       "FT232R USB UART\n",
		usb + "/serial":                        "A50285BI\n",
		usb + "/1-1:1.0/bInterfaceNumber":      "00\n",
		usb + "/1-1:1.0/ttyUSB0/driver":        "-> drivers/ftdi_sio",
		uart + "/driver":                       "-> drivers/serial",
		uart + "/00:04:0.0/driver":             "-> drivers/port",
		uart + "/00:04:0.0/subsystem":          "-> bus/serial-base",
		"sys/class/tty/ttyUSB0/device":         "-> " + usb + "/1-1:1.0/ttyUSB0",
		"sys/class/tty/ttyS10/device":          "-> " + uart + "/00:04:0.0",
		"sys/class/tty/ttyS2/device":           "-> " + uart + "/00:04:0.0",
		"sys/class/tty/ttyS2/type":             "4\n",
		"sys/class/tty/ttyS3/device":           "-> " + uart,
		"sys/class/tty/ttyS3/type":             "0\n",
		"sys/class/tty/tty1/dev":               "4:1\n",
		"dev/serial/by-id/usb-FTDI-if00-port0": "-> dev/ttyUSB0",
	} {
		path = filepath.Join(root, path)
		err := os.MkdirAll(filepath.Dir(path), 0o755)
		if target, isLink := strings.CutPrefix(content, "-> "); err == nil && isLink {
			err = os.Symlink(filepath.Join(root, target), path)
		} else if err == nil {
			err = os.WriteFile(path, []byte(content), 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	got, err := listIn(root+"/sys", root+"/dev")
	want := []PortInfo{
		{Path: root + "/dev/ttyS2", Driver: "serial"},
		{Path: root + "/dev/ttyS10", Driver: "serial"},
		{
			Path: root + "/dev/ttyUSB0", StablePath: root + "/dev/serial/by-id/usb-FTDI-if00-port0", Driver: "ftdi_sio",
			USBID: "0403:6001", Manufacturer: "FTDI", Product: "FT232R USB UART", Serial: "A50285BI", Interface: "00",
		},
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}
