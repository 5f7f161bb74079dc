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
type Interface struct {
	*os.File
	index int
}

// Create makes an interface that is down and has no address. In name, %d stands
// for the lowest free number.
func Create(name string) (*Interface, error) {
	fd, err := unix.Open(device, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("open %s: %w; run as root, or grant CAP_NET_ADMIN and access to this device", device, err)
	} else if err != nil {
		return nil, fmt.Errorf("open %s: %w; %w", device, err, ErrUnavailable)
	}
	link, err := attach(fd, name)
	if err != nil {
		_ = unix.Close(fd)
		switch {
		case errors.Is(err, os.ErrPermission):
			return nil, fmt.Errorf("create a network interface: %w; run as root, or grant CAP_NET_ADMIN", err)
		case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EEXIST):
			err = ErrNameTaken
		}
		return nil, fmt.Errorf("create interface %s: %w", name, err)
	}
	// IPV6CP chooses the link-local address (RFC 5072 §5). This fails only on a
	// kernel without IPv6, which makes up no address either.
	_ = rtnl.NoAddressGeneration(link.Index)
	// Only now can the descriptor be polled.
	return &Interface{os.NewFile(uintptr(fd), link.Name), link.Index}, nil
}

func attach(fd int, name string) (*net.Interface, error) {
	req, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	req.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, req); err != nil {
		return nil, err
	}
	return net.InterfaceByName(req.Name())
}

// Index is the kernel's number for the interface.
func (i *Interface) Index() int { return i.index }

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
