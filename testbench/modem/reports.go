package modem

import "fmt"

// The module is on LTE in the test network 001-01 (ITU-T E.212).
const (
	cellFields = `"1F00","079D9030",7`
	// rsrpBelowRSSI is the ratio of one reference signal to a loaded 10 MHz channel.
	rsrpBelowRSSI = 28
	rsrqDB        = -10
	sinrDB        = 12
)

// report answers the commands that only read, and sets how they do.
func (t *terminal) report(c command) result {
	m := t.module
	standard := !m.has(Quectel) && !m.has(SIMCom)
	switch {
	case c.name == "+CREG" || c.name == "+CGREG" || c.name == "+CEREG":
		if c.form == "=" {
			t.reporting[c.name] = c.number(0, 0)
		} else {
			t.sayf("%s: %d,%s", c.name, t.reporting[c.name], t.registration(c.name))
		}
	case c.name == "+COPS":
		t.operator(c)
	case c.name == "+CSQ" || c.name == "+CESQ" && standard || c.name == "+QCSQ" && m.has(Quectel) || c.name == "+CPSI" && m.has(SIMCom):
		t.say(c.name + ": " + m.signal(c.name))
	case c.name == "+CPINR" && standard:
		t.sayf("+CPINR: SIM PIN,%d,%d", m.state.PINTries, fullPINTries)
	case c.name == "+QPINC" && m.has(Quectel):
		t.sayf(`+QPINC: "SC",%d,10`, m.state.PINTries)
	case c.name == "+SPIC" && m.has(SIMCom):
		t.sayf("+SPIC: %d,10,3,10", m.state.PINTries)
	default:
		return resultError
	}
	return resultOK
}

// registration gives <stat> and what follows it, for one of the three domains.
func (t *terminal) registration(name string) string {
	m := t.module
	status := m.packetStatus()
	switch {
	case name == "+CREG" && status == statDenied && m.state.Registration == PacketDenied:
		status = statHome
	case name == "+CGREG" && m.registered():
		status = statIdle // many LTE modules are not registered for GPRS
	}
	if t.reporting[name] >= 2 && (status == statHome || status == statRoaming) {
		return fmt.Sprintf("%d,%s", status, cellFields)
	}
	return fmt.Sprint(status)
}

func (t *terminal) reportRegistration() {
	for _, name := range []string{"+CREG", "+CGREG", "+CEREG"} {
		if t.reporting[name] > 0 && !t.online {
			t.say(name + ": " + t.registration(name))
		}
	}
}

func (t *terminal) operator(c command) {
	const setFormatOnly, numeric = 3, 2
	switch {
	case c.form == "=":
		if c.number(0, 0) == setFormatOnly {
			t.operatorForm = c.number(1, 0)
		}
	case !t.module.registered():
		t.say("+COPS: 0")
	case t.operatorForm == numeric:
		t.say(`+COPS: 0,2,"00101",7`)
	default:
		t.sayf(`+COPS: 0,%d,"Test Network",7`, t.operatorForm)
	}
}

var noSignal = map[string]string{
	"+CSQ": "99,99", "+CESQ": "99,99,255,255,255,255", "+QCSQ": `"NOSERVICE"`, "+CPSI": "NO SERVICE,Online",
}

func (m *Module) signal(name string) string {
	rssi := m.state.SignalDBm
	rsrp := rssi - rsrpBelowRSSI
	switch {
	case m.state.RadioOff || rssi < weakestSignalDBm:
		return noSignal[name]
	case name == "+CSQ":
		return fmt.Sprintf("%d,99", min((rssi+113)/2, 31))
	case name == "+CESQ":
		return fmt.Sprintf("99,99,255,255,%d,%d", (rsrqDB+20)*2, min(rsrp+141, 97))
	case name == "+QCSQ":
		return fmt.Sprintf(`"LTE",%d,%d,%d,%d`, -rssi, rsrp, (sinrDB+20)*5, rsrqDB)
	}
	return fmt.Sprintf("LTE,Online,001-01,0x1F00,127766576,101,EUTRAN-BAND3,1800,5,5,%d,%d,%d,%d", rsrqDB*10, rsrp*10, rssi*10, sinrDB)
}
