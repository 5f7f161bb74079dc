package quality

import (
	"math"

	"pppq/lqm"
)

// The judge turns each period's evidence into its outcome. It is pure: it knows no
// clock, and sends nothing. RFC 1333 leaves this to us; for the failure detection of its
// §2.9, see Meter.silence and prober.extraReportAt.
//
// The model: each series has an excess, the packets that it has lost beyond the
// limit. A lost packet adds one, each packet sent takes off the limit, and the
// excess never falls below zero. This is Page's cumulative sum. It decides as soon
// as the evidence allows, whether that takes a fraction of a period or many.
//
// While the link is bad the sum runs the other way, as a credit of packets that got
// through. Each success uses up some credit, of every series that has failed.
const (
	// failAbove is the excess that fails a period. It keeps chance from failing a
	// small sample. A failure clears the excess, so that each loss fails one period
	// only. But a series with fewer than sparse samples a period keeps up to afterFailure,
	// so that lasting loss is soon found again.
	failAbove, afterFailure, sparse = 2, 1, 6
	// excusedBy is how many packets in a row excuse one loss, however low the limit.
	excusedBy = 30
	// forgetAfter is the periods without a sample after which an excess lapses.
	forgetAfter = 12

	// A recovery needs so many packets that a line which still lost as much as it did
	// would pass them by a chance of e^-recoveryOdds. But that is at most mostCredit
	// in all, and from leastPerSuccess to mostPerSuccess for each success.
	recoveryOdds                    = 20
	mostCredit                      = 50
	leastPerSuccess, mostPerSuccess = 4, 30
	// creditCap bounds the credit, in successes, so that old luck soon runs out.
	creditCap = 2
	// ratioMemory is roughly how many packets the loss of a bad series is taken over.
	// doubtfulSample good packets are added to it, for caution.
	ratioMemory, doubtfulSample = 200, 5
)

// mostExcess is failAbove, with one more for plentiful one-way packets. They have the
// lowest limit, so chance fails them most often; and they soon settle a doubt.
func mostExcess(s series, fresh sample) float64 {
	if (s == inPackets || s == outPackets) && fresh.sent >= sparse {
		return failAbove + 1
	}
	return failAbove
}

// rules are the settings that the judge applies.
type rules struct {
	maxLoss float64
	// window is the policy's N, and recoverK the successes that a recovery needs.
	window, recoverK int
}

// limit is the loss that a series may have. A round trip has two chances to lose.
func (r rules) limit(s series) float64 {
	if s >= bareEchoes {
		return 1 - (1-r.maxLoss)*(1-r.maxLoss)
	}
	return r.maxLoss
}

// evidence is all that one period has shown.
type evidence struct {
	samples samples
	// fault, if set, fails the period whatever the samples say, as silence does.
	fault *Fault
	// measured means that some source measured the path in this period.
	measured bool
	// overdue means that an answer is missing, so the samples are not complete.
	overdue bool
	// conclusive means that a period without a fault needs no samples to succeed.
	conclusive bool
}

type judge struct {
	bad      bool
	accounts [seriesCount]account
}

// account is the judge's memory of one series.
type account struct {
	excess float64
	run    sample // what has built up the excess, or since the last outcome while bad
	unseen int    // periods since the last sample
	// suspect is the periods for which a failure keeps the series under watch.
	suspect int

	// failed means that it must show a recovery, for which it has so much credit.
	failed bool
	credit float64
	// history is its samples up to its last failure, and streak those since.
	history, streak sample
}

// setBad tells the judge of a change of verdict.
func (j *judge) setBad(bad bool) {
	j.bad = bad
	for i, a := range j.accounts {
		j.accounts[i] = account{}
		if bad && a.suspect > 0 {
			j.accounts[i] = account{failed: true, history: a.history}
		}
	}
}

// endPeriod returns the outcome of a period, and for a failure its fault.
func (j *judge) endPeriod(r rules, e evidence) (lqm.Outcome, *Fault) {
	var fault *Fault
	for s := range seriesCount {
		a := &j.accounts[s]
		a.suspect = max(0, a.suspect-1)
		if e.fault == nil && a.take(e.samples[s], r.limit(s), mostExcess(s, e.samples[s]), j.bad) {
			fault = fault.merge(describe(s, a.run))
			j.noteFailure(r, s)
		}
	}
	if e.fault != nil {
		fault = e.fault
		j.noteFailure(r, seriesOfSilence(fault))
	}
	switch {
	case fault != nil:
		j.startAfresh(&e.samples)
		return lqm.Failure, fault
	case j.bad && (e.conclusive && !e.overdue || j.spendCredit(r, e.samples)):
		return lqm.Success, nil
	case !j.bad && !e.overdue && e.measured && !j.anyExcess():
		return lqm.Success, nil
	}
	return lqm.NoEvidence, nil
}

