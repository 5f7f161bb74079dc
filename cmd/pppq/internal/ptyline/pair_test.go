//go:build unix

package ptyline

import (
	"bufio"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"pppq/serialio"
)

func TestUnreadPtyOverrunsAndThenWorksAgain(t *testing.T) {
	pty, err := serialio.OpenPty()
	if err != nil {
		t.Fatal(err)
	}
	defer pty.Close()
	r := &receiver{pty: pty, patience: 10 * time.Millisecond, overrun: new(atomic.Int64)}
	const sent = 1 << 20
	if n, err := r.Write(make([]byte, sent)); n != sent || err != nil {
		t.Fatalf("Write = %d, %v", n, err)
	}
	kept := sent - r.overrun.Load()

	slave, err := os.OpenFile(pty.Name(), os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer slave.Close()
	stale := make(chan string)
	go func() {
		text, _ := bufio.NewReader(slave).ReadString('!')
		stale <- text[:max(len(text)-1, 0)]
	}()
	for {
		_, _ = r.Write([]byte("!"))
		select {
		case text := <-stale:
			if int64(len(text)) != kept || kept == sent {
				t.Errorf("the pty held %d bytes, and the overrun count leaves %d", len(text), kept)
			}
			return
		case <-time.After(time.Millisecond):
		}
	}
}
