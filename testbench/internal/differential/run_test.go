//go:build linux

package differential

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"pppq/serialio"
	"pppq/testbench/internal/rig"
)

// facts are what a user can observe, by name.
type facts map[string]string

type files map[string]string

// A scenario is run in the same way for both daemons.
type scenario struct {
	name string
	// args follow the device, "115200 local nodetach", unless line says otherwise.
	// In them ~ stands for a space inside an argument.
	args  string
	line  lineKind
	files files  // under /etc/ppp, unless the path is absolute
	setUp string // a shell command
	// second has another daemon run first, with ifname lte0.
	second bool
	stale  string // waits in the port
	peer   peer
	// steps default to up, look and stop. The daemon's exit is always waited for.
	steps []step
	// watch names the facts to keep beyond the usual ones. See run.collect.
	watch string
	// since25 has the scenario recorded from pppd 2.5.2.
	since25 bool
	// differs names the row of migrating.md that explains ours: the facts in which
	// pppqd differs, with "" for one that it lacks.
	differs string
	ours    facts
}

type lineKind int

const (
	onDevice    lineKind = iota
	onStdin              // the terminal on standard input and output
	onSocket             // args must name 127.0.0.1:2000
	onOwnTerms           // args are the whole command line
	viaLauncher          // args are a shell command that starts /usr/sbin/pppd
)

const (
	device = "/dev/pts/0"
	notes  = "/run/notes/" // what hooks and commands leave
)

var hookNames = strings.Fields("ip-pre-up ip-up ip-down ipv6-up ipv6-down auth-up auth-down net-init net-pre-up net-down")

// hook notes its call. It uses only what is built into the shell, for speed.
const hook = "#!/bin/sh\n{ echo \"args $*\"; umask; export -p; echo end; } >>" + notes + "${0##*/}\n"

// A run is one scenario under way, on a thread that has namespaces of its own.
type run struct {
	scenario
	pty     *serialio.Pty
	session *session
	daemon  *exec.Cmd
	pid     int // of the daemon, once it has detached
	exited  chan struct{}
	facts   facts
}

// An outcome is the facts, and the daemon's log to explain them.
type outcome struct {
	Facts facts
	Log   string
}

// play runs a scenario against a program, which is started under the name pppd.
func play(s scenario, program string) outcome {
	done := make(chan outcome)
	go func() {
		// The thread cannot leave its namespaces. It must not end either, as that
		// would kill any guest that it started earlier.
		runtime.LockOSThread()
		defer func() { select {} }()
		r := &run{scenario: s, session: newSession(s.peer), exited: make(chan struct{}), facts: facts{}}
		if err := r.isolate(); err != nil {
			done <- outcome{Facts: facts{"error": err.Error()}}
			return
		}
		if err := r.perform(program); err != nil {
			r.facts["error"] = err.Error()
		}
		done <- outcome{r.facts, read("/run/log")}
	}()
	return <-done
}

func read(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

func write(path, text string) error {
	// A child forked meanwhile would hold a script open, and so make it "busy".
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	mode := os.FileMode(0o600)
	if strings.HasPrefix(text, "#!") {
		mode = 0o700
	}
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), mode))
}

// isolate gives this thread an empty network, and its own /etc/ppp, /run and ptys.
func (r *run) isolate() error {
	if err := unix.Unshare(unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWUTS); err != nil {
		return err
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	for _, dir := range []string{"/etc/ppp", "/run", "/root"} {
		if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "mode=755"); err != nil {
			return fmt.Errorf("mount %s: %w", dir, err)
		}
	}
	unix.Umask(0o022)
	all := files{"/run/hosts": "127.0.0.1 localhost\n127.0.1.1 gateway\n10.0.0.7 board\n", "/run/lock/.keep": "", notes + ".keep": ""}
	for _, name := range hookNames {
		if r.since25 || !strings.HasPrefix(name, "net-") {
			all[name] = hook
		}
	}
	var err error
	for _, set := range []files{all, r.files} {
		for path, text := range set {
			if !filepath.IsAbs(path) {
				path = "/etc/ppp/" + path
			}
			err = errors.Join(err, os.RemoveAll(path), write(path, text))
		}
	}
	return errors.Join(err, unix.Chdir("/"), unix.Sethostname([]byte("gateway")),
		unix.Mount("/run/hosts", "/etc/hosts", "", unix.MS_BIND, ""), unix.Mount("devpts", "/dev/pts", "devpts", 0, "newinstance"))
}

