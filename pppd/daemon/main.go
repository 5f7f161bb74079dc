//go:build linux

package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"pppq/internal/escape"
	"pppq/internal/version"
	"pppq/pppd/daemon/internal/detach"
	"pppq/pppd/daemon/internal/dryrun"
	"pppq/pppd/daemon/internal/logging"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/spool"
	"pppq/serialio/chat"
)

const syslogSocket = "/dev/log"

// Main runs the daemon with the program's arguments, and exits with pppd's
// status. To go into the background it starts the program a second time, so
// whatever main does before calling it is done twice. Under the
// name chat the program is chat(8).
func Main(plugins ...Plugin) {
	if program() == "chat" && !isSetID() {
		os.Exit(chat.Main(os.Args[1:]))
	}
	economise()
	// A crash then ends with SIGABRT. Go's status 2 would pass for a bad option,
	// after which a supervisor does not start us again.
	debug.SetTraceback("crash")
	status, err := start(plugins)
	if err != nil {
		complain(err)
	}
	os.Exit(int(status))
}

// complain is for when no log is running. A detached caller may not see the terminal.
func complain(err error) {
	fmt.Fprintf(os.Stderr, "%s: %s\n", program(), escape.Text(err.Error()))
	log := logging.New(logging.Config{Syslog: syslogSocket, Tag: program()})
	log.Error(err)
	log.Close()
}

func start(plugins []Plugin) (exitStatus, error) {
	if isSetID() {
		return exitNotRoot, errors.New("refusing to run setuid or setgid, as options can run any command; remove that bit, and use sudo or a service")
	}
	parent := detach.FindParent()
	terminal, _ := terminalOn(0)
	args := copyArgs()
	if needsSetuidPppd() {
		handOver(errors.New("this user has no right to create an interface, and pppqd is never setuid"), args)
	}
	from := sources(terminal)
	o, err := readOptions(args[1:], from)
	if _, lacked := errors.AsType[options.LackError](err); lacked {
		handOver(err, args)
	} else if err == nil && startedAsPppd() {
		handOver(o.BetterLeftToPppd(), args)
	}
	switch {
	case err != nil:
		return exitOptions, err
	case o.Help:
		fmt.Printf("Usage: %s [DEVICE] [SPEED] [LOCAL:REMOTE] [options]\n       %[1]s shim DEVICE [SPEED] [options]\n\n"+
			"Runs PPP on a serial line with pppd's options, and measures the line's quality.\n"+
			"As a shim, it measures for a stock pppd that runs it with the pty option.\n%s", program(), options.Help(o.Shim))
		return exitOK, nil
	case o.Version:
		fmt.Println("pppqd version", version.String())
		return exitOK, nil
	case o.DryRun:
		checked, err := dryrun.Check(o)
		for _, line := range slices.Concat(dump(o), o.Notes, o.Warnings, checked) {
			fmt.Println(escape.Text(line))
		}
		if err != nil {
			return exitOptions, err
		}
		return exitOK, nil
	}
	hideArgs(o.SecretArgs)
	onStdio, err := chooseLine(&o.Line, terminal)
	if err != nil {
		return exitOptions, err
	}
	o.Line.Port.Inherited = onStdio
	if o.Shim && onStdio {
		return exitOptions, errors.New("the shim's line is also its standard input, where pppd should be; name another device")
	}
	if parent == nil && !o.NoDetach && !onStdio {
		if o.Pipe != "" {
			return exitOptions, fmt.Errorf("%s is a pipe, which cannot be read again in the background; add nodetach, or use a file", o.Pipe)
		}
		status, err := detach.Spawn(args, o.UpDetach && o.Line.Pty != "")
		if err != nil {
			return exitFatal, err
		}
		return exitStatus(status), nil
	}
	if err := readPassword(o); err != nil {
		return exitOptions, err
	}
	log, err := openLog(o, onStdio || o.Shim, parent != nil)
	if err != nil {
		return exitOptions, err
	}
	defer log.Close()
	d := &daemon{opt: o, log: log, parent: parent, onStdio: onStdio, config: o.Link}
	d.reloader = newReloader(d, func() (*options.Options, error) { return readOptions(args[1:], from) })
	status := d.run(plugins)
	// Despite its manual, pppd gives 16 when the peer hangs up politely, and units
	// with Restart=on-failure rely on that.
	if status == exitOK && startedAsPppd() && !o.Shim {
		status = exitHangup
	}
	return status, nil
}

