package trace

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"

	"pppq/hdlc"
	"pppq/internal/escape"
	"pppq/lcp/fsm"
	"pppq/lqm"
)

// Logged is what a debug log says of a frame. The Frame beside it has only the
// protocol, the code, the identifier, and any message or report.
type Logged struct {
	// Text is the log's own, made printable and without secrets.
	Text    string
	Options []string
}

const (
	protocolCCP hdlc.Protocol = 0x80fd
	protocolEAP hdlc.Protocol = 0xc227
)

var (
	loggedFrame = regexp.MustCompile(`\b(sent|rcvd)[ \x{a0}]+\\?\[`)
	loggedCall  = regexp.MustCompile(`\bConnect: \S+ <--> \S+`)
	// syslog shortens repeats, within the line or in one after it.
	repeatsWithin = regexp.MustCompile(`message repeated (\d+) times: \[`)
	repeatsAfter  = regexp.MustCompile(`last message repeated (\d+) time`)

	loggedOption = regexp.MustCompile(`<[^<>]*>`)
	loggedID     = regexp.MustCompile(`\bid=0x([0-9a-f]{1,2})\b`)
	loggedText   = regexp.MustCompile(`"(.*)"`)
	// secrets are what pppd shows with show-password, and always for CHAP.
	secrets = regexp.MustCompile(`(password=)".*|(Response id=\S+ )(?:<[^>]*>?|[0-9a-f]+)|(S=)[0-9A-Fa-f]{40}|(ProtRej id=\S+ c[02] 2[37]) .*`)

	loggedProtocols = map[string]hdlc.Protocol{
		"LCP": hdlc.LCP, "PAP": hdlc.PAP, "CHAP": hdlc.CHAP, "EAP": protocolEAP, "LQR": hdlc.LQR, "IPCP": hdlc.IPCP,
		"IPV6CP": hdlc.IPV6CP, "CCP": protocolCCP, "IP": hdlc.IPv4, "IPv6": hdlc.IPv6, "VSNCP": 0x805b, "repair": 0x805b,
		"ECP": 0x8053, "CBCP": 0xc029, "IPXCP": 0x802b, "Compressed": 0xfd,
	}
	loggedCodes = map[string]fsm.Code{
		"ConfReq": 1, "ConfAck": 2, "ConfNak": 3, "ConfRej": 4, "TermReq": 5, "TermAck": 6, "CodeRej": 7, "ProtRej": 8,
		"EchoReq": 9, "EchoRep": 10, "DiscReq": 11, "Ident": 12, "TimeRem": 13, "ResetReq": 14, "ResetAck": 15,
		"AuthReq": 1, "AuthAck": 2, "AuthNak": 3, "Challenge": 1, "Request": 1, "Response": 2, "Success": 3, "Failure": 4,
	}
)

const (
	maxLogLine = 1 << 20
	// A line that a mail or a forum has wrapped is joined from at most this many.
	maxWrapped = 6
	maxRepeats = 1000
)

// logReader turns the lines of a log into entries.
type logReader struct {
	visit func(Entry)
	last  *Entry // the latest line's, if it was a frame
	// unclosed is a frame's line whose end has not come yet.
	unclosed []string
}

func readLog(in io.Reader, visit func(Entry)) error {
	r := logReader{visit: visit}
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, maxLogLine)
	var offset int64
	for lines.Scan() {
		offset += int64(len(lines.Bytes())) + 1
		for line := range strings.SplitSeq(lines.Text(), "\r") {
			r.take(tidy(line))
		}
	}
	r.flush()
	if lines.Err() != nil {
		return broken(offset, lines.Err())
	}
	return nil
}

func (r *logReader) take(line string) {
	switch {
	case line == "":
		return
	case loggedFrame.MatchString(line):
		r.flush()
	case r.unclosed != nil && len(r.unclosed) < maxWrapped && timeOf(line).IsZero():
		line = strings.TrimLeft(line, "> ") // as a mail quotes it
	default:
		r.flush()
		if m := repeatsAfter.FindStringSubmatch(line); m != nil && r.last != nil {
			r.last.Time = timeOf(line)
			r.repeat(m[1])
		} else if call := loggedCall.FindString(line); call != "" {
			r.visit(Entry{Time: timeOf(line), Call: call})
		}
		r.last = nil
		return
	}
	r.unclosed = append(r.unclosed, line)
	if strings.Contains(strings.Join(r.unclosed, " ")[loggedFrame.FindStringIndex(r.unclosed[0])[1]:], "]") {
		r.flush()
	}
}

func (r *logReader) repeat(count string) {
	n, _ := strconv.Atoi(count)
	for range min(n, maxRepeats) {
		r.visit(*r.last)
	}
}

