package segment

// The kinds of option.
const (
	endOfOptions  = 0
	noOperation   = 1
	maxSegment    = 2
	windowScale   = 3  // RFC 7323 §2
	sackPermitted = 4  // RFC 2018 §2
	sackBlocks    = 5  // RFC 2018 §3
	timestamps    = 8  // RFC 7323 §3
	fastOpen      = 34 // RFC 7413
	accurateECN0  = 172
	accurateECN1  = 174

	maxScale = 14 // RFC 7323 §2.3
)

// Options is what a segment's options say.
type Options struct {
	// Foreign means that an option is malformed, or of a kind not listed here.
	// Such a header must not be changed: it may be signed (RFC 2385, RFC 5925),
	// or its window shared with other connections (RFC 8684).
	Foreign bool

	MSS           int // 0 if there is none
	Scales        bool
	Scale         uint8
	SACKPermitted bool
	// Received is the end of the highest data that the segment acknowledges,
	// selectively or not.
	Received Seq

	mssAt int
}

// Options reads the segment's options.
func (s Segment) Options() Options {
	o := Options{Received: s.Ack()}
	for at, end := tcpHeader, s.dataOffset(); at < end && s.tcp[at] != endOfOptions; {
		if s.tcp[at] == noOperation {
			at++
			continue
		}
		if at+1 == end || s.tcp[at+1] < 2 || at+int(s.tcp[at+1]) > end {
			o.Foreign = true
			break
		}
		next := at + int(s.tcp[at+1])
		o.read(s.tcp[at], s.tcp[at+2:next], at+2)
		at = next
	}
	return o
}

func (o *Options) read(kind byte, value []byte, at int) {
	switch {
	case kind == maxSegment && len(value) == 2:
		o.MSS, o.mssAt = int(be.Uint16(value)), at
	case kind == windowScale && len(value) == 1:
		o.Scales, o.Scale = true, min(value[0], maxScale)
	case kind == sackPermitted:
		o.SACKPermitted = true
	case kind == sackBlocks && len(value)%8 == 0:
		for ; len(value) > 0; value = value[8:] {
			o.Received = Later(o.Received, Seq(be.Uint32(value[4:])))
		}
	case kind == timestamps, kind == fastOpen, kind == accurateECN0, kind == accurateECN1:
	default:
		o.Foreign = true
	}
}

// SetMSS changes the value of the Maximum Segment Size option, if there is one.
func (s Segment) SetMSS(mss uint16) {
	if at := s.Options().mssAt; at > 0 {
		s.set(at, mss)
	}
}

// OptionsLen is the number of octets that the options take.
func (s Segment) OptionsLen() int { return s.dataOffset() - tcpHeader }