// economise trades a little processor time for memory, unless the environment
// says otherwise. Go's defaults let 4 MiB of garbage gather, and keep caches for
// every core.
func economise() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25)
	}
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) > 2 {
		runtime.GOMAXPROCS(2)
	}
}

func isSetID() bool { return os.Geteuid() != os.Getuid() || os.Getegid() != os.Getgid() }

func program() string { return filepath.Base(os.Args[0]) }

func dump(o *options.Options) []string {
	return append([]string{"pppd options in effect:"}, o.InEffect()...)
}

// account returns the user who started us, who may have no name in a container.
func account() *user.User {
	uid := strconv.Itoa(os.Getuid())
	if u, err := user.LookupId(uid); err == nil {
		return u
	}
	return &user.User{Uid: uid, Username: "(unknown)"}
}

func sources(terminal string) options.Sources {
	s := options.Sources{Etc: options.DefaultEtc, Home: account().HomeDir, Terminal: terminal}
	s.Dir, _ = os.Getwd() // which changes on detaching
	if etc := os.Getenv("PPPQ_ETC"); etc != "" {
		s.Etc, _ = filepath.Abs(etc)
		s.Home = os.Getenv("HOME")
	}
	return s
}

func readOptions(args []string, from options.Sources) (*options.Options, error) {
	if len(args) > 0 && args[0] == "shim" {
		return options.ReadShim(args[1:], from.Etc)
	}
	return options.Read(args, from)
}

// runDir returns $PPPQ_RUN, or else the folder where pppd keeps such files.
func runDir(usual string) string { return cmp.Or(os.Getenv("PPPQ_RUN"), usual) }

// terminalOn returns the path of the tty that fd is open on.
func terminalOn(fd int) (path string, ok bool) {
	if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil {
		return "", false
	}
	path, err := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
	return path, err == nil
}

// chooseLine settles on the terminal if the options name no line, and reports
// whether the line is our standard input.
func chooseLine(l *options.Line, terminal string) (onStdio bool, err error) {
	switch {
	case l.Device != "":
		path, err := filepath.EvalSymlinks(l.Device)
		return err == nil && path == terminal, nil
	case l.Pty != "" || l.Socket != "" || l.NoTTY:
		return l.NoTTY, nil
	case terminal == "":
		return false, errors.New("no device specified and stdin is not a tty; name a device, or see --help")
	case strings.HasSuffix(terminal, "/ptmx"): // opening this again would make a new pty
		l.NoTTY = true
	default:
		l.Device = terminal
	}
	return true, nil
}

func openLog(o *options.Options, onStdio, detaching bool) (*logging.Log, error) {
	c := logging.Config{Syslog: syslogSocket, Tag: program(), Debug: o.Debug}
	switch {
	case o.LogFile != "":
		file, err := spool.OpenFile(o.LogFile, 0o640)
		c.Output = file
		if err != nil && onStdio {
			o.Warnings = append(o.Warnings, unwritable("logfile", err))
		} else if err != nil {
			complain(errors.New(unwritable("logfile", err)))
		}
	case o.LogFD > 2:
		if !isInherited(o.LogFD) {
			return nil, fmt.Errorf("logfd %d: this descriptor is not open; open it, or use logfile", o.LogFD)
		}
		unix.CloseOnExec(o.LogFD)
		c.Output = os.NewFile(uintptr(o.LogFD), "logfd")
	case o.LogFD >= 0 && (!onStdio || !sameFile(o.LogFD, 0) && !sameFile(o.LogFD, 1)):
		c.Output = []io.Writer{os.Stdin, os.Stdout, os.Stderr}[o.LogFD]
		// On its way into the background the daemon speaks only of trouble.
		c.Quiet = detaching && !o.UpDetach && !o.Dump
	}
	return logging.New(c), nil
}

func unwritable(option string, err error) string {
	return fmt.Sprintf("%s: %v; the link goes on, and the file is opened once it can be", option, err)
}

// isInherited reports whether our parent opened fd. All of our own are close-on-exec.
func isInherited(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	return err == nil && flags&unix.FD_CLOEXEC == 0
}

func sameFile(a, b int) bool {
	var x, y unix.Stat_t
	return unix.Fstat(a, &x) == nil && unix.Fstat(b, &y) == nil && x.Dev == y.Dev && x.Ino == y.Ino
}