func shell(command string) (string, error) {
	out, err := exec.Command("sh", "-c", command).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", command, err, out)
	}
	return strings.Join(strings.Fields(strings.ReplaceAll(strings.TrimSpace(string(out)), "\n", " ; ")), " "), err
}

func (r *run) perform(program string) (err error) {
	if r.pty, err = serialio.OpenPty(); err != nil {
		return err
	}
	defer r.pty.Close()
	if r.setUp != "" {
		if _, err := shell(r.setUp); err != nil {
			return err
		}
	}
	if _, err := r.pty.Write([]byte(r.stale)); err != nil {
		return err
	}
	if r.second {
		first := exec.Command(program, strings.Fields("nodetach silent ifname lte0")...)
		first.Args = append(first.Args, "pty", "read -r nothing")
		if err := first.Start(); err != nil {
			return err
		}
		defer func() { _ = first.Process.Kill(); _ = first.Wait() }()
		if err := r.until("the first daemon", func() bool { return strings.Contains(runFiles(), "lte0.pid") }); err != nil {
			return err
		}
	}
	if err := r.start(program); err != nil {
		return err
	}
	steps := r.steps
	if steps == nil {
		steps = []step{up, look, stop}
	}
	for _, do := range append(steps, awaitExit) {
		if err = do(r); err != nil {
			break
		}
	}
	if errors.Is(err, errExited) {
		err = nil
	} else if err != nil {
		_ = syscall.Kill(r.pid, syscall.SIGKILL)
	}
	<-r.exited
	r.collect()
	return err
}

func (r *run) start(program string) error {
	args := "115200 local nodetach " + r.args
	switch r.line {
	case onDevice:
		args = device + " " + args
	case onOwnTerms:
		args = r.args
	}
	log, err := os.Create("/run/log")
	if err != nil {
		return err
	}
	defer log.Close()
	r.daemon = &exec.Cmd{Path: program, Args: []string{"pppd"}, Stdout: log, Stderr: log, Env: []string{"PATH=/usr/sbin:/usr/bin", "GORACE=atexit_sleep_ms=0"}}
	for _, arg := range strings.Fields(args) {
		r.daemon.Args = append(r.daemon.Args, strings.ReplaceAll(arg, "~", " "))
	}
	// This is where launchers look. It also keeps pppqd from handing a scenario to the real pppd.
	if err := unix.Mount(program, "/usr/sbin/pppd", "", unix.MS_BIND, ""); err != nil {
		return err
	}
	if r.line == viaLauncher {
		r.daemon.Path, r.daemon.Args = "/bin/sh", []string{"sh", "-c", r.args}
	}
	r.daemon.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // pppd signals its whole group
	if extra, err := os.OpenFile("/run/descriptor3", os.O_RDWR, 0); err == nil {
		defer extra.Close()
		r.daemon.ExtraFiles = []*os.File{extra}
	}
	switch r.line {
	case onStdin:
		tty, err := os.OpenFile(device, os.O_RDWR|unix.O_NOCTTY, 0)
		if err != nil {
			return err
		}
		defer tty.Close()
		r.daemon.Stdin, r.daemon.Stdout = tty, tty
	case onSocket:
		server, err := net.Listen("tcp", "127.0.0.1:2000")
		if err != nil {
			return err
		}
		go func() {
			defer server.Close()
			if conn, err := server.Accept(); err == nil {
				defer conn.Close()
				r.session.serve(conn)
			}
		}()
	}
	if r.line != onSocket {
		go r.session.serve(r.pty)
	}
	if err := r.daemon.Start(); err != nil {
		return err
	}
	r.pid = r.daemon.Process.Pid
	go func() {
		_ = r.daemon.Wait() // collect reads the status
		close(r.exited)
	}()
	return nil
}

