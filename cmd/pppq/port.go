package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/diagnose"
	"pppq/pppd/control"
	"pppq/serialio"
)

// serialPort is a local port, or one on a serial server.
type serialPort interface {
	diagnose.Line
	Flush() error
	Close() error
}

// portFlags are those of the commands that test a port.
type portFlags struct {
	speed  int
	borrow bool
}

func (f *portFlags) add(cmd *cobra.Command) {
	cmd.Flags().IntVar(&f.speed, "speed", 0, "the line's `baud` rate (default: as the port is set)")
	cmd.Flags().BoolVar(&f.borrow, "borrow", false, "if pppqd holds the port, make it hang up and lend it")
}

func (f *portFlags) check(cmd *cobra.Command) error {
	if err := checkSpeed(cmd, f.speed); err != nil {
		return exitWith(exitUsage, err)
	}
	return nil
}

// checkSpeed checks the value of --speed, if that was given.
func checkSpeed(cmd *cobra.Command, speed int) error {
	if cmd.Flags().Changed("speed") && (speed <= 0 || speed > math.MaxInt32) {
		return fmt.Errorf("%d is not a baud rate; give one such as 115200", speed)
	}
	return nil
}

// portConfig has no flow control, so that a missing CTS wire cannot hold us up.
func portConfig(speed int) serialio.Config {
	return serialio.Config{Speed: speed, Flow: serialio.FlowNone, LockDir: cmp.Or(os.Getenv("PPPQ_RUN"), "/var/lock")}
}

// devicePath takes a name such as ttyUSB0 as pppqd does.
func devicePath(name string) string {
	if _, err := os.Stat(name); err == nil || filepath.IsAbs(name) {
		return name
	}
	if info, err := os.Stat("/dev/" + name); err == nil && info.Mode()&os.ModeCharDevice != 0 {
		return "/dev/" + name
	}
	return name
}

// daemonOn returns the pppqd that runs on device, or nil. One that does not
// answer is like any other program: its lock on the port speaks for it.
func daemonOn(ctx context.Context, device string) *control.Daemon {
	if _, err := os.Stat(device); err != nil && !serialio.IsServer(device) {
		return nil // or Find would take the word for an interface
	}
	d, _ := control.Find(ctx, device)
	if d != nil && d.Status.Interface == "peer" {
		return nil // "pppq peer" is the far end of a pty that it made, and locks a real port
	}
	return d
}

// use opens device for work, and then leaves it as it was. owner is the daemon
// that runs on it, or nil.
func (f *portFlags) use(ctx context.Context, device string, owner *control.Daemon, work func(serialPort) error) error {
	cfg := portConfig(f.speed)
	if owner != nil {
		if !f.borrow {
			return errors.New("pppqd runs on this port; add --borrow to make it hang up and lend it")
		}
		loan, err := owner.Borrow(ctx)
		if err != nil {
			return fmt.Errorf("borrow the port: %w", err)
		}
		defer loan.Close()
		if speed := owner.Status.Speed; cfg.Speed == 0 && speed != nil {
			cfg.Speed = *speed // the daemon has put back the speed that it found
		}
	}
	if serialio.IsServer(device) {
		return useServer(ctx, device, cfg.Speed, work)
	}
	port, err := serialio.Open(device, cfg)
	if err != nil {
		return err
	}
	defer port.Close()
	return work(port)
}

// useServer puts the speed back itself, as a server may keep the last one set.
// It leaves flow control alone, since it could not restore that.
func useServer(ctx context.Context, name string, speed int, work func(serialPort) error) error {
	port, err := serialio.DialServer(ctx, name, serialio.Config{})
	if err != nil {
		return err
	}
	defer port.Close()
	if found := port.Rate(); found != 0 {
		defer port.SetSpeed(found) //nolint:errcheck // the server may be gone by then
	}
	if speed != 0 {
		if err := port.SetSpeed(speed); err != nil {
			return err
		}
	}
	return work(port)
}

// printResult prints a document or its text, and makes a status other than 0
// the command's own.
func printResult[T any](cmd *cobra.Command, asJSON bool, document T, text string, status int) error {
	var err error
	if asJSON {
		err = printJSON(cmd.OutOrStdout(), document)
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), text)
	}
	if err == nil && status != 0 {
		return exitWith(status, nil)
	}
	return err
}
