package peer

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"os"

	"pppq/internal/server"
	"pppq/pppd"
	"pppq/pppd/control"
)

// linkName stands where a daemon's status has its interface.
const linkName = "peer"

// serveStatus shows the link to pppq status, top and capture.
func (p *peer) serveStatus() (stop func()) {
	hangUp := func() error {
		p.hangUp(&pppd.Cause{Text: "User request"}, true)
		return nil
	}
	s, err := server.Listen(linkName, server.Link{
		Status:   p.status,
		Redial:   hangUp,
		HangUp:   hangUp,
		SetDebug: p.setDebug,
		Lend:     func(context.Context) error { return errors.New("pppq peer does not lend its port; stop it first") },
		Capture:  p.tap.Listen,
		Traces:   p.tap.Traces,
	})
	if err != nil {
		p.console.Logf("This link will not show in pppq status: %v", err)
		return func() {}
	}
	return s.Close
}

func (p *peer) status() control.Status {
	j := &p.journal
	j.mu.Lock()
	link, cause, history := j.link, j.cause, append([]control.Record{}, j.history...)
	j.mu.Unlock() // a running link takes this lock while it holds its own

	s := control.Status{Phase: control.PhaseDead, Quality: control.QualityUnknown, Source: control.SourceNone}
	if link != nil {
		s = link.Status()
	}
	s.Interface, s.Device, s.PID = linkName, p.port.Name(), os.Getpid()
	s.Cause, s.History = cmp.Or(cause, s.Cause), history
	// A list is never null, so that scripts can always iterate over it.
	s.DNS, s.Window = append([]netip.Addr{}, s.DNS...), append([]control.Outcome{}, s.Window...)
	return s
}
