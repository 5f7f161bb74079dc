package serialio

import (
	"errors"
	"os"
	"time"
)

// Pty is the master side of a pseudo-terminal in raw mode. What is written to
// it is read by whoever opens Name as a serial port, and the other way round.
type Pty struct {
	master *os.File
	// slave is held open, or the master's reads would fail between its users.
	slave *os.File
}

// OpenPty makes a new pty. On Windows it fails with errors.ErrUnsupported.
func OpenPty() (*Pty, error) { return openPty() }

// Name returns the path of the slave side.
func (p *Pty) Name() string { return p.slave.Name() }

// Read waits for at least one octet, whether or not anyone has the slave open.
func (p *Pty) Read(b []byte) (int, error) { return p.master.Read(b) }

// Write waits until the kernel has taken all of b. It holds about 20 KB.
func (p *Pty) Write(b []byte) (int, error) { return p.master.Write(b) }

// SetDeadline sets both the read and the write deadline.
func (p *Pty) SetDeadline(t time.Time) error { return p.master.SetDeadline(t) }

// SetReadDeadline is as for a Port.
func (p *Pty) SetReadDeadline(t time.Time) error { return p.master.SetReadDeadline(t) }

// SetWriteDeadline is as for a Port.
func (p *Pty) SetWriteDeadline(t time.Time) error { return p.master.SetWriteDeadline(t) }

// Close wakes any blocked Read or Write, and hangs up on the slave's users.
// A second Close does nothing.
func (p *Pty) Close() error {
	err := errors.Join(p.master.Close(), p.slave.Close())
	if errors.Is(err, os.ErrClosed) {
		return nil
	}
	return err
}
