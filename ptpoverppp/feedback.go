package ptpoverppp

// FeedbackPort is the UDP port on which a receiver is usually asked for what a
// probe collected. It is our choice, and is not registered.
const FeedbackPort = 12300

// The draft leaves feedback to applications (§3.2). A probe grows on its way, so
// a receiver that returned each one unasked would amplify a forged source.
// Instead the sender asks by UDP, and pads its request to the size of the reply.
const (
	kindRequest = 1
	kindReply   = 2

	messageMagic  = "PT"
	messageHeader = 8

	// helloPort names no probe, and so is answered at once.
	helloPort = 0
)

// message is a request or a reply.
type message struct {
	kind uint8
	ttl  uint8  // of the probe as it arrived
	port uint16 // the probe's Destination Port
	size uint16 // of the probe without its IP header
	// body is padding in a request. In a reply it is the probe, or nothing if
	// that is longer than the padding was.
	body []byte
}

func (m message) marshal() []byte {
	b := append([]byte(messageMagic), m.kind, m.ttl)
	return append(be.AppendUint16(be.AppendUint16(b, m.port), m.size), m.body...)
}

func parseMessage(b []byte, kind uint8) (m message, ok bool) {
	if len(b) < messageHeader || string(b[:2]) != messageMagic || b[2] != kind {
		return message{}, false
	}
	return message{kind, b[3], be.Uint16(b[4:]), be.Uint16(b[6:]), b[messageHeader:]}, true
}
