package session

import (
	"slices"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/hdlc"
	"pppq/internal/redact"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/auth"
	"pppq/pppd/internal/explain"
)

// rig is the line and the listener of a Session, and plays its peer.
type rig struct {
	*Session
	now     time.Time
	request fsm.Packet // our last Configure-Request
	sent    []fsm.Code // of LCP
	network bool
}

func (r *rig) SendControl(_ time.Time, protocol hdlc.Protocol, p fsm.Packet) time.Duration {
	if protocol == hdlc.LCP {
		r.sent = append(r.sent, p.Code)
		if p.Code == fsm.ConfigureRequest {
			r.request = fsm.Packet{ID: p.ID, Data: slices.Clone(p.Data)}
		}
	}
	return 0
}

func (*rig) Conceal(redact.Password)                       {}
func (*rig) HeardOurselves()                               {}
func (*rig) HeardPeer()                                    {}
func (*rig) LCPOpened(time.Time, lcp.Options, lcp.Options) {}
func (r *rig) LCPClosed(time.Time)                         { r.network = false }
func (r *rig) EnterNetwork(time.Time, Peer)                { r.network = true }
func (*rig) ProtocolRejected(time.Time, hdlc.Protocol)     {}
func (*rig) EchoReplied(time.Time, uint8)                  {}
func (*rig) Facts(time.Time) explain.Facts                 { return explain.Facts{} }

// papClient has a password, and asks nothing of the peer.
type papClient struct{ Credentials }

func (papClient) Required() []auth.Method                      { return nil }
func (papClient) Offered() []auth.Method                       { return []auth.Method{auth.MethodPAP} }
func (papClient) OwnSecret(auth.Method, string) (string, bool) { return "hush", true }

func newRig() *rig {
	log, _ := test.NewNullLogger()
	r := &rig{now: time.Unix(1e9, 0)}
	r.Session = New(Config{
		LCP:  lcp.Config{Limits: fsm.Limits{Restart: time.Second, MaxConfigure: 2, MaxTerminate: 2, MaxFailure: 2}},
		Auth: AuthConfig{Credentials: papClient{}, PAP: auth.Config{Restart: time.Second, MaxRequests: 2}}, Log: log,
	}, r, r)
	return r
}

func (r *rig) peerSends(protocol hdlc.Protocol, code fsm.Code, id uint8, data string) {
	r.Receive(r.now, protocol, fsm.Packet{Code: code, ID: id, Data: []byte(data)}.Append(nil))
}

func (r *rig) open(options string) {
	r.peerSends(hdlc.LCP, fsm.ConfigureRequest, 1, options)
	r.peerSends(hdlc.LCP, fsm.ConfigureAck, r.request.ID, string(r.request.Data))
}

// The steps of a call.
var (
	lineUp      = func(r *rig) { r.Start(r.now) }
	opens       = func(r *rig) { r.open("") }
	opensForPAP = func(r *rig) { r.open("\x03\x04\xc0\x23") }
	papAck      = func(r *rig) { r.peerSends(hdlc.PAP, auth.AuthenticateAck, 1, "\x00") }
	papNak      = func(r *rig) { r.peerSends(hdlc.PAP, auth.AuthenticateNak, 1, "\x00") }
	newRequest  = func(r *rig) { r.peerSends(hdlc.LCP, fsm.ConfigureRequest, 2, "\x07\x02") }
	peerCloses  = func(r *rig) { r.peerSends(hdlc.LCP, fsm.TerminateRequest, 3, "") }
	wish        = func(r *rig) { r.HangUp(&explain.Cause{}) }
	settle      = func(r *rig) { r.Settle(r.now) }
	lineDown    = func(r *rig) { r.LineDown(r.now, &explain.Cause{Reason: explain.Hangup}) }
	timePasses  = func(r *rig) {
		for range 5 {
			r.now = r.now.Add(time.Second)
			r.Tick(r.now)
		}
	}
)

// The rows are the arrows of RFC 1661 §3.2, and the rules of §3.3 to §3.7.
func TestPhases(t *testing.T) {
	type steps []func(*rig)
	for rule, c := range map[string]struct {
		steps steps
		want  control.Phase
	}{
		"a link begins dead":                    {nil, control.PhaseDead},
		"UP":                                    {steps{lineUp}, control.PhaseEstablish},
		"OPENED":                                {steps{lineUp, opensForPAP}, control.PhaseAuthenticate},
		"SUCCESS":                               {steps{lineUp, opensForPAP, papAck}, control.PhaseNetwork},
		"NONE":                                  {steps{lineUp, opens}, control.PhaseNetwork},
		"FAIL of establishment":                 {steps{lineUp, timePasses}, control.PhaseDead},
		"FAIL of authentication":                {steps{lineUp, opensForPAP, papNak}, control.PhaseTerminate},
		"no success after a failure":            {steps{lineUp, opensForPAP, papNak, papAck}, control.PhaseTerminate},
		"CLOSING by the peer":                   {steps{lineUp, opens, peerCloses}, control.PhaseTerminate},
		"CLOSING by us":                         {steps{lineUp, opens, wish, settle}, control.PhaseTerminate},
		"a wish waits for the end of the event": {steps{lineUp, opens, wish}, control.PhaseNetwork},
		"DOWN":                                  {steps{lineUp, opens, peerCloses, timePasses}, control.PhaseDead},
		"the line can go in any phase":          {steps{lineUp, opens, lineDown}, control.PhaseDead},
		"a Configure-Request returns to Establish":  {steps{lineUp, opens, newRequest}, control.PhaseEstablish},
		"also in the middle of authentication":      {steps{lineUp, opensForPAP, newRequest, papAck}, control.PhaseEstablish},
		"but it does not revive a link that closes": {steps{lineUp, opens, peerCloses, newRequest}, control.PhaseTerminate},
	} {
		r := newRig()
		for _, step := range c.steps {
			step(r)
			if r.Finished() {
				r.Stop(r.now)
			}
		}
		if got := r.Phase(); got != c.want || r.network != (got == control.PhaseNetwork) {
			t.Errorf("%s: the phase is %s, want %s; the network protocols run: %v", rule, got, c.want, r.network)
		}
	}
}

// RFC 1661 §3.5, §3.6.
func TestAnUnknownProtocolIsRejectedOnlyInTheNetworkPhase(t *testing.T) {
	r := newRig()
	for _, step := range []func(*rig){lineUp, opensForPAP, papAck} {
		step(r)
		r.RejectProtocol(r.now, 0x4001, nil)
		if rejected := slices.Contains(r.sent, lcp.ProtocolReject); rejected != (r.Phase() == control.PhaseNetwork) {
			t.Errorf("in the phase %s, rejected is %v", r.Phase(), rejected)
		}
	}
}
