package boardport

import (
	"os"
	"os/exec"
	"syscall"
	"testing"

	"pppq/serialio"
)

func TestTerminalIsNotTakenForTheBoard(t *testing.T) {
	pty, err := serialio.OpenPty()
	if err != nil {
		t.Fatal(err)
	}
	defer pty.Close()
	port, err := Open(t.Context(), pty.Name(), serialio.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	port.replace(nil) // as when the board has gone

	terminal, err := os.OpenFile(pty.Name(), os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	shell := exec.Command("cat")
	shell.Stdin = terminal
	if err := shell.Start(); err != nil {
		t.Fatal(err)
	}
	port.attach()
	if port.connection() != nil {
		t.Error("another program's terminal was opened")
	}
	_, _ = shell.Process.Kill(), shell.Wait()
	port.attach()
	if port.connection() == nil {
		t.Error("the port was not opened once it was free")
	}
}
