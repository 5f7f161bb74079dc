package dissect

import (
	"fmt"

	"pppq/lcp/fsm"
)

// ccpCodeNames are the codes that CCP adds (RFC 1962 §3.1).
var ccpCodeNames = map[fsm.Code]string{14: "ResetReq", 15: "ResetAck"}

// The options of RFC 1962 §4, and those that came later.
const (
	optPredictor1   = 1
	optPredictor2   = 2
	optMPPE         = 18
	optBSD          = 21
	optDeflateDraft = 24
	optDeflate      = 26
)

func ccpOption(o fsm.Option) string {
	const methodDeflate = 8 // RFC 1979 §3
	isDeflate := len(o.Data) == 2 && o.Data[0]&0x0f == methodDeflate && o.Data[1] == 0
	switch {
	case o.Type == optDeflate && isDeflate:
		return fmt.Sprint("deflate ", o.Data[0]>>4+8)
	case o.Type == optDeflateDraft && isDeflate:
		return fmt.Sprint("deflate(old#) ", o.Data[0]>>4+8)
	case o.Type == optBSD && len(o.Data) == 1:
		return fmt.Sprintf("bsd v%d %d", o.Data[0]>>5, o.Data[0]&0x1f)
	case o.Type == optMPPE && len(o.Data) == 4:
		return fmt.Sprintf("mppe %#x", o.Data)
	case (o.Type == optPredictor1 || o.Type == optPredictor2) && len(o.Data) == 0:
		return fmt.Sprint("predictor ", o.Type)
	}
	return ""
}
