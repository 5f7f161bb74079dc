package serialio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"
)

// The commands of RFC 2217. The server's are these plus fromServer.
const (
	setBaudRate       = 1
	setDataSize       = 2
	setParity         = 3
	setStopSize       = 4
	setControl        = 5
	notifyModemState  = 7
	flowSuspend       = 8
	flowResume        = 9
	setModemStateMask = 11
	purgeData         = 12
	fromServer        = 100
)

// Their values (RFC 2217 §2 to §4).
const (
	parityNone = 1
	purgeBoth  = 3

	controlNoFlow   = 1
	controlXonXoff  = 2
	controlHardware = 3
	controlBreakOn  = 5
	controlBreakOff = 6
	controlDTROn    = 8
	controlDTROff   = 9
	controlRTSOn    = 11

	stateDCD = 0x80
	stateRI  = 0x40
	stateDSR = 0x20
	stateCTS = 0x10
	deltaDCD = 0x08
)

func (c *comPort) command(code byte, value ...byte) {
	c.out = append(c.out, telnetIAC, telnetSB, optionComPort, code)
	c.out = append(appendEscaped(c.out, value), telnetIAC, telnetSE)
}

func (c *comPort) setUp(cfg Config) error {
	if err := c.negotiate(); err != nil {
		return err
	}
	if err := c.setSpeed(cfg.Speed); err != nil {
		return err
	}
	return c.update(func() {
		stopBits := byte(1)
		if cfg.TwoStopBits {
			stopBits = 2
		}
		c.command(setDataSize, 8)
		c.command(setParity, parityNone)
		c.command(setStopSize, stopBits)
		if cfg.Flow != FlowAsIs {
			c.command(setControl, map[Flow]byte{FlowNone: controlNoFlow, FlowSoftware: controlXonXoff, FlowHardware: controlHardware}[cfg.Flow])
		}
		c.command(setControl, controlDTROn)
		if cfg.Flow == FlowNone || cfg.Flow == FlowSoftware {
			c.command(setControl, controlRTSOn)
		}
		// The deltas too, or the last line to fall would go unreported (§3).
		c.command(setModemStateMask, 0xff)
		c.heedCarrier = cfg.Modem
	})
}

func (c *comPort) negotiate() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	agreed := &c.options.ours[optionComPort]
	err := c.await(new(time.Now().Add(serverPatience)), func() bool { return *agreed != optionAsked || c.ended() })
	switch {
	case c.ended():
		return c.turnedAway()
	case err != nil || *agreed != optionOn:
		return errors.New("the server does not speak RFC 2217; turn that on in its settings, or treat it as a raw TCP socket")
	case c.options.ours[optionBinary] == optionOff || c.options.theirs[optionBinary] == optionOff:
		return errors.New("the server refuses Telnet's binary mode, and would alter data; allow it in the server's settings")
	}
	return nil
}

func (c *comPort) turnedAway() error {
	said := ""
	if text := bytes.TrimSpace(c.in.Bytes()); len(text) > 0 {
		said = fmt.Sprintf(", saying %.100q", text)
	}
	return fmt.Errorf("the server closed the connection%s; check that its port exists and has no other client", said)
}

// setSpeed with 0 only asks for the speed (RFC 2217 §2).
func (c *comPort) setSpeed(baud int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.baudReports
	c.command(setBaudRate, binary.BigEndian.AppendUint32(nil, uint32(baud))...)
	c.wake()
	err := c.await(new(time.Now().Add(serverPatience)), func() bool { return c.baudReports > before || c.ended() })
	switch {
	case c.closed:
		return os.ErrClosed
	case c.ended():
		return c.turnedAway()
	case err != nil:
		return errors.New("the server did not confirm the speed; check that it lets clients change the port's settings")
	case baud != 0 && max(c.baud-baud, baud-c.baud) > baud/50: // a UART bears 2%
		return fmt.Errorf("the server set %d baud, not %d; choose a speed that its port has", c.baud, baud)
	}
	return nil
}

func (c *comPort) onSubnegotiation(body []byte) {
	if len(body) < 2 || body[0] != optionComPort {
		return
	}
	switch code, value := body[1]-fromServer, body[2:]; {
	case code == setBaudRate && len(value) == 4:
		c.baud = int(binary.BigEndian.Uint32(value) &^ (1 << 31))
		c.baudReports++
	case code == notifyModemState && len(value) == 1:
		state := value[0]
		// A first notice tells of the earlier state only by its delta bit.
		had := c.lines.DCD || state&deltaDCD != 0
		c.lines = Lines{DCD: state&stateDCD != 0, RI: state&stateRI != 0, DSR: state&stateDSR != 0, CTS: state&stateCTS != 0}
		c.haveLines = true
		// As on a tty, it is the fall that hangs up, not the lack.
		c.hungUp = c.hungUp || c.heedCarrier && had && !c.lines.DCD
	case code == flowSuspend, code == flowResume:
		c.suspended = code == flowSuspend
	}
}
