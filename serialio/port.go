package serialio

import "time"

// Port is an open serial port. Its methods may be called concurrently.
//
// Where the device or the system lacks a feature, as a pty lacks modem lines,
// the method's error matches errors.ErrUnsupported.
type Port struct {
	dev *device
}

// Open opens the port at path in raw mode, and holds it until Close.
//
// On Linux it is held with flock, which only programs that ask for it heed;
// SetExclusive keeps out the others. No child process inherits the descriptor, and the
// port does not become the controlling terminal.
func Open(path string, cfg Config) (*Port, error) {
	if err := cfg.check(path); err != nil {
		return nil, err
	}
	dev, err := openDevice(path, cfg)
	if err != nil {
		return nil, err
	}
	return &Port{dev}, nil
}

// Name returns the path that was given to Open.
func (p *Port) Name() string { return p.dev.path }

// Read waits for at least one octet. It returns io.EOF once the port has hung
// up: the adapter was unplugged, carrier was lost or a pty's master closed.
func (p *Port) Read(b []byte) (int, error) { return p.dev.read(b) }

// Write waits until the driver has taken all of b.
func (p *Port) Write(b []byte) (int, error) { return p.dev.write(b) }

// Close wakes any blocked Read or Write, which then fail with os.ErrClosed.
// On Linux, output that is still moving gets up to two seconds to leave, and
// output that flow control holds back is dropped. Then the port's settings
// are put back and its locks released. A second Close does nothing.
func (p *Port) Close() error { return p.dev.close() }

// SetDeadline sets both the read and the write deadline.
func (p *Port) SetDeadline(t time.Time) error {
	if err := p.SetReadDeadline(t); err != nil {
		return err
	}
	return p.SetWriteDeadline(t)
}

// SetReadDeadline makes Read fail with os.ErrDeadlineExceeded from t on, even
// if it is already waiting. The zero time means never.
func (p *Port) SetReadDeadline(t time.Time) error { return p.dev.setReadDeadline(t) }

// SetWriteDeadline does for Write what SetReadDeadline does for Read.
func (p *Port) SetWriteDeadline(t time.Time) error { return p.dev.setWriteDeadline(t) }

// Rate returns the baud rate, or 0 if it is unknown, as on a pty that was
// given no speed.
func (p *Port) Rate() int { return int(p.dev.rate.Load()) }

// SetSpeed changes the baud rate at once.
func (p *Port) SetSpeed(baud int) error {
	if err := checkSpeed(p.Name(), baud); err != nil {
		return err
	}
	return p.dev.setSpeed(baud)
}

// SetModem changes Config.Modem, for a caller that dials with carrier ignored
// and heeds it once the call is through.
func (p *Port) SetModem(on bool) error { return p.dev.setModem(on) }

// SetExclusive makes every further open of the port fail with EBUSY, our own too,
// unless the caller has CAP_SYS_ADMIN (TIOCEXCL). Close undoes it. It is
// unsupported where it could outlast a SIGKILL and then keep us out as well.
func (p *Port) SetExclusive(on bool) error { return p.dev.setExclusive(on) }

// Queued returns the octets that were written and that the driver has yet to
// send (TIOCOUTQ). It is unsupported on a pty, which hides its buffer.
func (p *Port) Queued() (int, error) { return p.dev.queued() }

// Lines reads the modem lines.
func (p *Port) Lines() (Lines, error) { return p.dev.lines() }

// Carrier reports whether DCD is on.
func (p *Port) Carrier() (bool, error) {
	l, err := p.Lines()
	return l.DCD, err
}

// SetDTR raises or drops DTR. Most modems hang up when it drops.
func (p *Port) SetDTR(on bool) error { return p.dev.setDTR(on) }

// Break holds the line at space for d. On Linux it drops unsent output first.
func (p *Port) Break(d time.Duration) error { return p.dev.sendBreak(d) }

// Flush drops what has been received but not read, and written but not sent.
func (p *Port) Flush() error { return p.dev.flush() }
