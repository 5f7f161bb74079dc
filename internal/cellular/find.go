package cellular

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"pppq/internal/at"
	"pppq/internal/cmux"
	"pppq/serialio/chat"
)

const (
	// FindTime is how long a module gets to answer. It leaves room, within 30 s, to
	// give up a multiplexer first.
	FindTime = 20 * time.Second
	// probeTime is the wait for the answer to a bare AT.
	probeTime = time.Second
	// FrameSize is the N1 that we ask a multiplexer for: the most whose length
	// fits one octet.
	FrameSize = 127
)

// bootLines are what modules print as they start.
var bootLines = []string{"RDY", "START", "^SYSSTART", "+SYSSTART", "*ATREADY: 1", "+CFUN: 1", "Ready"}

// IsBootLine reports whether a module prints this line as it starts.
func IsBootLine(line string) bool { return slices.Contains(bootLines, line) }

// Find brings a module to command mode from whatever state it was left in: in a
// call, multiplexed, at an SMS prompt, or booting. It returns that state in
// words, or "" for a module that answered at once.
func Find(ctx context.Context, c *at.Channel) (was string, err error) {
	search, cancel := context.WithTimeout(ctx, FindTime)
	defer cancel()
	f := finder{channel: c}
	was, err = f.run(search)
	switch {
	case ctx.Err() != nil:
		return "", ctx.Err()
	case err == nil || search.Err() == nil:
		return was, err
	case f.bootLine != "":
		return "", &Failure{Rebooting, "The modem starts, and does not get as far as answering", f.bootLine, "check that its supply can give its peak current"}
	}
	return "", silence("AT within " + FindTime.String())
}

type finder struct {
	channel  *at.Channel
	bootLine string // the last one seen
}

func (f *finder) run(ctx context.Context) (was string, err error) {
	const escape = 0x1b // leaves the prompt of AT+CMGS
	closeDown := cmux.CloseDown()
	remedies := []struct {
		state string
		apply func() error
	}{
		{"", func() error { return nil }},
		{"", func() error { return f.channel.Send(ctx, []byte{escape}, probeTime) }},
		{"multiplexed", func() error { return f.channel.Send(ctx, closeDown, probeTime) }},
		{"in data mode", func() error {
			_, _ = chat.Recover(ctx, f.channel.Line) // the probe that follows tells how it went
			return nil
		}},
	}
	for round := 0; ; round++ {
		for _, remedy := range remedies {
			if err := remedy.apply(); err != nil && !errors.Is(err, at.ErrSilent) {
				return "", err
			}
			err := f.probe(ctx)
			switch {
			case errors.Is(err, at.ErrSilent):
			case round > 0 || f.bootLine != "":
				return "slow to answer, as when it boots", err
			default:
				return remedy.state, err
			}
		}
		// Not at first, as spare flags put some multiplexers out of step.
		closeDown = append(cmux.Padding(FrameSize), cmux.CloseDown()...)
	}
}

// probe takes any result as an answer: a module says ERROR to the rubbish that
// came before the command.
func (f *finder) probe(ctx context.Context) error {
	r, err := f.channel.Do(ctx, "AT", probeTime)
	for _, line := range r.Lines {
		if IsBootLine(line) || strings.Contains(line, "VOLTAGE") {
			f.bootLine = line
		}
	}
	if err == nil && !r.OK() {
		_, err = f.channel.Do(ctx, "AT", probeTime)
	}
	return err
}
