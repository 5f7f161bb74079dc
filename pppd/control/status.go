package control

import (
	"net/netip"
	"time"
)

// Status is one link as its daemon sees it. In JSON, an unknown figure is
// null, durations are seconds and ratios run from 0 to 1.
type Status struct {
	Interface string `json:"interface"`
	Device    string `json:"device"`
	PID       int    `json:"pid"`
	Phase     Phase  `json:"phase"`
	// Since is when LCP first opened on this call. The totals start there.
	Since *time.Time `json:"since"`
	// Cause is why the last call ended.
	Cause *string `json:"cause"`

	Local   *netip.Addr  `json:"local"`
	Remote  *netip.Addr  `json:"remote"`
	Local6  *netip.Addr  `json:"local6"`
	Remote6 *netip.Addr  `json:"remote6"`
	DNS     []netip.Addr `json:"dns"`
	// PeerName is the name that the peer proved. It is the peer's own text.
	PeerName *string `json:"peer_name"`
	MTU      *int    `json:"mtu"`
	// Speed is the port's speed in baud, or the configured line rate.
	Speed *int `json:"speed"`
	// Rate is the true outbound rate in baud, learnt while data filled the line.
	Rate *int `json:"rate"`

	Quality Quality `json:"quality"`
	// Fault is why the latest period failed, while quality is bad. FaultText says it in words.
	Fault     *Fault  `json:"fault"`
	FaultText *string `json:"fault_text"`
	Source    Source  `json:"source"`
	Policy    *Policy `json:"policy"`
	// Period is the length of a policy period.
	Period *float64 `json:"period"`
	// Window is the outcome of the last N periods with evidence since quality
	// last changed, oldest first.
	Window []Outcome `json:"window"`

	In  Direction `json:"in"`
	Out Direction `json:"out"`
	// RoundTrip comes from LCP Echo, and Ping from lqm-ping.
	RoundTrip *RoundTrip `json:"round_trip"`
	Ping      *RoundTrip `json:"ping"`
	// Measuring is what the echoes, pings and extra reports cost.
	Measuring *Measuring `json:"measuring"`
	// QueueDrops counts packets that never reached the line because our queue
	// was full or too slow. They are not line loss.
	QueueDrops uint64 `json:"queue_drops"`
	// DecompressionDrops counts packets that arrived whole, but that VJ or Deflate
	// could not expand, as after a lost one. They are not line loss either. It is
	// nil under a shim, where pppd does the expanding.
	DecompressionDrops *uint64 `json:"decompression_drops"`
	// Drops counts the other packets that this end did not pass on.
	Drops Drops `json:"drops"`
	// BitErrorRate is estimated from recent loss, taking errors as independent.
	// BestMTU is the MTU that would carry the most TCP payload at that rate.
	BitErrorRate *float64 `json:"bit_error_rate"`
	BestMTU      *int     `json:"best_mtu"`

	// Modem is nil unless the daemon itself talks to a cellular module.
	Modem *Modem `json:"modem"`
	// FailedCalls counts the calls that ended in failure since the daemon started, by
	// cause, and RecoverySteps the remedies that it took, by step.
	FailedCalls   map[string]uint64 `json:"failed_calls"`
	RecoverySteps map[string]uint64 `json:"recovery_steps"`

	// Repair is nil unless the two ends have agreed on it.
	Repair *Repair `json:"repair"`

	MIB     *MIB     `json:"rfc1471"`
	History []Record `json:"history"`
}

// Measuring is what this end sends in order to measure: echoes, replies to the peer's
// echoes, pings, and reports beyond those that were agreed.
type Measuring struct {
	// Octets is the total for the call, as on the line.
	Octets uint64 `json:"octets"`
	// Share is the part of the outbound line that it took in the last period.
	Share *float64 `json:"share"`
	// ProbeSize is the size that a padded echo would have now.
	ProbeSize *int `json:"probe_size"`
}

