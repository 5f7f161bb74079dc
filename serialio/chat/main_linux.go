package chat

import (
	"context"
	"errors"
	"log/syslog"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"
)

// Main is the chat(8) command, and returns its exit status. The arguments leave
// out the program's name. The modem is on standard input and output, which may
// be a tty, a socket or pipes. Main handles SIGINT, SIGTERM and SIGHUP.
func Main(args []string) int {
	opts, script, err := prepare(args)
	out := newTranscript(opts, os.Stderr, nil)
	if !opts.noSyslog {
		if log, err := syslog.New(syslog.LOG_LOCAL2|syslog.LOG_INFO, "chat"); err == nil {
			defer log.Close()
			out.syslog = func(line string) { _ = log.Info(line) } // a lost line must not stop the call
		}
	}
	if err == nil {
		err = converse(opts, script, out)
	}
	if exitStatus(err) == statusInvalid {
		out.complain(err.Error())
	} else if err != nil {
		out.log(err.Error())
	}
	return exitStatus(err)
}

func converse(opts options, s script, out *transcript) error {
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	line := &stdio{}
	d := newDialogue(opts, wire{ctx, line}, out)

	signals := make(chan os.Signal, 4)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGHUP)
	defer signal.Stop(signals)
	go func() {
		for ctx.Err() == nil {
			select {
			case sig := <-signals:
				if sig != unix.SIGHUP || !d.ignoreHangUp.Load() {
					cancel(errors.New("signal: " + sig.String()))
				}
			case <-ctx.Done():
			}
		}
	}()

	defer line.makeRaw()()
	return d.run(s)
}
