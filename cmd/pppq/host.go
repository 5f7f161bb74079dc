package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"
)

var errPort = exitWith(exitUsage, errors.New("the port must be from 1 to 65535"))

// hostFlags are those of the commands that take a HOST.
type hostFlags struct{ ipv4, ipv6 bool }

func (f *hostFlags) add(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&f.ipv4, "ipv4", "4", false, "use HOST's IPv4 address")
	cmd.Flags().BoolVarP(&f.ipv6, "ipv6", "6", false, "use HOST's IPv6 address")
	cmd.MarkFlagsMutuallyExclusive("ipv4", "ipv6")
}

func (f hostFlags) resolve(ctx context.Context, name string) (netip.Addr, error) {
	network, version := "ip", "IP"
	if f.ipv4 {
		network, version = "ip4", "IPv4"
	} else if f.ipv6 {
		network, version = "ip6", "IPv6"
	}
	host, err := netip.ParseAddr(strings.Trim(name, "[]"))
	host = host.Unmap()
	if err == nil {
		if f.ipv4 && host.Is6() || f.ipv6 && host.Is4() {
			return host, exitWith(exitUsage, fmt.Errorf("%v is not an %s address", host, version))
		}
		return host, nil
	}
	hosts, err := net.DefaultResolver.LookupNetIP(ctx, network, name)
	if err != nil {
		return host, fmt.Errorf("found no %s address for %q; check the name, or give the address", version, name)
	}
	return hosts[0].Unmap(), nil
}
