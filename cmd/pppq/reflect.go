package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"syscall"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/stream"
	"pppq/lqm/stamp"
)

func init() { register(newReflectCommand) }

type reflectFlags struct {
	address, keyFile, record string
	port                     uint16
	asJSON                   bool
}

func newReflectCommand() *cobra.Command {
	var f reflectFlags
	cmd := &cobra.Command{
		Use:   "reflect",
		Short: "Answer test streams, as a stateful STAMP reflector",
		Long: `Answer the packets of "pppq stream", or of any STAMP or TWAMP Light sender, over
IPv4 and IPv6, until Ctrl-C. Replies are numbered, which tells the sender in
which direction each loss was. With --record, "pppq analyze" can name each one.

Anyone who can reach the port gets answers, unless you give --key-file.`,
		Example: "  sudo pppq reflect\n  pppq reflect --port 8620 --record far.csv",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	cmd.Flags().Uint16Var(&f.port, "port", stamp.Port, "listen on UDP `PORT`; 0 picks a free one")
	cmd.Flags().StringVar(&f.address, "address", "", "listen on this `ADDRESS` only")
	cmd.Flags().StringVar(&f.keyFile, "key-file", "", "answer only packets signed with the key in `FILE`")
	cmd.Flags().StringVar(&f.record, "record", "", "save each arrival as CSV in the new `FILE`")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print the totals at the end as JSON")
	return cmd
}

func (f *reflectFlags) listen() (*net.UDPConn, error) {
	address, err := netip.ParseAddr(f.address)
	if f.address != "" && err != nil {
		return nil, exitWith(exitUsage, fmt.Errorf("--address %q is not an IP address", f.address))
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, f.port)))
	switch {
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("port %d needs root or CAP_NET_BIND_SERVICE; or give both ends a high one, such as --port 8620", f.port)
	case errors.Is(err, syscall.EADDRINUSE):
		err = fmt.Errorf("UDP port %d is in use, perhaps by another reflector; stop that, or give both ends another --port", f.port)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		err = fmt.Errorf("%v is not an address of this host; bring its link up first, or leave out --address", address)
	}
	return conn, err
}

func (f *reflectFlags) run(cmd *cobra.Command) error {
	key, err := readStreamKey(f.keyFile)
	if err != nil {
		return err
	}
	conn, err := f.listen()
	if err != nil {
		return err
	}
	defer conn.Close()
	reflector := stream.Reflector{Key: key, Log: cmd.ErrOrStderr()}
	if f.record != "" {
		file, err := createStreamRecord(f.record)
		if err != nil {
			return err
		}
		defer file.Close()
		reflector.Record = file
	}
	totals, err := reflector.Serve(cmd.Context(), conn)
	if err != nil {
		return err
	}
	return printResult(cmd, f.asJSON, totals, totals.Text(), 0)
}
