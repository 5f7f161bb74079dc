package pace

// A frame goes to a radio at the port's speed, so no pace can save one that is much
// larger than the radio's buffer. The sign is that the echo behind such a frame is
// always lost, while echoes by themselves are answered. It takes so many losses, with
// so many answers among them.
const oversizeLosses, oversizeAnswers = 6, 3

type oversize struct {
	passed          int // the largest frame whose echo was answered
	suspect         int
	losses, answers int
	known           int
}

// alike reports whether two sizes are within a quarter of each other.
func alike(a, b int) bool { return 4*max(a, b) <= 5*min(a, b) }

func (o *oversize) watch(answered mark, lost []mark) {
	o.passed = max(o.passed, answered.behind)
	if o.known <= o.passed*5/4 {
		o.known = 0
	}
	before := o.losses
	for _, m := range lost {
		switch {
		case m.alone: // the line loses echoes of any kind
			o.losses, o.answers = 0, 0
		case !m.loaded || m.behind <= o.passed*5/4:
		case alike(m.behind, o.suspect):
			o.losses++
		default:
			o.suspect, o.losses, o.answers = m.behind, 1, 0
		}
	}
	if o.losses <= before {
		return
	}
	o.answers++
	if o.losses >= oversizeLosses && o.answers >= oversizeAnswers {
		o.known = o.suspect
	}
}

// Oversize is the size of a frame that overflows a buffer on the line all by
// itself, or zero if none is known to.
func (p *Pacer) Oversize() int { return p.oversize.known }