// Drops counts packets that this end dropped, by reason. None of them is line loss.
type Drops struct {
	// TooBig packets exceeded the MTU.
	TooBig uint64 `json:"too_big"`
	// NotOpen packets were of a protocol that was not open.
	NotOpen uint64 `json:"not_open"`
	// Suspended packets, in either direction, met the action suspend.
	Suspended uint64 `json:"suspended"`
	// Refused packets arrived, but the host would not take them.
	Refused uint64 `json:"refused"`
	// Control packets found their queue full, as the line was not taking them.
	Control uint64 `json:"control"`
}

// Policy is the settings by which a link is judged.
type Policy struct {
	K        int     `json:"k"`
	N        int     `json:"n"`
	RecoverK int     `json:"recover_k"`
	RecoverN int     `json:"recover_n"`
	MaxLoss  float64 `json:"max_loss"`
	Action   string  `json:"action"`
}

// Phase is a phase of RFC 1661 §3.2.
type Phase string

// The phases, in the order in which a call passes through them.
const (
	PhaseDead         Phase = "dead"
	PhaseEstablish    Phase = "establish"
	PhaseAuthenticate Phase = "authenticate"
	PhaseNetwork      Phase = "network"
	PhaseTerminate    Phase = "terminate"
)

// Quality is the policy's verdict on a link.
type Quality string

// The verdicts.
const (
	QualityUnknown Quality = "unknown"
	QualityGood    Quality = "good"
	QualityBad     Quality = "bad"
)

// Source says where a link's loss figures come from.
type Source string

// The sources, best first.
const (
	SourceLQR  Source = "lqr"
	SourceEcho Source = "echo"
	SourceNone Source = "none"
)

// Outcome is how a policy period ended.
type Outcome string

// The outcomes. A period with no evidence does not enter the window.
const (
	OutcomeSuccess    Outcome = "success"
	OutcomeFailure    Outcome = "failure"
	OutcomeNoEvidence Outcome = "no-evidence"
)

// Direction holds the figures for one direction of the line.
type Direction struct {
	// Packets and Octets are what this end sent, or received intact, counted as
	// in RFC 1333 §2.3. WireOctets includes escapes, flags and damaged frames.
	Packets    uint64 `json:"packets"`
	Octets     uint64 `json:"octets"`
	WireOctets uint64 `json:"wire_octets"`
	// Errors and Discards are the receiver's counts of damaged frames and of
	// frames that it had no room for. The loss figures already include them.
	Errors   *uint64 `json:"errors"`
	Discards *uint64 `json:"discards"`

	// The rest comes from Link-Quality-Reports, from the first to the latest.
	PacketsSent *int64   `json:"packets_sent"`
	PacketsLost *int64   `json:"packets_lost"`
	OctetsSent  *int64   `json:"octets_sent"`
	OctetsLost  *int64   `json:"octets_lost"`
	ReportsSent *int64   `json:"reports_sent"`
	ReportsLost *int64   `json:"reports_lost"`
	LossRatio   *float64 `json:"loss_ratio"`
	// Inconsistent means that the two ends count differently, so that the
	// octet figures, and any negative loss, are not to be trusted.
	Inconsistent bool `json:"inconsistent"`
}

// RoundTrip holds the figures for echoes whose fate is known.
type RoundTrip struct {
	Sent      int64    `json:"sent"`
	Lost      int64    `json:"lost"`
	LossRatio *float64 `json:"loss_ratio"`
	// Overdue is how many more have gone unanswered since the last answer. From two
	// on, that is an outage: LossRatio then includes them, and Delay and Jitter are nil.
	// Of periods, only those that failed for silence have it.
	Overdue int `json:"overdue,omitzero"`
	// Delay is the smoothed round-trip time of small echoes, and Jitter the
	// smoothed difference between successive ones.
	Delay    *float64 `json:"delay"`
	MinDelay *float64 `json:"min_delay"`
	MaxDelay *float64 `json:"max_delay"`
	Jitter   *float64 `json:"jitter"`
}

