package options

import (
	"errors"

	"pppq/pppd"
	"pppq/serialio"
)

var repairOptions = []*option{
	opt("repair", "Ask a pppq peer to cut packets into fragments and repeat those that the line loses. One end is enough. The default is to accept, but not to ask.",
		do(func(o *Options) { o.Link.Repair = pppd.RepairAsk })),
	opt("norepair", "Refuse repair.", do(func(o *Options) { o.Link.Repair = pppd.RepairRefuse })),
	opt("half-duplex", "Take turns on a line where only one end can send at a time. Give it at both ends. Implies repair.",
		do(func(o *Options) { o.Link.HalfDuplex = true })),
	opt("rs485", "Have the port's driver switch an RS-485 transceiver with RTS. Implies half-duplex and nocrtscts.",
		do(func(o *Options) { o.Link.HalfDuplex, o.Line.Port.RS485 = true, true })),
}

func (o *Options) settleRepair() error {
	link, line := &o.Link, &o.Line
	switch {
	case link.HalfDuplex && link.Repair == pppd.RepairRefuse:
		return errors.New("half-duplex and rs485 need repair to take turns; remove norepair")
	case (link.HalfDuplex || link.Repair == pppd.RepairAsk) && link.LCP.NoLQR:
		return errors.New("repair is offered only to a peer that agrees to Link-Quality-Reports; remove nolqr")
	case line.Port.RS485 && (line.Pty != "" || line.Socket != "" || line.NoTTY || serialio.IsServer(line.Device)):
		return errors.New("rs485 needs a local serial port; use half-duplex for this line")
	case line.Port.RS485 && line.Port.Flow != serialio.FlowSoftware:
		line.Port.Flow = serialio.FlowNone // Debian's /etc/ppp/options says crtscts
	}
	return nil
}