// take adds a period's sample, and reports whether the series now fails.
func (a *account) take(s sample, limit, mostExcess float64, bad bool) (fails bool) {
	if s.sent == 0 && s.lost == 0 {
		a.unseen++
		if a.unseen >= forgetAfter && !bad {
			a.excess, a.run = 0, sample{}
		}
		return false
	}
	a.unseen = 0
	a.run.add(s)
	a.streak.add(s)
	if bad {
		a.credit = a.creditWith(s, limit)
		return -a.credit*max(limit, leastLimit) > afterFailure+epsilon
	}
	a.excess = a.excessWith(s, limit)
	if a.excess == 0 {
		a.run = sample{}
		if a.suspect == 0 {
			a.history, a.streak = sample{}, sample{}
		}
	}
	return a.excess > mostExcess+epsilon
}

const (
	epsilon    = 1e-9  // keeps rounding from deciding a tie
	leastLimit = 0.001 // stands in for a limit of zero, where that would divide
)

func (a *account) excessWith(s sample, limit float64) float64 {
	allowed := limit * s.sent
	if s.lost == 0 {
		allowed = max(allowed, s.sent/excusedBy)
	}
	if excess := a.excess + s.lost - allowed; excess > epsilon {
		return excess
	}
	return 0
}

// creditWith counts in packets: at the limit, losses cancel all that got through.
func (a *account) creditWith(s sample, limit float64) float64 {
	return a.credit + s.sent - s.lost/max(limit, leastLimit)
}

func (j *judge) noteFailure(r rules, s series) {
	a := &j.accounts[s]
	a.suspect, a.failed = r.window, a.failed || j.bad
	fading := ratioMemory / (ratioMemory + a.streak.sent)
	a.history = sample{sent: a.history.sent*fading + a.streak.sent, lost: a.history.lost*fading + a.streak.lost}
	a.streak = sample{}
}

// startAfresh makes sure that no later period fails for the same loss.
func (j *judge) startAfresh(fresh *samples) {
	for s := range j.accounts {
		a := &j.accounts[s]
		a.excess, a.credit, a.run = min(a.excess, afterFailure), 0, sample{}
		if fresh[s].sent >= sparse {
			a.excess = 0
		}
	}
}

func (j *judge) anyExcess() bool {
	for _, a := range j.accounts {
		if a.excess > 0 {
			return true
		}
	}
	return false
}

// seriesOfSilence is the series that must show the end of a fault without a sample.
func seriesOfSilence(f *Fault) series {
	switch {
	case f.Direction == Beyond && f.Kind == Silence:
		return pings
	case f.Direction == In:
		return inPackets
	}
	return outPackets
}

// mustRecover reports whether a bad link has yet to prove a series. If none has
// failed, as under a plugin's policy, any packets will do.
func (j *judge) mustRecover(s series) bool {
	if j.accounts[s].failed {
		return true
	}
	for _, a := range j.accounts {
		if a.failed {
			return false
		}
	}
	return s == outPackets
}

// creditPerSuccess is how many packets of a series one success takes.
func (j *judge) creditPerSuccess(r rules, s series) float64 {
	// A sample that ends at a failure looks worse than the line is, above all a small one.
	history := j.accounts[s].history
	ratio := history.lost / (max(history.sent, history.lost) + doubtfulSample)
	total := min(mostCredit, recoveryOdds/-math.Log1p(-max(ratio, epsilon)))
	return max(leastPerSuccess, min(total/float64(r.recoverK), mostPerSuccess))
}

// shortfall is how many more packets a series needs for the next success, given
// the samples so far in this period. It is negative if there is credit to spare.
func (j *judge) shortfall(r rules, s series, soFar *samples) float64 {
	if !j.mustRecover(s) {
		return math.Inf(-1)
	}
	credit := func(s series) float64 { return j.accounts[s].creditWith(soFar[s], r.limit(s)) }
	return j.creditPerSuccess(r, s) - max(credit(s), min(credit(substitutes[s][0]), credit(substitutes[s][1]))) - epsilon
}

// spendCredit reports whether a bad link has earned a success, and takes its price.
func (j *judge) spendCredit(r rules, fresh samples) bool {
	earned, price := true, [seriesCount]float64{}
	for s := range seriesCount {
		earned = earned && j.shortfall(r, s, &samples{}) <= 0 && fresh[s].lost <= r.limit(s)*fresh[s].sent+epsilon
		price[s] = max(price[s], leastPerSuccess)
		if j.mustRecover(s) {
			need := j.creditPerSuccess(r, s)
			for _, payer := range [...]series{s, substitutes[s][0], substitutes[s][1]} {
				price[payer] = max(price[payer], need)
			}
		}
	}
	for s := range j.accounts {
		a := &j.accounts[s]
		a.credit = min(a.credit, creditCap*price[s])
		if earned {
			a.credit, a.run = max(0, a.credit-price[s]), sample{}
		}
	}
	return earned
}

// inDoubt reports whether a link that is not bad needs more samples of a series,
// given those so far in this period.
func (j *judge) inDoubt(r rules, s series, soFar *samples) bool {
	a := &j.accounts[s]
	return a.suspect > 0 || a.excessWith(soFar[s], r.limit(s)) > 0
}

// hasFailed reports whether the samples so far already fail this period on a bad link.
func (j *judge) hasFailed(r rules, s series, soFar *samples) bool {
	limit := max(r.limit(s), leastLimit)
	return -j.accounts[s].creditWith(soFar[s], limit)*limit > afterFailure+epsilon
}
