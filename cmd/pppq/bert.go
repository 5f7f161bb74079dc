package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"pppq/cmd/pppq/internal/bert"
)

func init() { register(newBertCommand) }

func newBertCommand() *cobra.Command {
	var (
		flags   portFlags
		options bert.Options
		pattern string
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "bert DEVICE",
		Short: "Measure a line's bit error rate",
		Long: "Send a test pattern, and count the wrong bits in the one that arrives. The far end\n" +
			"needs a loopback plug, or a second \"pppq bert\" with the same pattern and speed.\n" +
			"Ctrl-C ends the test early, with the result so far.\n\n" +
			"Exit status: 0 pass, 3 fail, 5 too short to tell, 6 the pattern never came,\n" +
			"1 the port could not be used.",
		Example: "  pppq bert /dev/ttyUSB0 --speed 115200\n  pppq bert /dev/ttyUSB0 --speed 9600 --pattern qrss --duration 15m --limit 1e-5",
		Args:    oneArgument(`DEVICE to test; "pppq diagnose" lists the ports`),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			switch options.Pattern, err = bert.NewPattern(pattern); {
			case err != nil:
			case !(options.Limit > 0 && options.Limit < 1):
				err = errors.New("--limit must lie between 0 and 1, such as 1e-6")
			case options.Duration < 0 || options.Bits < 0 || options.Wait < 0:
				err = errors.New("--duration, --bits and --wait must not be negative")
			default:
				err = flags.check(cmd)
			}
			if err != nil {
				return exitWith(exitUsage, err)
			}
			device := devicePath(args[0])
			return flags.use(cmd.Context(), device, daemonOn(cmd.Context(), device), func(port serialPort) error {
				r, err := runBert(cmd, port, options)
				if err != nil && r.Bits == 0 {
					return err
				}
				r.Device, r.Time = device, time.Now()
				return cmp.Or(err, printResult(cmd, asJSON, r, r.Text(), r.Verdict.ExitStatus()))
			})
		},
	}
	flags.add(cmd)
	f := cmd.Flags()
	f.StringVar(&pattern, "pattern", "2047", "the pattern's `name`: 511, 2047 or qrss")
	f.Float64Var(&options.Limit, "limit", 1e-6, "the highest bit error `rate` that passes")
	f.DurationVar(&options.Duration, "duration", 0, "the `time` to test for (default: enough to prove the limit, and at least 10s)")
	f.Int64Var(&options.Bits, "bits", 0, "stop once `n` bits have been compared")
	f.DurationVar(&options.Wait, "wait", 0, "the `time` that the pattern may take to arrive (default: the duration, within 5s to 1m)")
	f.BoolVar(&asJSON, "json", false, "print one JSON document")
	return cmd
}

func runBert(cmd *cobra.Command, port serialPort, o bert.Options) (bert.Result, error) {
	const ptySpeed = 115200 // for a pty that was given none
	o.Speed = cmp.Or(port.Rate(), ptySpeed)
	if o.Duration == 0 {
		o.Duration = max(bert.TimeToProve(o.Limit, o.Speed), 10*time.Second)
		if o.Bits > 0 {
			o.Duration = time.Duration(min(2*float64(o.Bits)/float64(o.Speed)+60, 1e9)) * time.Second
		}
	}
	o.Wait = cmp.Or(o.Wait, min(max(o.Duration, 5*time.Second), time.Minute))
	log := cmd.ErrOrStderr()
	_, _ = fmt.Fprintf(log, "Sending at %d baud. The test runs for %v once the pattern arrives; Ctrl-C stops it.\n", o.Speed, o.Duration)
	if file, ok := log.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		o.Progress = func(r bert.Result) { _, _ = fmt.Fprintf(log, "%-78s\r", r.Brief()) }
		defer fmt.Fprintf(log, "%78s\r", "")
	}
	if err := port.Flush(); err != nil { // an earlier test's pattern may still wait there
		return bert.Result{}, err
	}
	r, err := bert.Run(cmd.Context(), port, o)
	if speed := port.Rate(); speed != 0 {
		r.Speed = &speed
	}
	return r, err
}
