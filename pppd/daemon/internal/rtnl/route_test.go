//go:build linux

package rtnl

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
)

// viaGateway is "default via 192.0.2.1 dev 3 metric 100", as rtnetlink(7) lays it out.
func viaGateway() []byte {
	order := binary.NativeEndian
	attribute := func(kind uint16, value []byte) []byte {
		return append(order.AppendUint16(order.AppendUint16(nil, uint16(4+len(value))), kind), value...)
	}
	return slices.Concat([]byte{2, 0, 0, 0, 254, 3, 0, 1, 0, 0, 0, 0},
		attribute(6, order.AppendUint32(nil, 100)), attribute(5, []byte{192, 0, 2, 1}), attribute(4, order.AppendUint32(nil, 3)))
}

func TestParseDefault(t *testing.T) {
	want := Route{Interface: 3, Metric: 100, Gateway: netip.MustParseAddr("192.0.2.1")}
	if got, ok := parseDefault(viaGateway()); !ok || got != want {
		t.Errorf("got %+v, %v", got, ok)
	}
}

func FuzzParseDefault(f *testing.F) {
	f.Add(viaGateway())
	f.Fuzz(func(t *testing.T, b []byte) {
		const prefixLength, table, mainTable = 1, 4, 254
		if d, ok := parseDefault(b); ok && (b[prefixLength] != 0 || b[table] != mainTable) {
			t.Errorf("% x was taken for %+v", b, d)
		}
	})
}
