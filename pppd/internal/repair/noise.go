package repair

import "math"

const (
	// fragmentOverhead is what each fragment costs on the line.
	fragmentOverhead = framingLen + fragmentHeaderLen

	// The estimate forgets a little with each fragment, so that it follows a line
	// that clears, and more with each loss, so that it follows one that turns bad.
	keepPerFragment = 1 - 1.0/200
	keepPerLoss     = 1 - 1.0/16

	// A run without loss that is unlikelyRun times the mean comes by chance once in
	// 150 times, so a longer one lowers the estimate at once.
	unlikelyRun = 5

	// Above noticeableLoss, as a chance for each octet, it is worth a poll to learn of
	// a loss early.
	noticeableLoss = 2e-5
)

// noise estimates the chance that the line damages an octet. The model is that
// each octet is at the same risk, so the estimate is the losses over the octets
// that were exposed. A lost fragment was exposed, on average, for half its length.
type noise struct {
	losses, exposed float64
	unbroken        float64 // octets since the last loss
}

func (n *noise) add(octets int, arrived bool) {
	if arrived {
		n.losses, n.exposed = n.losses*keepPerFragment, n.exposed*keepPerFragment+float64(octets)
		n.unbroken += float64(octets)
		n.losses = min(n.losses, unlikelyRun*n.exposed/n.unbroken)
		return
	}
	n.losses, n.exposed = n.losses*keepPerLoss+1, n.exposed*keepPerLoss+float64(octets)/2
	n.unbroken = 0
}

func (n *noise) perOctet() float64 { return n.losses / max(n.exposed, 1) }

// bestSize is the data in a fragment, up to limit, that gets the most through. It
// maximises s/(s+h) * exp(-p(s+h)) for overhead h and loss p.
func (n *noise) bestSize(limit int) int {
	const h = float64(fragmentOverhead)
	p := max(n.perOctet(), 1e-12)
	return int(min(math.Sqrt(h*h/4+h/p)-h/2, float64(limit)))
}

// frameLoss is the chance that a frame is lost.
func (n *noise) frameLoss(octets int) float64 { return -math.Expm1(-n.perOctet() * float64(octets)) }

// efficiency is the share of the line that carries new data in fragments of a size.
func (n *noise) efficiency(size int) float64 {
	octets := size + fragmentOverhead
	return float64(size) / float64(octets) * (1 - n.frameLoss(octets))
}