// MIB holds the link-quality objects of RFC 1471 §4.2 and §4.3, under their
// own names. Periods are in hundredths of a second, as there.
type MIB struct {
	Quality      string `json:"pppLqrQuality"`
	InGoodOctets uint32 `json:"pppLqrInGoodOctets"`
	LocalPeriod  *int64 `json:"pppLqrLocalPeriod"`
	RemotePeriod *int64 `json:"pppLqrRemotePeriod"`
	OutLQRs      uint32 `json:"pppLqrOutLQRs"`
	InLQRs       uint32 `json:"pppLqrInLQRs"`
	ConfigPeriod int64  `json:"pppLqrConfigPeriod"`
	ConfigStatus string `json:"pppLqrConfigStatus"`
	// LastReceived is 68 octets in hexadecimal: the report and its SaveIn fields.
	LastReceived *string `json:"pppLqrExtnsLastReceivedLqrPacket"`
}

// Record is one entry of a link's history: a period or an event.
type Record struct {
	Time time.Time `json:"time"`
	Kind Kind      `json:"kind"`
	// Quality is the verdict after this record.
	Quality Quality `json:"quality"`
	// Text says what happened, in words for a technician. Periods have none.
	Text string `json:"text,omitempty"`
	// Period is set for KindPeriod, and for KindQuality, where it is the
	// period that decided the change.
	Period *Period `json:"period,omitempty"`
	// Failure is set for the KindDown of a call that failed, and Step for
	// KindRecovery. They are keys of Status.FailedCalls and Status.RecoverySteps.
	Failure string `json:"failure,omitempty"`
	Step    string `json:"step,omitempty"`
}

// Kind tells records apart.
type Kind string

// The kinds of record.
const (
	KindPeriod  Kind = "period"
	KindQuality Kind = "quality" // the verdict changed
	KindUp      Kind = "up"      // LCP opened
	KindDown    Kind = "down"    // the call ended; Text is the cause
	KindSource  Kind = "source"  // the source of the figures changed

	KindModem    Kind = "modem"    // the module lost or regained its registration
	KindRecovery Kind = "recovery" // the daemon took a remedy
)

// Period is what one policy period showed.
type Period struct {
	Duration float64 `json:"duration"`
	Source   Source  `json:"source"`
	Outcome  Outcome `json:"outcome"`
	// Fault is set when the outcome is a failure.
	Fault *Fault `json:"fault"`
	// These count this period alone.
	In        Direction  `json:"in"`
	Out       Direction  `json:"out"`
	RoundTrip *RoundTrip `json:"round_trip"`
	Ping      *RoundTrip `json:"ping"`
	// Modem is the latest reading, with cmux or at-port.
	Modem      *Modem  `json:"modem,omitempty"`
	QueueDrops uint64  `json:"queue_drops"`
	Repair     *Repair `json:"repair"`
	// Probes is filled in by the daemon.
	Probes *Probes `json:"probes"`
}

// Probes is the part of a period's octets that were LCP echoes and Link-Quality-Reports.
type Probes struct {
	InOctets  uint64 `json:"in_octets"`
	OutOctets uint64 `json:"out_octets"`
}

// Fault is why a period failed.
type Fault struct {
	// Direction is "in", "out", "both", "round-trip" when echoes cannot tell,
	// "beyond" for the way from the peer onwards, or "host" for our own interface.
	Direction string `json:"direction"`
	// Kind is "silence", "damage", "overflow" (of a buffer on the line),
	// "congestion" (in the receiver), "decompression", "repeats" (by repair),
	// "unregistered" (the modem), "unusable" (the interface), or "loss" when frames
	// vanished and no counter says why.
	Kind string `json:"kind"`
	// Sent and Lost are the sample that failed. Some kinds have none.
	Sent *int64 `json:"sent"`
	Lost *int64 `json:"lost"`
}
