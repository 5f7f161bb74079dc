package options

import (
	"strings"
	"testing"

	"pppq/pppd"
	"pppq/serialio"
)

func TestRepair(t *testing.T) {
	for args, want := range map[string]pppd.RepairMode{"": pppd.RepairAccept, "norepair repair": pppd.RepairAsk, "repair norepair": pppd.RepairRefuse} {
		equal(t, args, mustRead(t, nil, args).Link.Repair, want)
	}
	o := mustRead(t, files{"options": "crtscts"}, "/dev/ttyUSB0 rs485")
	equal(t, "rs485", o.Link.HalfDuplex && o.Line.Port.RS485, true)
	equal(t, "flow control under rs485", o.Line.Port.Flow, serialio.FlowNone)

	for args, want := range map[string]string{
		"half-duplex norepair": "remove norepair",
		"repair nolqr":         "remove nolqr",
		"rs485 pty cat":        "use half-duplex",
	} {
		if _, err := read(t, nil, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
