package cellular

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"pppq/internal/at"
)

// The states of the SIM that have a meaning here, in the words of AT+CPIN.
const (
	simReady = "READY"
	simPIN   = "SIM PIN"
	simPUK   = "SIM PUK"
)

// Registration is the module's standing with the network, for packet service.
type Registration string

// The states of registration.
const (
	Home          Registration = "home"
	Roaming       Registration = "roaming"
	Refused       Registration = "denied"
	Searching     Registration = "searching"
	NotRegistered Registration = "not registered"
)

// bestFirst ranks the answers for the several kinds of packet service.
var bestFirst = []Registration{Home, Roaming, Refused, Searching, NotRegistered, ""}

// Lost reports whether the module is known to have no packet service.
func (r Registration) Lost() bool { return r != Home && r != Roaming && r != "" }

// registrations gives each <stat> of TS 27.007 §7.2. Those left out, such as
// SMS only and emergency only, carry no data.
var registrations = map[int]Registration{1: Home, 2: Searching, 3: Refused, 5: Roaming, 9: Home, 10: Roaming}

// packetDomains are the registrations for LTE, for 2G and 3G, and for 5G.
var packetDomains = []string{"+CEREG", "+CGREG", "+C5GREG"}

// IsRegistrationLine reports whether an unsolicited line is about registration.
func IsRegistrationLine(line string) bool {
	name, _, _ := strings.Cut(line, ":")
	return slices.Contains(packetDomains, name)
}

// technologies gives each <AcT> of TS 27.007 §7.3. 8 is EC-GSM-IoT there, but
// LTE-M at Quectel, and so is left unknown.
var technologies = []string{"GSM", "GSM", "UMTS", "EDGE", "HSPA", "HSPA", "HSPA", "LTE", "", "NB-IoT", "LTE", "NR", "NR", "LTE+NR"}

// A Reading is what a module says of itself. What is unknown is empty or nil.
type Reading struct {
	// SIM is the answer to AT+CPIN?, such as READY, or the words of its error.
	SIM          string
	Registration Registration
	Operator     string
	Technology   string
	Signal
	// RegistrationLine is the module's own words for Registration.
	RegistrationLine string
}

// Read takes a reading. It changes nothing in the module.
func (m *Modem) Read(ctx context.Context) (Reading, error) {
	var r Reading
	sim, err := m.ask(ctx, "AT+CPIN?")
	r.SIM = simState(sim)
	for _, read := range []func(context.Context, *Reading) error{m.readRegistration, m.readOperator, m.readSignal} {
		if err == nil {
			err = read(ctx, &r)
		}
	}
	if err == nil && m.OnReading != nil {
		m.OnReading(r)
	}
	return r, err
}

func simState(r at.Reply) string {
	const pinRequired, pukRequired = 11, 12
	switch number, words := r.MobileError(); number {
	case pinRequired:
		return simPIN
	case pukRequired:
		return simPUK
	default:
		return cmp.Or(words, r.Last("+CPIN").Text(0))
	}
}

// readRegistration looks at circuit service only if the module tells of no other,
// as a SIM may have voice and be denied data.
func (m *Modem) readRegistration(ctx context.Context, into *Reading) error {
	for _, name := range append(slices.Clone(packetDomains), "+CREG") {
		if into.Registration == Home || into.Registration == Roaming || name == "+CREG" && into.Registration != "" {
			break
		}
		r, err := m.ask(ctx, "AT"+name+"?")
		if err != nil {
			return err
		}
		state, values := parseRegistration(r, name)
		if slices.Index(bestFirst, state) < slices.Index(bestFirst, into.Registration) {
			into.Registration, into.RegistrationLine = state, name+": "+strings.Join(values, ",")
		}
	}
	return nil
}

// parseRegistration picks the answer, <n>,<stat>[,<area>,<cell>...], from among
// unsolicited lines, <stat>[,<area>,<cell>...]. An area has quotes or four digits.
func parseRegistration(r at.Reply, name string) (Registration, at.Values) {
	const highestMode, highestStatus, areaDigits = 7, 11, 4
	for _, v := range slices.Backward(r.Values(name)) {
		_, hasMode := v.Int(0, 0, highestMode)
		status, hasStatus := v.Int(1, 0, highestStatus)
		if hasMode && hasStatus && len(v[1]) < areaDigits {
			return cmp.Or(registrations[status], NotRegistered), v
		}
	}
	return "", nil
}

func (m *Modem) readOperator(ctx context.Context, into *Reading) error {
	r, err := m.ask(ctx, "AT+COPS?")
	v := r.Last("+COPS")
	into.Operator = v.Text(2)
	if n, ok := v.Int(3, 0, len(technologies)-1); ok {
		into.Technology = technologies[n]
	}
	return err
}

// String gives what is known of the network, for a log.
func (r Reading) String() string {
	parts := []string{cmp.Or(string(r.Registration), "registration unknown"), r.Operator, r.Technology}
	if r.RSSI != nil {
		parts = append(parts, fmt.Sprintf("signal %d dBm", *r.RSSI))
	}
	if r.RSRP != nil {
		parts = append(parts, fmt.Sprintf("RSRP %d dBm", *r.RSRP))
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", ")
}
