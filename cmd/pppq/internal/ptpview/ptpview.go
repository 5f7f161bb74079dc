// Package ptpview words the answers of PTP probes for people.
package ptpview

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"text/tabwriter"

	"pppq/cmd/pppq/internal/figure"
	"pppq/ptpoverppp"
)

// Path gives the figures of a path, and a table of its links.
func Path(host netip.Addr, p ptpoverppp.Path) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Path to %v: %s\n", host, links(p.Links))
	fmt.Fprintf(&b, "  MTU         %s\n", limit(p.MTU, p.MTUIsBound, figure.OrDash(p.MTU)+" octets"))
	fmt.Fprintf(&b, "  Bottleneck  %s\n", limit(p.Bottleneck, p.BottleneckIsBound, figure.Count(p.Bottleneck)+" bit/s"))
	fmt.Fprintf(&b, "  Available   %s\n", limit(p.Available, p.AvailableIsBound, figure.Count(p.Available)+" bit/s"))
	fmt.Fprintf(&b, "  Unreported  %s\n", unreported(p))
	fmt.Fprintf(&b, "  Cost        %s\n\n", cost(p.Cost))

	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	row := func(name string, h ptpoverppp.Hop) {
		_, _ = fmt.Fprintf(table, "%s\t%v\t%s\t%s\t%s\t%s\n", name, h.Address, figure.OrDash(h.MTU), rate(h.Speed), rate(h.Used), rate(h.Available))
	}
	_, _ = fmt.Fprintln(table, "HOP\tREPORTED BY\tMTU\tSPEED\tUSED\tAVAILABLE")
	if p.Local != nil {
		row("here", *p.Local)
	}
	for i, h := range p.Hops {
		row(strconv.Itoa(i+1), h)
	}
	_ = table.Flush()
	if p.Bottleneck == nil || p.BottleneckIsBound && p.Unreported == 0 {
		b.WriteString("\nA link's speed is unknown: give --speed NAME=RATE on the host that has it.\n")
	}
	return b.String()
}

// PathLine gives the figures of a path in one line.
func PathLine(p ptpoverppp.Path) string {
	short := func(text string, n *uint64, bound bool) string {
		if n != nil && bound {
			return "≤" + text
		}
		return text
	}
	return fmt.Sprintf("MTU %s  bottleneck %s  available %s  unreported %d",
		short(figure.OrDash(p.MTU), p.MTU, p.MTUIsBound),
		short(rate(p.Bottleneck), p.Bottleneck, p.BottleneckIsBound),
		short(rate(p.Available), p.Available, p.AvailableIsBound), p.Unreported)
}

// Verdict answers a requirement in one line.
func Verdict(v ptpoverppp.Verdict) string {
	switch {
	case !v.Met:
		var faults []string
		if s := v.MTUShortfall; s != nil {
			faults = append(faults, fmt.Sprintf("%v has a link with an MTU of %d", s.Address, s.Value))
		}
		if s := v.SpeedShortfall; s != nil {
			faults = append(faults, fmt.Sprintf("%v has a link of %s bit/s", s.Address, figure.Grouped(s.Value)))
		}
		text := "Not met: " + strings.Join(faults, ", and ")
		if !v.Complete {
			text += "; others may be worse"
		}
		return text
	case v.Complete:
		return "Met on every link"
	case v.Unreported != nil && *v.Unreported > 0:
		return fmt.Sprintf("Met as far as is known: %s did not report", links(*v.Unreported))
	}
	return "Met as far as is known: a link's speed is unknown"
}

func unreported(p ptpoverppp.Path) string {
	switch {
	case p.Unreported == 0:
		return "none"
	case p.Links == 1 && p.Local != nil:
		return "1 link, but it is this host's own, and was read here"
	}
	return links(p.Unreported) + ", so the figures are upper bounds"
}

func links(n int) string { return figure.Plural(n, "link") }

func cost(c ptpoverppp.Cost) string {
	return fmt.Sprintf("%d packets, %s octets, %.1f s", c.Packets, figure.Grouped(c.Octets), c.Seconds)
}

func limit(n *uint64, bound bool, text string) string {
	switch {
	case n == nil:
		return figure.Dash
	case bound:
		return "at most " + text
	}
	return text
}

// rate writes bit/s in few columns.
func rate(n *uint64) string {
	if n == nil {
		return figure.Dash
	}
	value, prefix := float64(*n), ""
	for _, next := range []string{"k", "M", "G", "T"} {
		if value >= 999.95 {
			value, prefix = value/1000, next
		}
	}
	return fmt.Sprintf("%.4g %sbit/s", value, prefix)
}
