//go:build linux

package rig

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Namespace is a network namespace: a host with nothing but a loopback
// interface. It has no name, so nothing is left of it if the tests are killed.
type Namespace struct {
	t    testing.TB
	file *os.File
}

// NewNamespace makes a namespace in which a daemon can make its interface.
func NewNamespace(t testing.TB) *Namespace {
	t.Helper()
	NeedProgram(t, "ip", "iproute2")
	if os.Geteuid() != 0 {
		Lack(t, "root, to make network namespaces")
	}
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		Lack(t, "the TUN driver: %v", err)
	}
	ns := &Namespace{t: t}
	err := onThread(func() (err error) {
		if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
			ns.file, err = os.Open(threadNamespace)
		}
		return err
	})
	if err != nil {
		Lack(t, "the right to make network namespaces: %v", err)
	}
	t.Cleanup(func() { ns.file.Close() })
	ns.IP("link set lo up")
	return ns
}

// onThread runs f on a thread whose namespace it may change. The thread is put
// back rather than ended, as its end would kill the processes that f started.
func onThread(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	defer func() {
		was, _ := home.Stat()
		if now, err := os.Stat(threadNamespace); err == nil && os.SameFile(was, now) {
			return
		}
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Sprintf("a thread is stranded in a test's namespace: %v", err))
		}
	}()
	return f()
}

// Do runs f inside the namespace. Sockets that f opens and processes that it
// starts stay inside; goroutines that it starts do not.
func (ns *Namespace) Do(f func() error) error {
	return onThread(func() error {
		if err := unix.Setns(int(ns.file.Fd()), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("enter a namespace: %w", err)
		}
		return f()
	})
}

// Try runs a program to its end, and returns its output.
func (ns *Namespace) Try(name string, args ...string) (string, error) {
	var out []byte
	err := ns.Do(func() (err error) {
		out, err = exec.Command(name, args...).CombinedOutput()
		return err
	})
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", name, strings.Join(args, " "), err, out)
	}
	return string(out), err
}

// IP runs ip(8) with the words of command, and returns its output.
func (ns *Namespace) IP(command string) string {
	ns.t.Helper()
	out, err := ns.Try("ip", strings.Fields(command)...)
	Must(ns.t, err)
	return out
}

// Forward makes the namespace an IPv4 router.
func (ns *Namespace) Forward() {
	ns.t.Helper()
	Must(ns.t, ns.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) }))
}

// Join links two namespaces by Ethernet. The interface has the same name in
// both; the prefixes are its addresses, such as "192.0.2.1/24".
func (ns *Namespace) Join(other *Namespace, name, prefix, otherPrefix string) {
	ns.t.Helper()
	ns.IP(fmt.Sprintf("link add %s type veth peer name %[1]s netns /proc/%d/fd/%d", name, os.Getpid(), other.file.Fd()))
	for end, prefix := range map[*Namespace]string{ns: prefix, other: otherPrefix} {
		end.IP("address add " + prefix + " dev " + name)
		end.IP("link set " + name + " up")
	}
}

// Dial connects by TCP to a numeric IPv4 address and port. The timeout also
// becomes the connection's deadline.
func (ns *Namespace) Dial(address string, timeout time.Duration) (conn net.Conn, err error) {
	err = ns.Do(func() error {
		if conn, err = net.DialTimeout("tcp4", address, timeout); err != nil {
			return err
		}
		return conn.SetDeadline(time.Now().Add(timeout))
	})
	return conn, err
}

// Serve calls handle for each connection to a TCP port, until the test ends.
func (ns *Namespace) Serve(port int, handle func(net.Conn)) {
	ns.t.Helper()
	var listener net.Listener
	Must(ns.t, ns.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp4", &net.TCPAddr{Port: port})
		return err
	}))
	ns.t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_ = conn.SetDeadline(time.Now().Add(Patience))
				handle(conn)
			}()
		}
	}()
}