func (r *logReader) flush() {
	if r.unclosed == nil {
		return
	}
	line := strings.Join(r.unclosed, " ")
	r.unclosed = nil
	m := loggedFrame.FindStringSubmatchIndex(line)
	prefix, body := line[:m[0]], line[m[1]:]
	// A bracket within a quoted message does not end the frame.
	quoted := max(strings.LastIndex(body, `"]`), 0)
	if end := strings.IndexByte(body[quoted:], ']'); end >= 0 {
		body = body[:quoted+end]
	}
	e := loggedEntry(strings.Join(strings.Fields(body), " "))
	e.Time, e.Direction = timeOf(prefix), Received
	if line[m[2]:m[3]] == "sent" {
		e.Direction = Sent
	}
	r.last = &e
	if m := repeatsWithin.FindStringSubmatch(prefix); m != nil {
		r.repeat(m[1])
	} else {
		r.visit(e)
	}
}

// loggedEntry reads what stands between a frame's brackets.
func loggedEntry(body string) Entry {
	body = secrets.ReplaceAllString(body, "$1$2$3$4<hidden>")
	e := Entry{Logged: &Logged{Text: "[" + escape.ASCII(body) + "]"}}
	name, detail, _ := strings.Cut(body, " ")
	var message []byte
	if m := loggedText.FindStringSubmatch(detail); m != nil {
		message = []byte(m[1])
	}
	for kind := hdlc.BadFCS; kind <= hdlc.Aborted; kind++ {
		if strings.HasPrefix(body, kind.String()+",") {
			e.Frame.Kind = kind
			return e
		}
	}
	if name == "text" {
		e.Frame = hdlc.Frame{Kind: hdlc.Text, Data: message}
		return e
	}
	e.Frame.Kind, e.Frame.Protocol = hdlc.Good, protocolNamed(name)
	codeName, rest, _ := strings.Cut(detail, " ")
	p := fsm.Packet{Code: loggedCodes[codeName]}
	if m := loggedID.FindStringSubmatch(detail); m != nil {
		id, _ := strconv.ParseUint(m[1], 16, 8)
		p.ID = uint8(id)
	}
	switch {
	case e.Frame.Protocol == hdlc.LQR:
		e.Frame.Info = loggedReport(detail)
		return e
	case strings.HasPrefix(codeName, "Conf"):
		for _, option := range loggedOption.FindAllString(rest, -1) {
			e.Logged.Options = append(e.Logged.Options, escape.ASCII(option))
		}
	case codeName == "ProtRej":
		_, rejected, _ := strings.Cut(rest, " ")
		p.Data = binary.BigEndian.AppendUint16(nil, uint16(protocolNamed(rejected)))
	case e.Frame.Protocol == hdlc.PAP:
		p.Data = append([]byte{byte(len(message))}, message...)
	default:
		p.Data = message
	}
	e.Frame.Info = p.Append(nil)
	return e
}

// protocolNamed takes a name, a number after "proto=", or the octets of a number.
func protocolNamed(name string) hdlc.Protocol {
	if p, ok := loggedProtocols[name]; ok {
		return p
	}
	digits := strings.ReplaceAll(strings.TrimPrefix(name, "proto=0x"), " ", "")
	if n, err := strconv.ParseUint(digits[:min(len(digits), 4)], 16, 16); err == nil {
		return hdlc.Protocol(n)
	}
	return 0xffff // which no protocol has
}

// loggedReport returns nil unless it is pppqd's line, which has every field.
func loggedReport(detail string) []byte {
	var r lqm.Report
	_, err := fmt.Sscanf(detail, "magic=%v LastOut=%d/%d/%d PeerIn=%d/%d/%d discards=%d errors=%d PeerOut=%d/%d/%d",
		&r.Magic, &r.LastOut.LQRs, &r.LastOut.Packets, &r.LastOut.Octets,
		&r.PeerIn.LQRs, &r.PeerIn.Packets, &r.PeerIn.Octets, &r.PeerIn.Discards, &r.PeerIn.Errors,
		&r.PeerOut.LQRs, &r.PeerOut.Packets, &r.PeerOut.Octets)
	if err != nil {
		return nil
	}
	return r.Append(nil)
}

var (
	isoTime    = regexp.MustCompile(`(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:[.,]\d+)?)(Z|[+-]\d\d:?\d\d)?`)
	syslogTime = regexp.MustCompile(`([A-Z][a-z]{2}) +(\d\d?) (\d\d:\d\d:\d\d(?:\.\d+)?)( 20\d\d\b)?`)
)

// timeOf returns the zero Time for a line with no date. syslog gives no year, so the
// latest is taken that does not lie ahead.
func timeOf(prefix string) time.Time {
	if m := isoTime.FindStringSubmatch(prefix); m != nil {
		layout := time.DateTime
		if m[3] != "" {
			layout += "Z0700"
		}
		t, _ := time.ParseInLocation(layout, m[1]+" "+m[2]+strings.ReplaceAll(m[3], ":", ""), time.Local)
		return plausible(t)
	}
	m := syslogTime.FindStringSubmatch(prefix)
	if m == nil {
		return time.Time{}
	}
	now := time.Now()
	t, _ := time.ParseInLocation("Jan 2 15:04:05 2006", m[1]+" "+m[2]+" "+m[3]+cmp.Or(m[4], fmt.Sprint(" ", now.Year())), time.Local)
	if m[4] == "" && t.After(now.AddDate(0, 0, 1)) {
		t = t.AddDate(-1, 0, 0)
	}
	return plausible(t)
}
