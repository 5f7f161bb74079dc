package options

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"pppq/pppd"
)

// setPingHosts replaces the list. A name stands for its IPv4 address.
func setPingHosts(o *Options, value string) error {
	var hosts []netip.Addr
	for item := range strings.SplitSeq(value, ",") {
		host, err := pingHost(strings.TrimSpace(item))
		if err != nil {
			return err
		}
		if !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	q := &o.Link.Quality
	if most := 1 + len(q.MorePings); len(hosts) > most {
		return fmt.Errorf("want at most %d hosts", most)
	}
	q.Ping = hosts[0]
	clear(q.MorePings[:])
	copy(q.MorePings[:], hosts[1:])
	return nil
}

func pingHost(value string) (netip.Addr, error) {
	if strings.Contains(value, ":") {
		host, err := netip.ParseAddr(value)
		if err != nil || !host.IsGlobalUnicast() || host.Is4In6() || host.Zone() != "" {
			return netip.Addr{}, fmt.Errorf("%s is not a global IPv6 address", value)
		}
		return host, nil
	}
	host, err := unicast(value)
	if err == nil && !host.IsValid() {
		err = errors.New("want the addresses of hosts beyond the peer, with only a comma between them")
	}
	return host, err
}

func megabytes(value string) (octets int64, err error) {
	const least, most = 0.01, 1e6
	if mb, err := strconv.ParseFloat(strings.TrimSuffix(value, "MB"), 64); err == nil && mb >= least && mb <= most {
		return int64(mb * 1e6), nil
	}
	return 0, errors.New("want megabytes, from 0.01 to 1000000; leave the option out for no limit")
}

// CheckPingHosts refuses a host whose IP version a link does not carry.
func CheckPingHosts(q pppd.QualityConfig, link *pppd.Config) error {
	for _, host := range append(q.MorePings[:], q.Ping) {
		switch {
		case host.Is4() && link.IPCP.Disabled:
			return errors.New("lqm-ping needs IPv4; remove noip or lqm-ping")
		case host.Is6() && !link.IPV6CP.Enabled:
			return fmt.Errorf("lqm-ping %v needs IPv6, which is off; give +ipv6, or remove that host", host)
		}
	}
	return nil
}

// warnOfPingSlips notices a second lqm-ping in one file, which was meant to add a host.
func (o *Options) warnOfPingSlips() {
	var last *setting
	for _, s := range o.settings {
		if s.name != "lqm-ping" {
			continue
		}
		if last != nil && last.file == s.file && last.value != s.value {
			o.Warnings = append(o.Warnings, s.errorf("lqm-ping %s replaces the one before; to ping both, write lqm-ping %s,%[1]s", s.value, last.value).Error())
		}
		last = &s
	}
	if last == nil && o.Link.Quality.PingBudget > 0 {
		o.Warnings = append(o.Warnings, "lqm-ping-budget does nothing without lqm-ping")
	}
}
