package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"pppq/cmd/pppq/internal/stream"
	"pppq/lqm/stamp"
)

func init() { register(newStreamCommand) }

const (
	// The base packets of RFC 8762 §4.2.
	streamBase, streamKeyedBase = 44, 112
	streamPadding               = 20
	maxStreamSize               = 65507
	// The sender keeps every packet's times until the end.
	maxStreamPackets = 10_000_000
	maxStreamTime    = 365 * 24 * time.Hour
	maxStreamKey     = 4096
)

type streamFlags struct {
	stream.Plan
	hostFlags
	port                    uint16
	source, keyFile, record string
	sourcePort              uint16
	asJSON                  bool
}

func newStreamCommand() *cobra.Command {
	var f streamFlags
	cmd := &cobra.Command{
		Use:   "stream HOST",
		Short: "Measure loss, delay and reordering in each direction with a test stream",
		Long: `Send a stream of STAMP packets (RFC 8762) to HOST, which runs "pppq reflect" or is
a router with STAMP or TWAMP Light. Report loss (RFC 2680), delay and reordering
(RFC 4737) for each direction. If the first link is pppqd's, also report what
its line and its queue lost. With --icmp, any host that answers pings will do,
and only the round trip is measured.

The default load takes about a fifth of a 9600 baud line. Ctrl-C gives the
results so far. The exit status is 1 if nothing answered, and 0 despite loss.`,
		Example: "  pppq stream 192.0.2.2\n  pppq stream 192.0.2.2 --rate 50 --size 1000 --duration 5m --record run.csv\n  pppq stream 192.0.2.1 --icmp",
		Args:    oneArgument(`HOST, which runs "pppq reflect"`),
		RunE: func(cmd *cobra.Command, args []string) error {
			base := streamBase
			if f.keyFile != "" {
				base = streamKeyedBase
			}
			if !cmd.Flags().Changed("size") {
				f.Size = base + streamPadding
			}
			if err := f.check(base); err != nil {
				return exitWith(exitUsage, err)
			}
			return f.run(cmd, args[0])
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Float64Var(&f.Rate, "rate", 2, "send `N` packets a second, on average")
	flags.IntVar(&f.Size, "size", streamBase+streamPadding, "`OCTETS` of UDP payload; 68 more with a key")
	flags.DurationVar(&f.Duration, "duration", 30*time.Second, "how long to send")
	flags.DurationVar(&f.Threshold, "threshold", 10*time.Second, "a packet that takes longer is lost")
	flags.BoolVar(&f.Periodic, "periodic", false, "space the packets evenly, not as a Poisson stream")
	flags.IntVar(&f.DSCP, "dscp", 0, "mark the packets with codepoint `N`, from 0 to 63")
	flags.Uint16Var(&f.port, "port", stamp.Port, "the reflector's UDP `PORT`; HOST:PORT does the same")
	flags.StringVar(&f.source, "source", "", "send from this `ADDRESS`")
	flags.Uint16Var(&f.sourcePort, "source-port", 0, "send from this UDP `PORT`")
	f.add(cmd)
	flags.BoolVar(&f.ICMP, "icmp", false, "send pings, for a far end with no reflector")
	flags.BoolVar(&f.Stateless, "stateless", false, "the reflector copies sequence numbers, as many routers do")
	flags.StringVar(&f.keyFile, "key-file", "", "authenticate with the key in `FILE`")
	flags.StringVar(&f.record, "record", "", "save each packet's times as CSV in the new `FILE`")
	flags.BoolVar(&f.asJSON, "json", false, "print only the result, as JSON")
	for _, other := range []string{"key-file", "port", "source-port"} {
		cmd.MarkFlagsMutuallyExclusive("icmp", other)
	}
	return cmd
}

func (f *streamFlags) check(base int) error {
	_, sourceErr := netip.ParseAddr(f.source)
	switch {
	case !(f.Rate > 0):
		return errors.New("--rate must be more than 0")
	case f.Duration <= 0 || f.Threshold <= 0:
		return errors.New("--duration and --threshold must be more than 0, such as 10s")
	case f.Duration > maxStreamTime || f.Threshold > maxStreamTime:
		return errors.New("--duration and --threshold must be at most a year")
	case f.Rate*f.Duration.Seconds() > maxStreamPackets:
		return errors.New("that is more than ten million packets; lower --rate or --duration")
	case f.Size < base || f.Size > maxStreamSize:
		return fmt.Errorf("--size must be from %d, which is STAMP's own packet, to %d", base, maxStreamSize)
	case f.DSCP < 0 || f.DSCP > 63:
		return errors.New("--dscp must be from 0 to 63; EF is 46")
	case f.source != "" && sourceErr != nil:
		return fmt.Errorf("--source %q is not an IP address", f.source)
	case f.sourcePort != 0 && f.sourcePort < 1024 && f.sourcePort != stamp.Port:
		return errors.New("--source-port must be 862, or 1024 and up: reflectors ignore other system ports")
	}
	return nil
}

// target reads HOST or HOST:PORT.
func (f *streamFlags) target(ctx context.Context, host string, source netip.Addr) (netip.AddrPort, error) {
	port := uint64(f.port)
	name, text, err := net.SplitHostPort(host)
	if err == nil {
		if port, err = strconv.ParseUint(text, 10, 16); err != nil {
			return netip.AddrPort{}, errPort
		}
		host = name
	}
	if port == 0 {
		return netip.AddrPort{}, errPort
	}
	family := f.hostFlags
	if family == (hostFlags{}) {
		family = hostFlags{source.Is4(), source.Is6()}
	}
	address, err := family.resolve(ctx, host)
	return netip.AddrPortFrom(address, uint16(port)), err
}

func (f *streamFlags) dial(ctx context.Context, host string) (*net.UDPConn, error) {
	source, _ := netip.ParseAddr(f.source) // checked, or empty for any
	to, err := f.target(ctx, host, source.Unmap())
	if err != nil {
		return nil, err
	}
	conn, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, f.sourcePort)), net.UDPAddrFromAddrPort(to))
	if call, ok := errors.AsType[*os.SyscallError](err); ok && call.Syscall == "bind" {
		return nil, fmt.Errorf("%w; --source must be an address of this host, and --source-port a free port", err)
	} else if err != nil {
		return nil, fmt.Errorf("%w; check the address, and that the link is up", err)
	}
	return conn, nil
}

