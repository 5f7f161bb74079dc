//go:build linux

package differential

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"pppq/hdlc"
)

// A step is an event of a scenario, or a wait for one.
type step func(*run) error

var (
	up   = ran("ip-up", 1)
	up6  = ran("ipv6-up", 1)
	stop = signal(syscall.SIGTERM)
	look = lookAs("")
	// ends is for a daemon that is to exit by itself.
	ends = []step{}
)

// ran waits until a hook has run so many times.
func ran(hook string, times int) step {
	return func(r *run) error {
		return r.until(hook, func() bool { return strings.Count(read(notes+hook), "end\n") >= times })
	}
}

// sent waits until the peer has had so many packets of a kind, such as "lcp/1".
func sent(kind string, times int) step {
	return func(r *run) error {
		return r.until(kind, func() (done bool) {
			r.session.locked(func() { done = r.session.counts[kind] >= times })
			return done
		})
	}
}

func logged(text string) step {
	return func(r *run) error {
		return r.until(text, func() bool { return strings.Contains(read("/run/log"), text) })
	}
}

// wait gives something that must not happen the time to happen.
func wait(d time.Duration) step { return func(*run) error { time.Sleep(d); return nil } }

// pastRestart outlasts the default restart timer.
var pastRestart = wait(3500 * time.Millisecond)

func signal(s syscall.Signal) step {
	return func(r *run) error {
		if r.hasExited() {
			return errExited
		}
		return syscall.Kill(r.pid, s)
	}
}

func awaitExit(r *run) error {
	return r.until("the exit", func() bool { return r.pid != r.daemon.Process.Pid && runFiles() == "" })
}

// detached waits for the command to return, and finds the daemon by its pid file.
func detached(r *run) error {
	if err := awaitExit(r); !errors.Is(err, errExited) {
		return err
	}
	r.pid = 0
	err := r.until("a pid file", func() bool {
		r.pid, _ = strconv.Atoi(strings.TrimSpace(read("/run/ppp0.pid")))
		return r.pid != 0 && r.pid != r.daemon.Process.Pid
	})
	if err != nil {
		r.pid = r.daemon.Process.Pid
	}
	return err
}

// note makes a fact of what a shell command prints.
func note(name, command string) step {
	return func(r *run) (err error) {
		r.facts[name], err = shell(command)
		return err
	}
}

// lookAs notes the interfaces that are up, the IPv4 routes and the files in /run.
func lookAs(prefix string) step {
	return func(r *run) error {
		links, err := net.Interfaces()
		for _, link := range links {
			addresses, _ := link.Addrs()
			if link.Flags&net.FlagPointToPoint == 0 || link.Flags&net.FlagUp == 0 {
				continue
			}
			r.facts[prefix+link.Name] = fmt.Sprint("mtu ", link.MTU)
			for _, a := range addresses {
				if address := a.(*net.IPNet).IP; address.To4() != nil {
					r.facts[prefix+link.Name] += " " + a.String()
				}
			}
		}
		routes, routeErr := exec.Command("ip", "route").Output()
		r.facts[prefix+"routes"] = strings.Join(strings.Fields(strings.NewReplacer("\n", ";", "proto kernel scope link", "", "linkdown", "").Replace(string(routes))), " ")
		r.facts[prefix+"files"] = runFiles()
		return errors.Join(err, routeErr)
	}
}

// portSettings notes the port's speed and flags.
func portSettings(r *run) error {
	tty, err := os.OpenFile(device, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer tty.Close()
	t, err := unix.IoctlGetTermios(int(tty.Fd()), unix.TCGETS)
	if err != nil {
		return err
	}
	r.facts["port"] = fmt.Sprintf("speed=%#x crtscts=%t clocal=%t hupcl=%t cstopb=%t ixon=%t echo=%t", t.Cflag&unix.CBAUD, t.Cflag&unix.CRTSCTS != 0,
		t.Cflag&unix.CLOCAL != 0, t.Cflag&unix.HUPCL != 0, t.Cflag&unix.CSTOPB != 0, t.Iflag&unix.IXON != 0, t.Lflag&unix.ECHO != 0)
	return nil
}

// afterExit runs a step once the daemon has gone.
func afterExit(then step) step {
	return func(r *run) error {
		if err := awaitExit(r); !errors.Is(err, errExited) {
			return err
		}
		return then(r)
	}
}

// datagram sends so many octets to a UDP port beyond the link.
func datagram(address string, size int) step {
	return func(*run) error {
		conn, err := net.Dial("udp", address)
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write([]byte(strings.Repeat("\x01\x11\x91\xff", size/4)))
		return err
	}
}

func arrived(port string) step {
	return func(r *run) error {
		return r.until("a datagram", func() (done bool) {
			r.session.locked(func() { done = strings.Contains(r.session.notes["datagrams"], port) })
			return done
		})
	}
}

// untilExit repeats a step for as long as the daemon runs.
func untilExit(again step) step {
	return func(r *run) error {
		return r.until("the exit", func() bool { _ = again(r); return false }) // it fails as the link goes
	}
}

func peerDoes(f func(*session)) step {
	return func(r *run) error { r.session.locked(func() { f(r.session) }); return nil }
}

var (
	peerSpeaks  = peerDoes(func(s *session) { s.request(hdlc.LCP) })
	peerListens = peerDoes(func(s *session) { s.ignores = "" })
	peerHangsUp = peerDoes(func(s *session) { s.send(hdlc.LCP, terminateRequest, 99, nil) })
)

func peerSays(text string) step {
	return func(r *run) error { _, err := r.pty.Write([]byte(text)); return err }
}

func unplug(r *run) error { return r.pty.Close() }

// count notes how many packets of a kind the peer has had so far.
func count(name, kind string) step {
	return func(r *run) error {
		r.session.locked(func() { r.facts[name] = strconv.Itoa(r.session.counts[kind]) })
		return nil
	}
}

// some notes whether it has had any within a time.
func some(name, kind string, limit time.Duration) step {
	return func(r *run) error {
		var had bool
		within(limit, func() bool { r.session.locked(func() { had = r.session.counts[kind] > 0 }); return had })
		r.facts[name] = fmt.Sprint(had)
		return nil
	}
}

// within waits for something that only one of the daemons does.
func within(limit time.Duration, done func() bool) {
	for start := time.Now(); !done() && time.Since(start) < limit; {
		time.Sleep(pollInterval)
	}
}

// longEnough is a limit for within that a loaded machine does not reach.
const longEnough = 30 * time.Second

func mayRun(hook string, times int) step {
	return func(*run) error {
		within(longEnough, func() bool { return strings.Count(read(notes+hook), "end\n") >= times })
		return nil
	}
}

func mayExit(r *run) error {
	within(longEnough, r.hasExited)
	return nil
}
