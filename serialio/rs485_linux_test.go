//go:build !portable

package serialio

import (
	"strings"
	"testing"
	"unsafe"

	"github.com/creack/pty"
)

func TestRS485KeepsTheBoardsPolarity(t *testing.T) {
	if size := unsafe.Sizeof(rs485{}); size != 32 {
		t.Errorf("the structure has %d octets, and the kernel's has 32", size)
	}
	for before, want := range map[uint32]uint32{0b000: 0b011, 0b010: 0b011, 0b100: 0b101, 0b110101: 0b110101} {
		if got := (rs485{flags: before}).enabled().flags; got != want {
			t.Errorf("the flags %#b become %#b, want %#b", before, got, want)
		}
	}
}

func TestRS485OnAPortWithout(t *testing.T) {
	master, slave, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer master.Close()
	defer slave.Close()
	if _, err := Open(slave.Name(), Config{RS485: true}); err == nil || !strings.Contains(err.Error(), "half-duplex") {
		t.Fatalf("got %v, want the advice to use half-duplex", err)
	}
	port, err := Open(slave.Name(), Config{})
	if err != nil {
		t.Fatalf("the refusal has left the port unusable: %v", err)
	}
	port.Close()
}
