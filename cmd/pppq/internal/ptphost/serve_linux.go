package ptphost

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"pppq/ptpoverppp"
)

// rescan is how often named interfaces are looked for: PPP's come and go.
const rescan = time.Second

// Serve is a PTP router and receiver until ctx ends.
func Serve(ctx context.Context, config Config) error {
	// Each router would be given, and would forward, its own copy of a probe. An
	// abstract socket's name is unique within a network namespace.
	lock, err := net.ListenPacket("unixgram", "@pppq-ptp-serve")
	if errors.Is(err, unix.EADDRINUSE) {
		return errors.New(`"pppq ptp serve" already runs on this host; stop that one first`)
	} else if err != nil {
		return err
	}
	defer lock.Close()
	// Fail now for want of rights, even if no chosen interface exists yet.
	trial, err := openRaw(false, ptpoverppp.Protocol, nil)
	if err != nil {
		return fmt.Errorf("open a raw socket: %w; run as root, or grant CAP_NET_RAW", cmp.Or(errors.Unwrap(err), err))
	}
	_ = trial.Close()
	for _, name := range slices.Sorted(maps.Keys(config.Speeds)) {
		if indexOf(name) == missing {
			config.Log("There is no interface %q; its speed will apply if it appears", name)
		}
	}

	router := newRouter(config)
	posts := []*post{{}}
	if len(config.Interfaces) > 0 {
		posts = nil
		for _, name := range slices.Compact(slices.Sorted(slices.Values(config.Interfaces))) {
			posts = append(posts, &post{device: name})
		}
	}
	for _, p := range posts {
		defer p.close()
	}
	for tick := time.Tick(rescan); ; {
		for _, p := range posts {
			if err := p.follow(router, config); err != nil {
				return err
			}
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return nil
		}
	}
}

// post is the sockets for one interface, or for all if device is "". What arrives
// by an interface without a post stays with the kernel.
type post struct {
	device  string
	index   int // that the sockets are bound to; 0 before the first look
	sockets []io.Closer
	routers sync.WaitGroup
}

// Indexes that no interface has.
const (
	missing = -1
	every   = -2
)

func indexOf(device string) int {
	if device == "" {
		return every
	}
	found, err := net.InterfaceByName(device)
	if err != nil {
		return missing
	}
	return found.Index
}

// follow opens the sockets anew whenever the name passes to another interface.
func (p *post) follow(r *router, config Config) error {
	index := indexOf(p.device)
	if index == p.index {
		return nil
	}
	p.close()
	p.index = index
	if index == missing {
		config.Log("There is no interface %q; waiting for it", p.device)
		return nil
	}
	switch err := p.open(r, config.Port); {
	case errors.Is(err, unix.ENODEV): // it has gone again
		return nil
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("UDP port %d is in use; stop its owner, or give another --port here and to each probe", config.Port)
	case err != nil:
		return err
	}
	config.Log("Serving PTP on %s, with feedback on UDP port %d", cmp.Or(p.device, "all interfaces"), config.Port)
	return nil
}

func (p *post) open(r *router, port uint16) error {
	receiver, err := ptpoverppp.Listen(p.device, port)
	if err != nil {
		return err
	}
	p.sockets = append(p.sockets, receiver)
	for _, ipv6 := range []bool{false, true} {
		alerts, err := openAlerts(ipv6, p.device)
		if errors.Is(err, unix.EAFNOSUPPORT) {
			continue
		} else if err != nil {
			return err
		}
		p.sockets = append(p.sockets, alerts)
		p.routers.Go(func() { r.serve(alerts) })
	}
	return nil
}

func (p *post) close() {
	for _, s := range p.sockets {
		_ = s.Close()
	}
	p.sockets = nil
	p.routers.Wait()
}
