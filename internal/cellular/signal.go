package cellular

import (
	"context"
	"math"
	"slices"
	"strings"

	"pppq/internal/at"
)

// Signal is the strength and quality of the serving cell. An unknown figure is nil.
type Signal struct {
	// RSSI and RSRP are in dBm, and RSRQ and SINR in dB.
	RSSI, RSRP *int
	RSRQ, SINR *float64
}

// signalQueries give more than AT+CSQ does. A module has one or two of them.
var signalQueries = []struct {
	command string
	parse   func(at.Reply) Signal
}{
	{"AT+CESQ", parseCESQ},
	{"AT+QCSQ", parseQCSQ},
	{"AT+CPSI?", parseCPSI},
}

func (m *Modem) readSignal(ctx context.Context, into *Reading) error {
	basic, err := m.ask(ctx, "AT+CSQ")
	if err == nil && !basic.OK() {
		basic, err = m.ask(ctx, "AT+CSQ?")
	}
	for i := 0; err == nil && i < len(signalQueries); i++ {
		index := (m.signalQuery + i) % len(signalQueries)
		var r at.Reply
		r, err = m.ask(ctx, signalQueries[index].command)
		into.Signal = signalQueries[index].parse(r)
		if into.Signal != (Signal{}) {
			m.signalQuery = index
			break
		}
	}
	if rssi := parseCSQ(basic); rssi != nil {
		into.RSSI = rssi
	}
	return err
}

// figure returns a field from low to high, plus offset.
func figure(v at.Values, field, low, high, offset int) *int {
	if n, ok := v.Int(field, low, high); ok {
		return new(n + offset)
	}
	return nil
}

func divided(n *int, by float64) *float64 {
	if n == nil {
		return nil
	}
	return new(float64(*n) / by)
}

// parseCSQ reads TS 27.007 §8.5, and Quectel's range for TD-SCDMA.
func parseCSQ(r at.Reply) *int {
	v := r.Last("+CSQ")
	if n, ok := v.Int(0, 0, 31); ok {
		return new(2*n - 113)
	}
	return figure(v, 0, 100, 191, -216)
}

// parseCESQ gives the lower edge of each step of TS 27.007 §8.69.
func parseCESQ(r at.Reply) Signal {
	v := r.Last("+CESQ")
	return Signal{RSSI: figure(v, 0, 0, 63, -111), RSRQ: divided(figure(v, 4, 0, 34, -40), 2), RSRP: figure(v, 5, 0, 97, -141)}
}

// The figures that LTE can report (TS 36.133 §9.1), in dBm and dB.
const (
	lowestRSRP, highestRSRP = -156, -31
	lowestRSRQ, highestRSRQ = -34, 3
)

// parseQCSQ reads Quectel's mode, RSSI, and on LTE also RSRP, SINR and RSRQ.
func parseQCSQ(r at.Reply) (s Signal) {
	v := r.Last("+QCSQ")
	if n, ok := v.Int(1, -140, 140); ok && n != 0 {
		s.RSSI = new(min(n, -n)) // it comes with or without its sign
	}
	if slices.Contains([]string{"LTE", "CAT-M1", "eMTC", "CAT-NB1", "NBIoT"}, v.Text(0)) {
		s.RSRP = figure(v, 2, lowestRSRP, highestRSRP, 0)
		s.SINR = divided(figure(v, 3, 0, 250, -100), 5)
		s.RSRQ = divided(figure(v, 4, lowestRSRQ, highestRSRQ, 0), 1)
	}
	return s
}

// parseCPSI reads SIMCom's line for LTE. Some families give tenths of a dB, which
// only the size of RSRP reveals. Others give indices, which are left unknown, as
// is the SNR, whose scale is not documented.
func parseCPSI(r at.Reply) Signal {
	const rsrq, rsrp, rssi = 10, 11, 12
	for _, v := range r.Values("+CPSI") {
		for _, scale := range []int{1, 10} {
			power := figure(v, rsrp, lowestRSRP*scale, highestRSRP*scale, 0)
			if power == nil || !strings.HasPrefix(v.Text(0), "LTE") {
				continue
			}
			whole := func(n *int) *int {
				if n == nil {
					return nil
				}
				return new(int(math.Round(float64(*n) / float64(scale))))
			}
			return Signal{
				RSRP: whole(power), RSSI: whole(figure(v, rssi, -140*scale, -1, 0)),
				RSRQ: divided(figure(v, rsrq, lowestRSRQ*scale, highestRSRQ*scale, 0), float64(scale)),
			}
		}
	}
	return Signal{}
}
