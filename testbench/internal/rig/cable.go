//go:build linux

package rig

import (
	"io"
	"sync"
	"testing"

	"pppq/serialio"
	"pppq/testbench/line"
)

// Cable is a simulated line between two ptys.
type Cable struct {
	// A and B are the devices at its ends.
	A, B string
	Line *line.Line

	ptys    []*serialio.Pty
	copiers sync.WaitGroup
}

// NewPty makes a pty whose master the test itself reads and writes.
func NewPty(t testing.TB) *serialio.Pty {
	t.Helper()
	pty, err := serialio.OpenPty()
	Must(t, err)
	t.Cleanup(func() { pty.Close() })
	return pty
}

// NewCable makes a cable with the same settings in both directions.
func NewCable(t testing.TB, s line.Settings) *Cable {
	t.Helper()
	return NewTappedCable(t, s, nil)
}

// NewTappedCable is NewCable with a line.Config.Tap.
func NewTappedCable(t testing.TB, s line.Settings, tap func(line.Frame)) *Cable {
	t.Helper()
	a, b := NewPty(t), NewPty(t)
	c := &Cable{A: a.Name(), B: b.Name(), ptys: []*serialio.Pty{a, b}}
	c.Line = line.New(line.Config{Seed: 1, AtoB: s, BtoA: s, Tap: tap})
	for pty, end := range map[*serialio.Pty]*line.End{a: c.Line.A(), b: c.Line.B()} {
		// Copying ends, with an error, only when the cable is unplugged.
		c.copiers.Go(func() { _, _ = io.Copy(pty, end) })
		c.copiers.Go(func() { _, _ = io.Copy(end, pty) })
	}
	t.Cleanup(c.Unplug)
	return c
}

// Set changes the settings of both directions.
func (c *Cable) Set(s line.Settings) {
	c.Line.Set(line.AtoB, s)
	c.Line.Set(line.BtoA, s)
}

// Unplug hangs up both devices for good.
func (c *Cable) Unplug() {
	c.Line.Close()
	for _, pty := range c.ptys {
		pty.Close()
	}
	c.copiers.Wait()
}
