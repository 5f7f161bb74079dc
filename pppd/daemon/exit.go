//go:build linux

package daemon

import (
	"errors"
	"fmt"

	"pppq/pppd"
)

// An exitStatus is one of pppd's.
type exitStatus int

const (
	exitOK             exitStatus = 0
	exitFatal          exitStatus = 1
	exitOptions        exitStatus = 2
	exitNotRoot        exitStatus = 3
	exitNoKernel       exitStatus = 4
	exitSignal         exitStatus = 5
	exitLock           exitStatus = 6
	exitOpen           exitStatus = 7
	exitConnect        exitStatus = 8
	exitPty            exitStatus = 9
	exitNegotiation    exitStatus = 10
	exitPeerAuthFailed exitStatus = 11
	exitIdle           exitStatus = 12
	exitMaxConnect     exitStatus = 13
	exitPeerDead       exitStatus = 15
	exitHangup         exitStatus = 16
	exitLoopback       exitStatus = 17
	exitInit           exitStatus = 18
	exitAuthFailed     exitStatus = 19
	exitTrafficLimit   exitStatus = 20
)

// isFailure is false for the ends that somebody asked for.
func (s exitStatus) isFailure() bool {
	return s != exitOK && s != exitSignal && s != exitIdle && s != exitMaxConnect && s != exitTrafficLimit
}

var statusOfReason = map[pppd.Reason]exitStatus{
	pppd.ReasonRequested:      exitSignal,
	pppd.ReasonPeerRequested:  exitOK,
	pppd.ReasonHost:           exitFatal,
	pppd.ReasonNegotiation:    exitNegotiation,
	pppd.ReasonPeerAuthFailed: exitPeerAuthFailed,
	pppd.ReasonPeerDead:       exitPeerDead,
	pppd.ReasonQuality:        exitPeerDead,
	pppd.ReasonHangup:         exitHangup,
	pppd.ReasonLoopback:       exitLoopback,
	pppd.ReasonAuthFailed:     exitAuthFailed,
}

// The daemon's own reasons to hang up, in pppd's words.
var (
	causeIdle       = &pppd.Cause{Text: "Terminating connection due to lack of activity."}
	causeMaxConnect = &pppd.Cause{Text: "Connect time expired"}
)

// A failure is an error with the exit status that it calls for.
type failure struct {
	status exitStatus
	error
}

func (f failure) Unwrap() error { return f.error }

func failf(status exitStatus, format string, args ...any) error {
	return failure{status, fmt.Errorf(format, args...)}
}

// statusOf gives the exit status for the end of a call, or of the daemon.
func statusOf(err error) exitStatus {
	f, isFailure := errors.AsType[failure](err)
	cause, isCause := errors.AsType[*pppd.Cause](err)
	switch {
	case err == nil:
		return exitOK
	case isFailure:
		return f.status
	case cause == causeIdle:
		return exitIdle
	case cause == causeMaxConnect:
		return exitMaxConnect
	case isCause:
		if status, known := statusOfReason[cause.Reason]; known {
			return status
		}
	}
	return exitFatal
}
