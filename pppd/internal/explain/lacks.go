package explain

import (
	"slices"
	"strings"

	"pppq/lcp/fsm"
)

// AsksForMPPE reports whether a packet of CCP asks for encryption (RFC 3078 §2).
func AsksForMPPE(p fsm.Packet) bool {
	const optMPPE, keySizes = 18, 0xe0
	options, _ := fsm.ParseOptions(p.Data)
	return p.Code == fsm.ConfigureRequest && slices.ContainsFunc(options, func(o fsm.Option) bool {
		return o.Type == optMPPE && len(o.Data) == 4 && o.Data[3]&keySizes != 0
	})
}

// lackedMethod names the method of an Authentication-Protocol option if pppd has it
// and we do not, and else returns "".
func lackedMethod(o fsm.Option) string {
	return map[string]string{"\xc2\x27": "EAP", "\xc2\x23\x80": "MS-CHAP version 1"}[string(o.Data)]
}

// lack returns the cause again if the peer wants something that we lack, and else nil.
func lack(f Facts, c *Cause) *Cause {
	const keepPppd = ", or keep pppd for this link"
	switch {
	case c.Reason == Requested || c.Reason == Loopback:
	case strings.Contains(c.Text, "MPPE") || f.Networks.AskedMPPE && !f.served():
		return &Cause{c.Reason, c.Text + "; the peer wants MPPE, which pppq lacks", "make encryption optional at the peer" + keepPppd}
	case f.Client == nil && f.Heard.lackedMethod != "" && !f.served():
		return &Cause{
			c.Reason, c.Text + "; the peer asks for " + f.Heard.lackedMethod + ", which pppq lacks",
			"allow PAP, CHAP or MS-CHAPv2 at the peer and give user and password" + keepPppd,
		}
	}
	return nil
}
