package diagnose

import (
	"fmt"
	"slices"
	"strings"

	"pppq/cmd/pppq/internal/figure"
	"pppq/hdlc"
	"pppq/lcp"
	"pppq/pppd/dissect"
)

// examinePeer measures the line to a peer that has answered.
func (s *session) examinePeer() {
	t := s.talk
	defer t.leave()
	s.step("Measuring the line to the peer")
	opened := t.negotiate(s.end)
	e := newEchoer(t)
	// A first look at the noise tells how much a lost test character means.
	e.measure(firstRounds, s.by(byFirstEchoes))
	var out, in passage
	if e.settle(0, s.by(byControls)) {
		in = e.inbound(s.by(byInbound))
		out = e.outbound(s.by(byControls))
	}
	e.measure(laterRounds, s.end)
	in.confirm(e.strikes(doubt))
	out.confirm(e.strikes(doubt))
	echoes, good, damaged, missed := e.decided(), t.good, t.damaged, t.missed+t.overdue()

	s.describePeer()
	s.Echoes = bySize(echoes)
	switch {
	case t.terminated:
		s.note("The peer ended the link before the tests were over.")
	case !opened:
		s.note("The peer answers, but LCP did not open in time, so no echoes were sent.")
	case len(echoes) == 0:
		s.note("LCP opened, but no Echo-Request was answered.")
	}
	lost := 0
	for _, sum := range s.Echoes {
		lost += sum.Lost
		s.note("Echoes of %d octets: %d of %d lost, round trip %s.", sum.Size, sum.Lost, sum.Sent, milliseconds(sum.RoundTrip))
	}
	s.note("Frames received: %d intact, %d damaged.", good, damaged)
	if missed > 0 && !t.terminated {
		s.note("Outside the timed echoes, %s of ours went unanswered.", figure.Plural(missed, "packet"))
	}
	trials := slices.Clone(t.exchanges)
	for _, p := range echoes {
		trials = append(trials, trial{bits: 2 * 8 * p.wire, failed: p.lost})
	}
	if len(echoes) > 0 {
		s.notePassages(out, in)
	}

	limit, spells := sizeLimit(s.Echoes), silentSpells(e.decided())
	switch limited := damaged == 0 && limit > 0 && lost == s.Echoes[len(s.Echoes)-1].Lost; {
	case t.chatterLines >= noiseEvents || t.chatterLines > 0 && damaged > 0:
		s.explainConsole()
	case limit > 0 && (e.sizeTest.overflows || e.sizeTest.dropsLarge):
		s.explainOverflow(e.sizeTest, limit)
	case len(out.eaten)+len(in.eaten) > 0:
		asyncmap, options := cure(out, in)
		s.Asyncmap = &asyncmap
		s.conclude(EatsControls, "The path swallows or alters control characters.",
			"Add \""+options+"\" to the PPP options at both ends. Or make the path transparent: "+
				"turn off XON/XOFF flow control and escape characters in each modem or terminal server on the way.")
	case len(spells) > 0 && damaged <= 2*len(spells): // each may cut a frame as it starts and ends
		s.explainSpells(spells)
	case !limited && max(lost, damaged) >= noiseEvents:
		s.explainNoise(trials)
	case !t.terminated && (missed >= missedPackets || !limited && max(lost, damaged)+missed >= missedPackets):
		s.explainNoise(trials)
	case limited:
		s.conclude(OK, "A PPP peer answers, but not to the largest echoes.",
			"Start PPP"+s.credentials()+". Some peers ignore large echoes. If large packets are lost too, a buffer "+
				"on the way is overflowing: turn on RTS/CTS flow control, or set \"mtu 256 mru 256\". "+
				"Light noise also takes the largest first: \"pppq bert\" rules it out.")
	case !out.finished || !in.finished || lost+damaged+missed > 0:
		s.conclude(OK, "A PPP peer answers, but the evidence is too thin to call the line clean.",
			"Start PPP"+s.credentials()+", with the debug option. For more evidence, diagnose with a longer --timeout, or run \"pppq bert\".")
	default:
		s.note("No error in %d bits: the bit error rate is below %.0e, with 95%% confidence.", totalBits(trials), 3/float64(totalBits(trials)))
		s.conclude(OK, "A PPP peer answers, and the line is clean.",
			"Start PPP"+s.credentials()+". If it fails, the cause is in the options or secrets: add debug, and read the log.")
	}
}

func (s *session) notePassages(out, in passage) {
	if len(out.eaten) > 0 {
		s.note("On the way to the peer, these do not get through: %s.", names(out.eaten))
	}
	if len(in.eaten) > 0 {
		s.note("On the way from the peer, these do not get through: %s.", names(in.eaten))
	}
	switch {
	case !out.finished || !in.finished:
		s.note("The test of control characters did not finish; a longer --timeout may let it.")
	case len(out.eaten)+len(in.eaten) == 0:
		s.note("Control characters that the peer leaves unescaped pass both ways.")
	}
}

func (s *session) credentials() string {
	if s.Peer == nil || s.Peer.Authentication == nil {
		return ""
	}
	return " with a user name and a secret for " + *s.Peer.Authentication
}

func (s *session) describePeer() {
	t := s.talk
	if t.offer == nil {
		return
	}
	o := parse(t.offer)
	p := &Peer{Options: []string{}, MRU: o.MRU, Asyncmap: fmt.Sprintf("%08x", o.ACCM), Authentication: figure.Known(method(o.Auth)), LQR: t.speaksLQR}
	if o.LQR {
		p.LQR = new(true)
	}
	for _, opt := range t.offer {
		p.Options = append(p.Options, dissect.Option(hdlc.LCP, opt))
	}
	s.Peer = p
	if len(p.Options) > 0 {
		s.note("The peer asks for %s.", strings.Join(p.Options, " "))
	}
	if p.Authentication != nil {
		s.note("It wants us to authenticate with %s.", *p.Authentication)
	} else {
		s.note("It asks for no authentication.")
	}
	if p.LQR != nil && *p.LQR {
		s.note("It speaks LQR, so pppqd can count the loss in each direction.")
	} else if p.LQR != nil {
		s.note("It does not speak LQR, so pppqd will judge the line by echoes.")
	}
}

func method(a lcp.Auth) string {
	const (
		chap = uint16(hdlc.CHAP)
		eap  = 0xc227
	)
	name, ok := map[lcp.Auth]string{
		{}: "", {Protocol: uint16(hdlc.PAP)}: "PAP", {Protocol: eap}: "EAP", {Protocol: chap, Algorithm: 5}: "CHAP",
		{Protocol: chap, Algorithm: 0x80}: "MS-CHAP", {Protocol: chap, Algorithm: 0x81}: "MS-CHAPv2",
	}[a]
	if !ok {
		return fmt.Sprintf("protocol 0x%04x", a.Protocol)
	}
	return name
}

func milliseconds(seconds *float64) string {
	if seconds == nil {
		return "-"
	}
	return fmt.Sprintf("%.1f ms", *seconds*1000)
}
