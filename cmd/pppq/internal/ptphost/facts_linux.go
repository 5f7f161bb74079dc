package ptphost

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pppq/pppd/control"
	"pppq/ptpoverppp"
)

const (
	// freshFor keeps a flood of probes from becoming a flood of questions to the
	// daemons. It costs no accuracy, as counters carry the time of their reading.
	freshFor = 50 * time.Millisecond
	// daemonTimeout bounds how long a stopped daemon can hold up a probe.
	daemonTimeout = 2 * time.Second
	promptAnswer  = 100 * time.Millisecond
)

// facts describes this host's interfaces.
type facts struct {
	speeds Speeds

	mu     sync.Mutex
	recent map[side]ptpoverppp.Interface
	since  time.Time
}

// side is an interface as one IP version sees it.
type side struct {
	index int
	ipv6  bool
}

// Towards returns a function that describes the link by which host is reached.
func Towards(host netip.Addr, speeds Speeds) func() ptpoverppp.Interface {
	f := &facts{speeds: speeds}
	return func() ptpoverppp.Interface {
		routes, err := netlink.RouteGetWithOptions(host.AsSlice(), &netlink.RouteGetOptions{Oif: host.Zone()})
		if err != nil || len(routes) == 0 {
			return ptpoverppp.Interface{}
		}
		return f.of(side{routes[0].LinkIndex, host.Is6()})
	}
}

func (f *facts) of(s side) ptpoverppp.Interface {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.since) > freshFor {
		f.recent, f.since = map[side]ptpoverppp.Interface{}, time.Now()
	}
	if _, ok := f.recent[s]; !ok {
		f.recent[s] = f.read(s)
	}
	return f.recent[s]
}

func (f *facts) read(s side) ptpoverppp.Interface {
	link, err := netlink.LinkByIndex(s.index)
	if err != nil {
		return ptpoverppp.Interface{}
	}
	attrs := link.Attrs()
	i := ptpoverppp.Interface{MTU: attrs.MTU, Time: time.Now(), Address: address(s)}
	if stats := attrs.Statistics; stats != nil {
		i.InOctets, i.OutOctets = stats.RxBytes, stats.TxBytes
	}
	// A TUN device's own speed is made up, and its counters know nothing of framing.
	if link.Type() != "tuntap" {
		i.Speed = kernelSpeed(attrs.Name)
	} else if ppp, at, ok := pppLink(link); ok {
		i.Speed, i.InOctets, i.OutOctets, i.Time = lineSpeed(ppp), ppp.In.WireOctets, ppp.Out.WireOctets, at
	}
	if speed, ok := f.speeds[attrs.Name]; ok {
		i.Speed = speed
	}
	return i
}

// address prefers one that a distant sender can hear an echo from. An interface
// without one, as PPP's often are in IPv6, borrows another's.
func address(s side) (best netip.Addr) {
	family := unix.AF_INET
	if s.ipv6 {
		family = unix.AF_INET6
	}
	all, _ := netlink.AddrList(nil, family)
	bestRank := 0
	for _, a := range all {
		rank := 0
		if a.IP.IsGlobalUnicast() {
			rank += 2
		}
		if a.LinkIndex == s.index {
			rank++
		}
		if rank > bestRank {
			best, bestRank = toAddr(a.IP), rank
		}
	}
	return best
}

func toAddr(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

// timedLinks returns the daemons' figures and when they were read. A slow answer
// leaves that in doubt, and with it the traffic, so it asks again.
func timedLinks() (links []control.Status, at time.Time) {
	const tries = 3
	for range tries {
		ctx, cancel := context.WithTimeout(context.Background(), daemonTimeout)
		asked := time.Now()
		answer, err := control.List(ctx)
		took := time.Since(asked)
		cancel()
		switch {
		case err != nil && links != nil:
			return links, at
		case err != nil: // the time went on waiting for some other daemon
			return answer, asked
		}
		links, at = answer, asked.Add(took/2)
		if took < promptAnswer {
			break
		}
	}
	return links, at
}

// pppLink asks the daemon that owns an interface. Names repeat across network
// namespaces, and if it cannot tell which daemon is ours it trusts none.
func pppLink(link netlink.Link) (status control.Status, at time.Time, ok bool) {
	links, at := timedLinks()
	addresses, _ := netlink.AddrList(link, netlink.FAMILY_ALL)
	owns := func(a *netip.Addr) bool {
		return a != nil && slices.ContainsFunc(addresses, func(b netlink.Addr) bool { return toAddr(b.IP) == *a })
	}
	links = slices.DeleteFunc(links, func(s control.Status) bool {
		return s.Interface != link.Attrs().Name || !owns(s.Local) && !owns(s.Local6)
	})
	if len(links) > 1 {
		links = slices.DeleteFunc(links, func(s control.Status) bool { return !sharesNetwork(s.PID) })
	}
	if len(links) != 1 {
		return control.Status{}, at, false
	}
	return links[0], at, true
}

// sharesNetwork reports whether a process is in our network namespace. Each has
// its own net/dev, which anyone may see, unlike ns/net.
func sharesNetwork(pid int) bool {
	ours, _ := os.Stat("/proc/self/net/dev")
	theirs, _ := os.Stat(fmt.Sprintf("/proc/%d/net/dev", pid))
	return os.SameFile(ours, theirs)
}

// kernelSpeed returns bit/s, or 0. It asks as ethtool does, since /sys may show
// another namespace's interfaces.
func kernelSpeed(name string) uint64 {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	settings := struct { // struct ethtool_cmd
		command   uint32
		_         [8]byte
		speed     uint16
		_         [14]byte
		speedHigh uint16
		_         [14]byte
	}{command: unix.ETHTOOL_GSET}
	request := struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [24]byte
	}{data: unsafe.Pointer(&settings)}
	copy(request.name[:unix.IFNAMSIZ-1], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	megabits := uint64(settings.speedHigh)<<16 | uint64(settings.speed)
	if errno != 0 || megabits == math.MaxUint32 {
		return 0
	}
	return megabits * 1e6
}
