//go:build !linux

package ptphost

import (
	"context"
	"errors"
	"net/netip"

	"pppq/ptpoverppp"
)

// Serve needs Linux.
func Serve(context.Context, Config) error {
	return errors.New("a PTP router needs Linux; run this on the gateway")
}

// Towards knows nothing but on Linux.
func Towards(netip.Addr, Speeds) func() ptpoverppp.Interface { return nil }