var errExited = errors.New("the daemon has exited")

// hasExited is false for a daemon that has only gone into the background.
func (r *run) hasExited() bool {
	select {
	case <-r.exited:
		return r.pid == r.daemon.Process.Pid
	default:
		return false
	}
}

// until polls, and returns errExited if the daemon ends first.
func (r *run) until(what string, done func() bool) error {
	for start := time.Now(); time.Since(start) < rig.Patience; time.Sleep(pollInterval) {
		exited := r.daemon != nil && r.hasExited()
		if done() {
			return nil
		}
		if exited {
			return errExited
		}
	}
	return errors.New("gave up waiting for " + what)
}

const pollInterval = 200 * time.Millisecond

// varying matches the variables whose values change from run to run.
var varying = regexp.MustCompile(`\b(PPPD_PID|CONNECT_TIME|BYTES_SENT|BYTES_RCVD)=\d+`)

// collect gathers what is left once the daemon has gone. Beyond the usual facts,
// watch may name: env, the hooks' variables and umask; answers, our Naks and Rejects;
// PROTOCOL/CODE, the number
// of such packets; first-PROTOCOL, our first request; reports; and wire=TEXT or
// log=TEXT, whether the line or the log has held it.
func (r *run) collect() {
	watched := strings.Fields(r.watch)
	r.facts["status"] = strconv.Itoa(r.daemon.ProcessState.ExitCode())
	left, _ := filepath.Glob(notes + "[a-z]*")
	for _, path := range left {
		name, text := filepath.Base(path), read(path)
		if !strings.HasPrefix(text, "args ") {
			r.facts["note "+name] = strings.Join(strings.Fields(text), " ")
			continue
		}
		var calls, env []string
		for line := range strings.Lines(strings.NewReplacer("'", "", "export ", "").Replace(text)) {
			if args, ok := strings.CutPrefix(strings.TrimSpace(line), "args "); ok {
				calls = append(calls, args)
			} else if len(calls) == 1 && line != "end\n" && !strings.Contains(line, "PWD=") {
				env = append(env, varying.ReplaceAllString(strings.TrimSpace(line), "$1"))
			}
		}
		r.facts[name] = strings.Join(calls, " ; ")
		if slices.Contains(watched, "env") {
			r.facts[name+" env"] = strings.Join(env, " ")
		}
	}
	r.facts["resolv.conf"] = strings.Join(strings.Fields(read("/etc/ppp/resolv.conf")), " ")
	r.facts["files left"] = runFiles()
	r.session.locked(func() {
		for key, value := range r.session.notes {
			isAnswer := strings.HasSuffix(key, " naks") || strings.HasSuffix(key, " rejects")
			switch {
			case key == "wire", key == "reports", strings.HasPrefix(key, "first "):
			case isAnswer && !slices.Contains(watched, "answers"), key == "ipcp" && r.facts["ip-up"] == "":
			default:
				r.facts[key] = value
			}
		}
		for _, key := range watched {
			place, text, isSearch := strings.Cut(key, "=")
			switch text, _ = strconv.Unquote(`"` + strings.ReplaceAll(text, "~", " ") + `"`); {
			case isSearch:
				r.facts[key] = fmt.Sprint(strings.Contains(map[string]string{"wire": r.session.notes["wire"], "log": read("/run/log")}[place], text))
			case strings.Contains(key, "/"):
				r.facts[key] = strconv.Itoa(r.session.counts[key])
			case key != "env" && key != "answers":
				r.facts[key] = cmp.Or(r.session.notes[strings.ReplaceAll(key, "-", " ")], "none")
			}
		}
	})
	for key, value := range r.facts {
		if r.facts[key] = strings.TrimSpace(value); r.facts[key] == "" {
			delete(r.facts, key)
		}
	}
}

// runFiles lists the pid files and the locks.
func runFiles() string {
	var names []string
	for _, pattern := range []string{"/run/*.pid", "/run/pppd/*.pid", "/run/lock/LCK*"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			names = append(names, filepath.Base(path))
		}
	}
	return strings.Join(names, " ")
}