func (f *streamFlags) run(cmd *cobra.Command, host string) (err error) {
	if f.Key, err = readStreamKey(f.keyFile); err != nil {
		return err
	}
	conn, err := f.dial(cmd.Context(), host)
	if err != nil {
		return err
	}
	defer conn.Close()
	var file *os.File
	if f.record != "" {
		if file, err = createStreamRecord(f.record); err != nil {
			return err
		}
	}
	erase := func() {}
	if !f.asJSON {
		f.OnProgress, erase = streamProgress(cmd.ErrOrStderr(), f.Duration, f.ICMP)
	}
	s, err := f.Run(cmd.Context(), conn)
	erase()

	var saveErr error
	if file != nil && err != nil {
		_, _ = file.Close(), os.Remove(f.record) // it is ours, and empty
	} else if file != nil {
		saveErr = errors.Join(s.Write(file), file.Close())
	}
	switch to := conn.RemoteAddr().(*net.UDPAddr); {
	case errors.Is(err, stamp.ErrRefused):
		return fmt.Errorf("no reflector at %v: the host says that the port is closed. %s", to, f.howToReflect(to))
	case err != nil:
		return err
	case f.ICMP && len(s.Replies) == 0 && len(s.Sent)+int(s.Pending) > 0:
		return errors.Join(fmt.Errorf("%v answered no ping; check the address, any firewall, and \"pppq status\"", to.IP), saveErr)
	case len(s.Replies) == 0 && s.Invalid > 0:
		return errors.Join(fmt.Errorf("%v answers, but not as this stream's reflector would: give both ends the same --key-file, or neither", to), saveErr)
	case len(s.Replies) == 0 && s.Reached == nil && len(s.Sent)+int(s.Pending) > 0:
		return errors.Join(fmt.Errorf("no reflector answered at %v. %s If one runs, check its key, any firewall, and \"pppq status\"",
			to, f.howToReflect(to)), saveErr)
	}
	report, err := stream.Measure(s, nil, nil)
	switch {
	case err != nil:
	case f.asJSON:
		err = report.WriteJSON(cmd.OutOrStdout(), false)
	default:
		_, err = io.WriteString(cmd.OutOrStdout(), report.Text())
	}
	return errors.Join(err, saveErr)
}

func (f *streamFlags) howToReflect(to *net.UDPAddr) string {
	command := "pppq reflect"
	if to.Port != stamp.Port {
		command += fmt.Sprint(" --port ", to.Port)
	}
	if f.keyFile != "" {
		command += " --key-file FILE"
	}
	return fmt.Sprintf("Start one there with %q, or give --icmp.", command)
}

// streamProgress redraws one line on a terminal, and elsewhere adds a line every
// ten seconds.
func streamProgress(w io.Writer, duration time.Duration, icmp bool) (show func(time.Duration, int, int), erase func()) {
	file, ok := w.(*os.File)
	live := ok && term.IsTerminal(int(file.Fd()))
	const every = 10 * time.Second
	var next time.Duration
	show = func(elapsed time.Duration, sent, answered int) {
		text := fmt.Sprintf("%v of %v: %d sent, %d answered", min(elapsed.Truncate(time.Second), duration), duration, sent, answered)
		if answered == 0 && sent > 0 && elapsed > 3*time.Second && !icmp {
			text += `; does "pppq reflect" run there?`
		} else if elapsed > duration {
			text += "; waiting for the rest"
		}
		if live {
			fmt.Fprintf(w, "\r%-79.79s", text)
		} else if elapsed >= next {
			fmt.Fprintln(w, text)
			next = elapsed.Truncate(every) + every
		}
	}
	return show, func() {
		if live {
			fmt.Fprintf(w, "\r%79s\r", "")
		}
	}
}

// readStreamKey returns a file's contents, less what an editor adds around them.
func readStreamKey(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	key, err := io.ReadAll(io.LimitReader(file, maxStreamKey+1))
	if len(key) > maxStreamKey {
		return nil, fmt.Errorf("%s is over %d bytes; give a file that holds only the secret", path, maxStreamKey)
	}
	key = bytes.TrimRight(bytes.TrimPrefix(key, []byte("\ufeff")), "\r\n")
	if err == nil && len(key) == 0 {
		err = fmt.Errorf("%s is empty; put the same secret in it at both ends", path)
	}
	return key, err
}

// createStreamRecord never replaces a file: a measurement cannot be made again.
func createStreamRecord(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%s exists; give --record a new name", path)
	}
	return file, err
}
