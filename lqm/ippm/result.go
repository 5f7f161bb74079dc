package ippm

// Result holds the metrics of a sample. Times are in seconds and ratios run
// from 0 to 1. What is undefined, as for an empty sample, is nil.
//
// The lists that name single packets are filled by [Analyze] alone, as they
// grow with the stream.
type Result struct {
	// Sent is the sum of Received, Lost and Undetermined, which is 0 unless
	// [Result.Recount] sets it. Duplicates are further copies, which take no part
	// in any other figure (RFC 4737 §3.6).
	Sent         int64 `json:"sent"`
	Received     int64 `json:"received"`
	Lost         int64 `json:"lost"`
	Undetermined int64 `json:"undetermined"`
	Duplicates   int64 `json:"duplicates"`
	// Late counts the packets that arrived after the threshold, and so are lost.
	Late int64 `json:"late"`
	// Skipped counts the message numbers that are taken as never sent.
	Skipped int64 `json:"skipped"`

	// LossRatio is RFC 2680's average. LossInterval is its 95% Wilson score
	// interval, which takes losses to be independent.
	LossRatio    *float64     `json:"loss_ratio"`
	LossInterval *[2]float64  `json:"loss_interval"`
	LossPattern  *LossPattern `json:"loss_pattern"`
	LostPackets  []LostPacket `json:"lost_packets"`

	// Delay covers the packets that arrived, and IPDV successive pairs of them.
	Delay *Delay `json:"delay"`
	IPDV  *Delay `json:"ipdv"`

	Reordered int64 `json:"reordered"`
	// ReorderedRatio is over packets received (RFC 4737 §4.1), and
	// DraftReorderedRatio over packets sent (draft §5.2.4).
	ReorderedRatio      *float64      `json:"reordered_ratio"`
	DraftReorderedRatio *float64      `json:"draft_reordered_ratio"`
	NReordering         []NReordering `json:"n_reordering"`
	// These sum up the fields of ReorderedPacket that have the same names.
	Extent          *Distribution `json:"extent"`
	LateTime        *Distribution `json:"late_time"`
	ByteOffset      *Distribution `json:"byte_offset"`
	DraftByteOffset *Distribution `json:"draft_byte_offset"`
	// Gap and GapTime lie between successive Discontinuities.
	Gap      *Distribution `json:"gap"`
	GapTime  *Distribution `json:"gap_time"`
	FreeRuns FreeRuns      `json:"free_runs"`

	Discontinuities  []Discontinuity   `json:"discontinuities"`
	ReorderedPackets []ReorderedPacket `json:"reordered_packets"`
}

// LossPattern holds the statistics of RFC 3357 §6.
type LossPattern struct {
	// Periods counts the unbroken runs of lost packets.
	Periods      int64         `json:"periods"`
	PeriodLength *Distribution `json:"period_length"`
	// InterPeriod is the distance from a period's last loss to the next's first.
	InterPeriod *Distribution `json:"inter_period"`
	// Distance is that from each loss but the first to the one before it.
	Distance *Distribution `json:"distance"`
}

// LostPacket is a loss with its distance and period (RFC 3357 §5.4).
type LostPacket struct {
	Seq      int64    `json:"seq"`
	Sent     *float64 `json:"sent"`
	Distance int64    `json:"distance"`
	Period   int64    `json:"period"`
}

// Delay sums up delays, or their differences.
type Delay struct {
	Count  int64   `json:"count"`
	Min    float64 `json:"min"`
	Mean   float64 `json:"mean"`
	Max    float64 `json:"max"`
	StdDev float64 `json:"std_dev"`
	// The percentiles (RFC 2330 §11.3) come from Analyze alone.
	Median *float64 `json:"median"`
	P95    *float64 `json:"p95"`
	P99    *float64 `json:"p99"`
}

// ReorderedPacket is a packet that failed the non-reversing order test.
type ReorderedPacket struct {
	Seq int64 `json:"seq"`
	// Position is its place among the arrivals, from 1.
	Position int64 `json:"position"`
	// Extent (RFC 4737 §4.2) is the draft's Position Offset.
	Extent int64 `json:"extent"`
	// MaxN is the largest n for which it is n-reordered (§5.3), which may be 0.
	MaxN int64 `json:"max_n"`
	// ByteOffset sums the earlier arrivals that were sent after it (§4.4).
	// DraftByteOffset sums all from the discontinuity to this one, inclusive,
	// which is the reading that gives the figure in the draft's §7.
	ByteOffset      int64   `json:"byte_offset"`
	DraftByteOffset int64   `json:"draft_byte_offset"`
	LateTime        float64 `json:"late_time"`
}

// NReordering counts the packets that came straight after N later ones.
type NReordering struct {
	N     int64 `json:"n"`
	Count int64 `json:"count"`
	// Degree is over packets received (RFC 4737 §5.3), and DraftDegree over
	// packets sent less N (draft §5.1).
	Degree      float64 `json:"degree"`
	DraftDegree float64 `json:"draft_degree"`
}

// Discontinuity is the first arrival to have overtaken some reordered packet
// (RFC 4737 §4.5). The gaps of the first one are 0.
type Discontinuity struct {
	Seq      int64   `json:"seq"`
	Position int64   `json:"position"`
	Gap      int64   `json:"gap"`
	GapTime  float64 `json:"gap_time"`
}

// FreeRuns holds the counters of RFC 4737 §4.6 under their own names: packets,
// runs, packets in order, and the sum of the runs' squares. As there, the run
// that is still Open counts in A but not in X or Q.
type FreeRuns struct {
	P    int64 `json:"p"`
	X    int64 `json:"x"`
	A    int64 `json:"a"`
	Q    int64 `json:"q"`
	Open int64 `json:"open_run"`
	// Mean is A/X.
	Mean *float64 `json:"mean"`
}

// Distribution sums up the values of an offset or a distance.
type Distribution struct {
	Count int64   `json:"count"`
	Min   float64 `json:"min"`
	Mean  float64 `json:"mean"`
	Max   float64 `json:"max"`
	// Histogram has a bin for each value of the leading digit: 1, 2, … 9, 10,
	// 20, … Empty bins are left out.
	Histogram []Bin `json:"histogram"`
}

// Bin counts the values that are at least From, and less than To.
type Bin struct {
	From  float64 `json:"from"`
	To    float64 `json:"to"`
	Count int64   `json:"count"`
}

// Recount corrects the totals when it is known how many packets were sent and
// lost, but not which. The fate of some may be undetermined: they count as
// neither received nor lost, leave LossRatio undefined and widen LossInterval.
func (r *Result) Recount(sent, lost, undetermined int64) {
	if lost != r.Lost || undetermined > 0 {
		r.LossPattern, r.LostPackets = nil, nil
		if lost+undetermined == 0 {
			r.LossPattern, r.LostPackets = &LossPattern{}, []LostPacket{}
		}
	}
	r.Sent, r.Received, r.Lost, r.Undetermined = sent, sent-lost-undetermined, lost, undetermined
	r.LossRatio, r.LossInterval = nil, nil
	if undetermined == 0 {
		r.LossRatio = ratio(lost, sent)
	}
	if sent > 0 {
		r.LossInterval = &[2]float64{wilson(lost, sent)[0], wilson(lost+undetermined, sent)[1]}
	}
	r.DraftReorderedRatio = ratio(r.Reordered, sent)
	for i, n := range r.NReordering {
		r.NReordering[i].DraftDegree = float64(n.Count) / float64(sent-n.N)
	}
}
