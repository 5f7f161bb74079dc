package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

const (
	blockSize = 2896 // two full segments
	// window is the most blocks on their way. It keeps the line busy without
	// leaving seconds of data in the queues.
	window = 8
)

// traffic is one TCP connection, on which A sends random blocks, B echoes them
// and A checks each.
type traffic struct {
	checked atomic.Int64
	stop    func()
}

// startTraffic connects a to b. If the connection breaks, or changes the data,
// it tells fail.
func startTraffic(ctx context.Context, a, b *host, fail func(error)) (*traffic, error) {
	client, server, err := connect(ctx, a, b)
	if err != nil {
		return nil, fmt.Errorf("open a TCP connection from A to B: %w", err)
	}
	return echoBlocks(client, server, fail), nil
}

func echoBlocks(client, server net.Conn, fail func(error)) *traffic {
	t := new(traffic)
	running, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	t.stop = func() {
		cancel()
		_, _ = client.Close(), server.Close()
		workers.Wait()
	}
	work := func(f func() error) {
		workers.Go(func() {
			if err := f(); err != nil && running.Err() == nil {
				fail(fmt.Errorf("TCP failed: %w", err))
			}
		})
	}

	sent := make(chan []byte, window-1)
	work(func() error { return send(running, client, sent) })
	work(func() error { return t.check(client, sent) })
	work(func() error {
		_, err := io.Copy(server, server)
		return err
	})
	return t
}

func connect(ctx context.Context, a, b *host) (client, server net.Conn, err error) {
	listener, err := b.Listen("tcp", netip.AddrPortFrom(b.address, 0).String())
	if err != nil {
		return nil, nil, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	if client, err = a.Dial(ctx, "tcp", listener.Addr().String()); err != nil {
		return nil, nil, err
	}
	if server, err = listener.Accept(); err != nil {
		_ = client.Close()
		return nil, nil, err
	}
	return client, server, nil
}

func send(ctx context.Context, conn io.Writer, sent chan<- []byte) error {
	defer close(sent)
	random := rand.NewChaCha8([32]byte{})
	for {
		block := make([]byte, blockSize)
		_, _ = random.Read(block)
		select {
		case sent <- block:
		case <-ctx.Done():
			return nil
		}
		if _, err := conn.Write(block); err != nil {
			return err
		}
	}
}

func (t *traffic) check(conn io.Reader, sent <-chan []byte) error {
	echo := make([]byte, blockSize)
	for block := range sent {
		if _, err := io.ReadFull(conn, echo); err != nil {
			return err
		}
		if !bytes.Equal(echo, block) {
			return errors.New("the data came back changed")
		}
		t.checked.Add(blockSize)
	}
	return nil
}

// echoed is how many octets have come back unchanged.
func (t *traffic) echoed() int64 {
	if t == nil {
		return 0
	}
	return t.checked.Load()
}
