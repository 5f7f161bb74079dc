//go:build linux

package benchmark

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"pppq/testbench/internal/rig"
)

// agentVariable makes the benchmark's binary an agent, and names its folder.
const agentVariable = "PPPQ_BENCHMARK_AGENT"

// pollInterval is how often the folder is looked at. Files carry the orders
// because they are all that a guest shares with us, beside the line under test.
const pollInterval = 100 * time.Millisecond

type verb string

const (
	verbListen  verb = "listen"  // start Command, and wait until it has the line
	verbConnect verb = "connect" // start Command, and time the first answer to a ping
	verbPing    verb = "ping"    // begin to ping
	verbFetch   verb = "fetch"   // receive Octets from the peer's agent
	verbHush    verb = "hush"    // send no more pings or data
	verbStop    verb = "stop"    // end the daemon, and give its costs and the pings
)

type order struct {
	Verb     verb
	Command  []string
	Peer     netip.Addr
	Interval time.Duration // between pings
	Octets   int64
	Text     bool
	Limit    time.Duration
}

type answer struct {
	Error    string
	PID      int
	Took     time.Duration
	Octets   int64
	Sent     int
	Delays   []time.Duration
	Resident int64   // at its peak, in octets
	CPU      float64 // share of one core
}

// agent does the measuring at one end of a line, so that a namespace and a
// guest are measured by the same code.
type agent struct {
	dir     string
	source  *source
	daemon  *exec.Cmd
	started time.Time
	pinger  *pinger
}

func runAgent(dir string) error {
	// Or each transfer would start from what TCP learnt in the one before.
	if err := os.WriteFile("/proc/sys/net/ipv4/tcp_no_metrics_save", []byte("1"), 0); err != nil {
		return err
	}
	source, err := serveSource()
	if err != nil {
		return err
	}
	a := &agent{dir: dir, source: source}
	for n := 0; ; n++ {
		var o order
		for !readMessage(orderFile(dir, n), &o) {
			time.Sleep(pollInterval)
		}
		reply, err := a.obey(o)
		if err != nil {
			reply.Error = err.Error()
		}
		if err := writeMessage(answerFile(dir, n), reply); err != nil {
			return err
		}
	}
}

func (a *agent) obey(o order) (answer, error) {
	switch o.Verb {
	case verbListen:
		return a.listen(o)
	case verbConnect:
		return a.connect(o)
	case verbPing:
		var err error
		if a.pinger, err = newPinger(o.Peer); err == nil {
			go a.pinger.run(o.Interval)
		}
		return answer{}, err
	case verbFetch:
		return fetch(o)
	case verbHush:
		a.source.abort()
		if a.pinger != nil {
			a.pinger.hush()
		}
		return answer{}, nil
	case verbStop:
		return a.stop()
	}
	return answer{}, fmt.Errorf("no such order: %q", o.Verb)
}

func (a *agent) logFile() string { return filepath.Join(a.dir, "daemon.log") }

func (a *agent) start(command []string) error {
	log, err := os.Create(a.logFile())
	if err != nil {
		return err
	}
	defer log.Close()
	a.daemon = exec.Command(command[0], command[1:]...)
	a.daemon.Stdout, a.daemon.Stderr = log, log
	// pppd signals its whole process group as it ends.
	a.daemon.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	a.started = time.Now()
	return a.daemon.Start()
}

func (a *agent) listen(o order) (answer, error) {
	if err := a.start(o.Command); err != nil {
		return answer{}, err
	}
	for ; time.Since(a.started) < rig.Patience; time.Sleep(pollInterval) {
		if log, _ := os.ReadFile(a.logFile()); strings.Contains(string(log), "Connect: ") {
			return answer{PID: a.daemon.Process.Pid}, nil
		}
	}
	return answer{}, errors.New("the daemon did not open its line")
}

func (a *agent) connect(o order) (answer, error) {
	p, err := newPinger(o.Peer)
	if err != nil {
		return answer{}, err
	}
	defer p.close()
	if err := a.start(o.Command); err != nil {
		return answer{}, err
	}
	at, err := p.firstAnswer(o.Interval)
	return answer{PID: a.daemon.Process.Pid, Took: at.Sub(a.started)}, err
}

func (a *agent) stop() (reply answer, err error) {
	if a.pinger != nil {
		reply.Sent, reply.Delays = a.pinger.close()
		a.pinger = nil
	}
	kB, err := statusField(fmt.Sprintf("/proc/%d/status", a.daemon.Process.Pid), "VmHWM")
	if err != nil {
		return reply, fmt.Errorf("the daemon has ended by itself: %w", err)
	}
	lived := time.Since(a.started)
	if err := a.daemon.Process.Signal(syscall.SIGTERM); err != nil {
		return reply, err
	}
	_ = a.daemon.Wait() // a signalled daemon exits with status 5
	used := a.daemon.ProcessState.UserTime() + a.daemon.ProcessState.SystemTime()
	reply.Resident, reply.CPU = kB<<10, used.Seconds()/lived.Seconds()
	return reply, nil
}

// statusField reads a number from a status file of proc(5).
func statusField(path, name string) (int64, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	_, rest, found := strings.Cut(string(text), "\n"+name+":")
	if !found {
		return 0, fmt.Errorf("%s has no %s", path, name)
	}
	return strconv.ParseInt(strings.Fields(rest)[0], 10, 64)
}

func orderFile(dir string, n int) string  { return filepath.Join(dir, fmt.Sprint("order", n)) }
func answerFile(dir string, n int) string { return filepath.Join(dir, fmt.Sprint("answer", n)) }

func writeMessage[T order | answer](path string, message T) error {
	text, err := json.Marshal(message)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", text, 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func readMessage[T order | answer](path string, message *T) bool {
	text, err := os.ReadFile(path)
	return err == nil && json.Unmarshal(text, message) == nil
}
