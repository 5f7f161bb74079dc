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

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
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
	link netlink.Link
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
	const addrGenModeNone = 1
	_ = netlink.LinkSetIP6AddrGenMode(link, addrGenModeNone)
	// Only now can the descriptor be polled.
	return &Interface{os.NewFile(uintptr(fd), link.Attrs().Name), link}, nil
}

func attach(fd int, name string) (netlink.Link, error) {
	req, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	req.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, req); err != nil {
		return nil, err
	}
	found, err := net.InterfaceByName(req.Name())
	if err != nil {
		return nil, err
	}
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: found.Index, Name: found.Name}}, nil
}

// Index is the kernel's number for the interface.
func (i *Interface) Index() int { return i.link.Attrs().Index }

// HasIPv6 reports whether the kernel will let the interface carry IPv6.
func (i *Interface) HasIPv6() bool {
	disabled, err := os.ReadFile("/proc/sys/net/ipv6/conf/" + i.Name() + "/disable_ipv6")
	return err == nil && string(disabled) == "0\n"
}

// SetMTU sets the size of the largest packet that Read returns.
func (i *Interface) SetMTU(mtu int) error {
	return i.wrap("set the MTU of", netlink.LinkSetMTU(i.link, mtu))
}

// Up lets packets pass.
func (i *Interface) Up() error { return i.wrap("bring up", netlink.LinkSetUp(i.link)) }

// Down stops packets, and takes away every route through the interface.
func (i *Interface) Down() error { return i.wrap("take down", netlink.LinkSetDown(i.link)) }

// AddAddress gives the interface an address, and a route to remote if it is valid.
func (i *Interface) AddAddress(local, remote netip.Addr) error {
	return i.wrap("set the address of", netlink.AddrReplace(i.link, address(local, remote)))
}

// RemoveAddress undoes AddAddress.
func (i *Interface) RemoveAddress(local, remote netip.Addr) error {
	err := netlink.AddrDel(i.link, address(local, remote))
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil
	}
	return i.wrap("remove the address of", err)
}

func address(local, remote netip.Addr) *netlink.Addr {
	host := func(a netip.Addr) *net.IPNet { return netlink.NewIPNet(a.AsSlice()) }
	a := &netlink.Addr{IPNet: host(local)}
	switch {
	case local.Is6():
		// fe80::/64 reaches the peer, and IPV6CP has shown the address to be
		// unique (RFC 5072 §5).
		a.Mask, a.Flags = net.CIDRMask(64, 128), unix.IFA_F_NODAD
	case remote.IsValid() && !remote.IsUnspecified():
		a.Peer = host(remote)
	}
	return a
}

func (i *Interface) wrap(doing string, err error) error {
	if err != nil {
		return fmt.Errorf("%s %s: %w", doing, i.Name(), err)
	}
	return nil
}
