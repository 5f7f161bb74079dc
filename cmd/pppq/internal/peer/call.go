package peer

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"pppq/pppd"
)

const (
	// callInterval keeps calls that fail at once, as on a looped line, from spinning.
	callInterval = time.Second
	// goodbyeLimit is how long a board has to acknowledge that we hang up.
	goodbyeLimit = time.Second
	// lcpRestart is short, since a board that is still starting misses our request
	// (RFC 1661 §4.6).
	lcpRestart = time.Second
	readSize   = 16 << 10
	vjSlots    = 16 // RFC 1332, appendix A
)

// serve takes calls until ctx ends and the port is closed.
func (p *peer) serve(ctx context.Context) {
	if p.module != nil {
		_ = p.module.Serve(watchedPort{p}) // only closing the port ends it
		return
	}
	input := make(chan []byte)
	var reading sync.WaitGroup
	defer reading.Wait()
	reading.Go(func() {
		defer close(input)
		for buf, other := make([]byte, readSize), make([]byte, readSize); ; buf, other = other, buf {
			n, err := watchedPort{p}.Read(buf)
			if err != nil {
				return
			}
			input <- buf[:n]
		}
	})
	for calls := rate.NewLimiter(rate.Every(callInterval), 3); calls.Wait(ctx) == nil; {
		p.call(ctx, &sharedPort{Writer: p.port, input: input, closed: make(chan struct{})})
	}
	for range input { // the reader must not be left waiting
	}
}

// sharedPort is one call's use of the port, which outlives it.
type sharedPort struct {
	io.Writer
	input     <-chan []byte // each slice is valid until the next is received
	unread    []byte
	closed    chan struct{}
	closeOnce sync.Once
}

func (s *sharedPort) Read(b []byte) (int, error) {
	if len(s.unread) == 0 {
		select {
		case s.unread = <-s.input:
		case <-s.closed:
		}
	}
	if len(s.unread) == 0 {
		return 0, io.EOF
	}
	n := copy(b, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *sharedPort) Close() error {
	s.closeOnce.Do(func() { close(s.closed) })
	return nil
}

// callLine is what a link runs on: the board's stream, through the faults by frame.
type callLine struct {
	io.WriteCloser
	incoming net.Conn
	portFacts
}

// portFacts lets the link keep a real port's buffer short.
type portFacts interface {
	Rate() int
	Queued() (int, error)
}

func (l callLine) Read(b []byte) (int, error) { return l.incoming.Read(b) }

func (l callLine) Close() error {
	_ = l.incoming.Close()
	return l.WriteCloser.Close()
}

// call runs one link on board, and closes board.
func (p *peer) call(ctx context.Context, board io.ReadWriteCloser) {
	p.oneCall.Lock()
	defer p.oneCall.Unlock()
	incoming, feed := net.Pipe()
	line := callLine{p.toBoard.Wrap(board), incoming, p.port}
	var feeding sync.WaitGroup
	defer feeding.Wait()
	defer line.Close()
	if ctx.Err() != nil {
		return
	}
	feeding.Go(func() {
		faulty := p.fromBoard.Wrap(feed)
		defer faulty.Close()
		_, _ = io.Copy(faulty, board) // the link reports the end of its line
	})

	link, err := pppd.NewLink(line, p.gateway.Interface(), p.linkConfig())
	if err != nil {
		p.console.Logf("%v", err)
		return
	}
	running, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(running, func() { time.AfterFunc(goodbyeLimit, func() { _ = line.Close() }) })()
	p.mu.Lock()
	p.endCall = func(cause *pppd.Cause, politely bool) {
		if !politely {
			_ = line.Close()
		}
		cancel(cause)
	}
	p.mu.Unlock()

	p.tap.NewCall()
	p.journal.began(link)
	cause := link.Run(running)
	if cause.Reason != pppd.ReasonNegotiation && cause.Reason != pppd.ReasonLoopback {
		cause = &pppd.Cause{Reason: cause.Reason, Text: cause.Text} // the advice is about the daemon's files and a real modem
	}
	p.journal.ended(cause)
	p.gateway.Interface().Flush()
	if link.Status().Since != nil || running.Err() == nil {
		p.tap.Mark(cause.Text)
		p.console.Logf("The call has ended: %v", cause)
	}
}

// hangUp ends the call in hand, if there is one.
func (p *peer) hangUp(cause *pppd.Cause, politely bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.endCall(cause, politely)
}

// linkConfig has no keep-alive, so that a board may stand at a breakpoint.
func (p *peer) linkConfig() pppd.Config {
	config := pppd.DefaultConfig()
	config.Log, config.OnFrame, config.OnRecord = p.log, p.tap.Add, p.journal.add
	// We speak first, for a board that only listens or that thinks the last call is still up.
	config.LCP.Passive, config.LCP.Limits.Restart = true, lcpRestart
	config.IPCP.Local, config.IPCP.Remote, config.IPCP.AcceptRemote = p.Local, p.Remote, p.AcceptRemote
	config.IPCP.DNS = [2]netip.Addr{p.Local, p.Local}
	if p.VJ {
		config.Compression.VJSlots = vjSlots
	}
	config.Auth.Name, config.Auth.Require = "pppq", p.Auth
	if p.Auth != 0 {
		anyAddress := []pppd.AddressRule{{Prefix: netip.PrefixFrom(netip.IPv4Unspecified(), 0)}}
		config.Auth.Secrets = func(pppd.AuthMethod) []pppd.Secret {
			return []pppd.Secret{{Client: p.User, Server: "*", Password: p.Password, Addresses: anyAddress}}
		}
	}
	return config
}
