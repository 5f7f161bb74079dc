//go:build linux

package benchmark

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/testbench/internal/rig"
)

// stack is an implementation of PPP.
type stack string

const (
	pppq stack = "pppq"
	pppd stack = "pppd"
)

// The addresses of a link's ends (RFC 5737).
var nearAddr, farAddr = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

// host is one end of a line, with an agent: a namespace for pppq, and a guest
// for pppd.
type host struct {
	b       *testing.B
	agent   *rig.Process
	dir     string
	command []string
	orders  int
}

func newHost(b *testing.B, s stack, tty string) *host {
	b.Helper()
	self, err := os.Executable()
	rig.Must(b, err)
	if s == pppd {
		rig.NeedProgram(b, "pppd", "ppp")
		guest := rig.StartGuest(b, rig.UML, tty, fmt.Sprintf("%s=$PWD exec '%s'", agentVariable, self))
		return &host{b: b, agent: guest.Process, dir: guest.Share, command: []string{"pppd", "/dev/ttyS1"}}
	}
	h := &host{b: b, dir: rig.TempDir(b), command: []string{rig.Program(b, "pppqd"), tty}}
	cmd := exec.Command(self)
	cmd.Env = append(rig.NewHome(b).Env(), agentVariable+"="+h.dir)
	h.agent = rig.Start(b, rig.NewNamespace(b), "the agent on "+tty, cmd)
	return h
}

// tell gives an order, and returns a function that waits for its answer.
func (h *host) tell(o order) func() answer {
	n := h.orders
	h.orders++
	rig.Must(h.b, writeMessage(orderFile(h.dir, n), o))
	return func() (a answer) {
		for start := time.Now(); !readMessage(answerFile(h.dir, n), &a); time.Sleep(pollInterval) {
			if !h.agent.Running() || time.Since(start) > o.Limit+2*rig.Patience {
				a.Error = "the agent gave no answer"
				break
			}
		}
		if a.Error != "" {
			log, _ := os.ReadFile(filepath.Join(h.dir, "daemon.log"))
			h.b.Fatalf("%s %s: %s\n%s", h.command, o.Verb, a.Error, log)
		}
		return a
	}
}

func (h *host) daemon(options string) []string {
	return append(h.command[:2:2], strings.Fields("nodetach noauth local nocrtscts asyncmap 0 "+options)...)
}

// link is the hosts at the two ends of a line.
type link struct{ near, far *host }

// connect starts the far daemon, and then the near one, whose answer it returns.
func (l link) connect(baud int, near, far string) answer {
	near = fmt.Sprintf("%d %s %s %s ", baud, near, *wordsFlag, *nearFlag)
	far = fmt.Sprintf("%d %s %s ", baud, far, *wordsFlag)
	l.far.tell(order{Verb: verbListen, Command: l.far.daemon(far + fmt.Sprintf("silent %v:%v", farAddr, nearAddr))})()
	return l.near.tell(order{
		Verb: verbConnect, Command: l.near.daemon(near + fmt.Sprintf("%v:%v", nearAddr, farAddr)),
		Peer: farAddr, Interval: lineTime(100, baud),
	})()
}

// tellBoth returns the near end's answer.
func (l link) tellBoth(v verb) answer {
	near, far := l.near.tell(order{Verb: v}), l.far.tell(order{Verb: v})
	far()
	return near()
}

// close ends the agents, which would otherwise poll beside later rows.
func (l link) close() {
	for _, h := range []*host{l.near, l.far} {
		if h.agent.Running() {
			h.agent.Signal(syscall.SIGTERM)
		}
	}
}

// lineTime is how long so many octets take, at ten bits each.
func lineTime(octets int64, baud int) time.Duration {
	return time.Duration(octets) * 10 * time.Second / time.Duration(baud)
}
