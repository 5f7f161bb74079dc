// Command pppq is the toolbox that goes with pppqd: it shows links, simulates
// lines and runs the demo. Each subcommand has a file of its own, whose init
// function calls register.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"pppq/internal/version"
)

// Exit statuses that all subcommands share.
const (
	exitFailure = 1 // the command ran and failed
	exitUsage   = 2 // the command line is wrong
)

// subcommands holds constructors, so that each run starts with fresh flags.
var subcommands []func() *cobra.Command

// register adds a subcommand. It does its work in RunE, stops when
// cmd.Context() ends, and writes results to cmd.OutOrStdout() and progress to
// cmd.ErrOrStderr().
func register(newCommand func() *cobra.Command) {
	subcommands = append(subcommands, newCommand)
}

// exitError is an error with the exit status that it calls for.
type exitError struct {
	status int
	cause  error
}

func (e exitError) Unwrap() error { return e.cause }

func (e exitError) Error() string {
	if e.cause == nil {
		return ""
	}
	return e.cause.Error()
}

// exitWith makes an error that ends the program with the given status. With a
// nil cause nothing more is printed.
func exitWith(status int, cause error) error {
	return exitError{status, cause}
}

// printJSON writes the one document that --json promises.
func printJSON[T any](w io.Writer, document T) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(document)
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills a command that is slow to stop
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run executes one command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:   "pppq",
		Short: "Tools for PPP links and the serial lines under them",
		Long: "pppq is the toolbox of pppqd, the PPP daemon that knows how good its line is.\n" +
			"Start with \"pppq demo\", which needs no root and no hardware.",
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	addCommands(root)
	markFailures(root)
	root.SetArgs(append([]string{}, args...)) // given nil, cobra reads os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	exit, ok := errors.AsType[exitError](err)
	if !ok {
		exit.status = exitUsage // cobra refused the command line
	}
	if message := err.Error(); message != "" {
		_, _ = fmt.Fprintf(stderr, "%s: %s\n", cmd.CommandPath(), message)
		if exit.status == exitUsage {
			_, _ = fmt.Fprintf(stderr, "Run \"%s --help\" for usage.\n", cmd.CommandPath())
		}
	}
	return exit.status
}

// markFailures gives a status to each error that a command returns without
// one, which tells those errors from cobra's own.
func markFailures(cmd *cobra.Command) {
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			err := work(cmd, args)
			if _, chosen := errors.AsType[exitError](err); err == nil || chosen {
				return err
			}
			return exitWith(exitFailure, err)
		}
	}
	for _, sub := range cmd.Commands() {
		markFailures(sub)
	}
}

// oneArgument says what to give, where cobra would only count.
func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return errors.New("give one " + what)
		}
		return nil
	}
}
