//go:build linux

// Package tun makes the link's network interface. The kernel removes it, with
// its addresses and routes, when the process ends in any way.
package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"pppq/pppd/daemon/internal/rtnl"
)

const device = "/dev/net/tun"

// Reasons for which Create fails, beside fs.ErrPermission.
var (
	ErrNameTaken   = errors.New("another interface has this name; choose another with ifname")
	ErrUnavailable = errors.New(`run "modprobe tun", or give the container this device`)
)

// An Interface gives one IP packet to each Read, and takes one in each Write.
// Those two methods may be called beside the others.
type Interface struct {
	file  atomic.Pointer[os.File]
	name  string
	index int
}

// Create makes an interface that is down and has no address.
func Create(name string) (*Interface, error) {
	i := &Interface{name: name}
	if err := i.Make(); err != nil {
		return nil, err
	}
	return i, nil
}

// Make makes the interface anew after someone has deleted it, with the name and
// the index that it had.
func (i *Interface) Make() error {
	fd, err := unix.Open(device, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("open %s: %w; run as root, or grant CAP_NET_ADMIN and access to this device", device, err)
	} else if err != nil {
		return fmt.Errorf("open %s: %w; %w", device, err, ErrUnavailable)
	}
	link, err := i.attach(fd)
	if err != nil {
		_ = unix.Close(fd)
		switch {
		case errors.Is(err, os.ErrPermission):
			return fmt.Errorf("create a network interface: %w; run as root, or grant CAP_NET_ADMIN", err)
		case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EEXIST):
			err = ErrNameTaken
		}
		return fmt.Errorf("create interface %s: %w", i.name, err)
	}
	i.index = link.Index
	// IPV6CP chooses the link-local address (RFC 5072 §5). This fails only on a
	// kernel without IPv6, which makes up no address either.
	_ = rtnl.NoAddressGeneration(i.index)
	// Only now can the descriptor be polled.
	if old := i.file.Swap(os.NewFile(uintptr(fd), i.name)); old != nil {
		_ = old.Close()
	}
	return nil
}

func (i *Interface) attach(fd int) (*net.Interface, error) {
	req, err := unix.NewIfreq(i.name)
	if err == nil && i.index != 0 {
		err = unix.IoctlSetPointerInt(fd, unix.TUNSETIFINDEX, i.index)
	}
	if err != nil {
		return nil, err
	}
	req.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, req); err != nil {
		return nil, err
	}
	return net.InterfaceByName(req.Name())
}

func (i *Interface) Read(packet []byte) (int, error)  { return i.file.Load().Read(packet) }
func (i *Interface) Write(packet []byte) (int, error) { return i.file.Load().Write(packet) }

// Close removes the interface.
func (i *Interface) Close() error { return i.file.Load().Close() }

// Name is the interface's name as of the last Inspect.
func (i *Interface) Name() string { return i.name }

// Index is the kernel's number for the interface.
func (i *Interface) Index() int { return i.index }

// Inspect returns the interface as it is now, or nil if it has been deleted or
// moved to another namespace.
func (i *Interface) Inspect() *net.Interface {
	link, err := net.InterfaceByIndex(i.index)
	if err != nil {
		return nil
	}
	i.name = link.Name
	return link
}

// JoinVRF puts the interface in a VRF, and returns that VRF's routing table.
func (i *Interface) JoinVRF(name string) (table uint32, err error) {
	vrf, err := net.InterfaceByName(name)
	if err == nil {
		table, err = rtnl.JoinVRF(i.index, vrf.Index)
	}
	if err != nil {
		return 0, fmt.Errorf(`vrf %s: %w; make it first, with "ip link add %[1]s type vrf table N"`, name, err)
	}
	return table, nil
}

// HasIPv6 reports whether the kernel will let the interface carry IPv6.
func (i *Interface) HasIPv6() bool {
	disabled, err := os.ReadFile("/proc/sys/net/ipv6/conf/" + i.Name() + "/disable_ipv6")
	return err == nil && string(disabled) == "0\n"
}

// SetMTU sets the size of the largest packet that Read returns.
func (i *Interface) SetMTU(mtu int) error {
	return i.wrap("set the MTU of", rtnl.SetMTU(i.index, mtu))
}

// Up lets packets pass.
func (i *Interface) Up() error { return i.wrap("bring up", rtnl.Up(i.index)) }

// Down stops packets, and takes away every route through the interface.
func (i *Interface) Down() error { return i.wrap("take down", rtnl.Down(i.index)) }

// AddAddress gives the interface an address, and a route to remote if it is valid.
func (i *Interface) AddAddress(local, remote netip.Addr) error {
	return i.wrap("set the address of", rtnl.AddAddress(i.index, local, remote))
}

// RemoveAddress undoes AddAddress.
func (i *Interface) RemoveAddress(local, remote netip.Addr) error {
	err := rtnl.RemoveAddress(i.index, local, remote)
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil
	}
	return i.wrap("remove the address of", err)
}

func (i *Interface) wrap(doing string, err error) error {
	if err != nil {
		return fmt.Errorf("%s %s: %w", doing, i.Name(), err)
	}
	return nil
}
