package lcp

import (
	"encoding/binary"
	"time"

	"pppq/lcp/fsm"
)

// Option types (RFC 1661 §6, RFC 1662 §7.1).
const (
	optMRU     = 1
	optACCM    = 2
	optAuth    = 3
	optQuality = 4
	optMagic   = 5
	optPFC     = 7
	optACFC    = 8
)

const (
	defaultMRU  = 1500
	defaultACCM = 0xffffffff
	protocolLCP = 0xc021
	protocolLQR = 0xc025

	periodUnit = 10 * time.Millisecond // RFC 1333 §2.5
)

// Auth is the value of an Authentication-Protocol option. The zero Auth is none.
type Auth struct {
	Protocol uint16
	// Algorithm is CHAP's (RFC 1994 §3), or zero for a protocol without one.
	Algorithm uint8
}

// Options is the contents of one end's Configure-Request: what that end wants
// of the frames that it receives, and of its peer.
type Options struct {
	MRU  int
	ACCM uint32
	// Auth is how the peer must prove who it is.
	Auth Auth
	// LQR asks the peer for Link-Quality-Reports, at most Period apart. A zero
	// Period asks it to answer each report (RFC 1333 §2.5).
	LQR    bool
	Period time.Duration
	// Magic is the end's own Magic-Number, or zero.
	Magic     uint32
	PFC, ACFC bool
}

// Defaults returns the options of an empty request.
func Defaults() Options { return Options{MRU: defaultMRU, ACCM: defaultACCM} }

// Set applies one option, and reports whether it is known and well formed.
func (o *Options) Set(opt fsm.Option) bool {
	be, d := binary.BigEndian, opt.Data
	switch n := len(d); {
	case opt.Type == optMRU && n == 2:
		o.MRU = int(be.Uint16(d))
	case opt.Type == optACCM && n == 4:
		o.ACCM = be.Uint32(d)
	case opt.Type == optAuth && n == 2:
		o.Auth = Auth{Protocol: be.Uint16(d)}
	case opt.Type == optAuth && n == 3:
		o.Auth = Auth{Protocol: be.Uint16(d), Algorithm: d[2]}
	case opt.Type == optQuality && n == 6 && be.Uint16(d) == protocolLQR:
		o.LQR, o.Period = true, time.Duration(be.Uint32(d[2:]))*periodUnit
	case opt.Type == optMagic && n == 4:
		o.Magic = be.Uint32(d)
	case opt.Type == optPFC && n == 0:
		o.PFC = true
	case opt.Type == optACFC && n == 0:
		o.ACFC = true
	default:
		return false
	}
	return true
}

// List returns the options that differ from the defaults (RFC 1661 §5.1).
func (o Options) List() []fsm.Option {
	var list []fsm.Option
	for t, differs := range [...]bool{
		optMRU: o.MRU != defaultMRU, optACCM: o.ACCM != defaultACCM, optAuth: o.Auth != Auth{},
		optQuality: o.LQR, optMagic: o.Magic != 0, optPFC: o.PFC, optACFC: o.ACFC,
	} {
		if differs {
			list = append(list, o.option(uint8(t)))
		}
	}
	return list
}

func (o Options) option(t uint8) fsm.Option {
	be := binary.BigEndian
	var d []byte
	switch t {
	case optMRU:
		d = be.AppendUint16(d, uint16(o.MRU))
	case optACCM:
		d = be.AppendUint32(d, o.ACCM)
	case optAuth:
		d = be.AppendUint16(d, o.Auth.Protocol)
		if o.Auth.Algorithm != 0 {
			d = append(d, o.Auth.Algorithm)
		}
	case optQuality:
		// Round up, as zero has another meaning.
		d = be.AppendUint32(be.AppendUint16(d, protocolLQR), uint32((o.Period+periodUnit-1)/periodUnit))
	case optMagic:
		d = be.AppendUint32(d, o.Magic)
	}
	return fsm.Option{Type: t, Data: d}
}

// ReportTimer returns the longest wait between our reports, given the request
// that the peer acknowledged and the one that we did. Zero means that we only
// answer the peer's reports. ok is false if neither end asked for any.
//
// RFC 1333 §2.7 promises that one end always runs a timer, which is false when
// one asks for zero and the other for nothing. And FreeBSD's ppp may only ever
// answer. So we run a timer unless the peer is bound to.
func ReportTimer(ours, theirs Options) (timer time.Duration, ok bool) {
	peerHasTimer := ours.LQR && ours.Period > 0
	switch {
	case theirs.LQR && (theirs.Period > 0 || peerHasTimer):
		return theirs.Period, true
	case peerHasTimer:
		return ours.Period, true
	case ours.LQR || theirs.LQR:
		return defaultPeriod, true
	}
	return 0, false
}
