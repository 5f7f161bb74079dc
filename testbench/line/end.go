package line

import (
	"io"
	"sync"
)

// maxWrite is how much of a large Write is copied to the wire at a time.
const maxWrite = 64 << 10

// End is one end of a line. After its Close, Read and Write return
// [io.ErrClosedPipe].
type End struct {
	mu      *sync.Mutex
	in, out *wire
}

// Read waits for octets to arrive. It returns [io.EOF] once the other end is
// closed and all that it wrote has come.
func (e *End) Read(p []byte) (int, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	w := e.in
	for {
		switch {
		case w.receiverClosed:
			return 0, io.ErrClosedPipe
		case w.unread > 0 || len(p) == 0:
			return w.read(p), nil
		case w.drained():
			return 0, io.EOF
		}
		w.readable.Wait()
	}
}

// Write waits until what is left to send of p fits the line's buffer. As on a
// real line, it succeeds whether or not anyone listens.
func (e *End) Write(p []byte) (int, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	w := e.out
	for w.writing {
		w.writable.Wait()
	}
	if w.senderClosed {
		return 0, io.ErrClosedPipe
	}
	w.writing = true
	defer func() {
		w.writing = false
		w.writable.Broadcast()
	}()

	for written := 0; written < len(p); {
		n := min(len(p)-written, maxWrite)
		w.enqueue(p[written : written+n])
		written += n
		for w.excess > 0 && !w.senderClosed {
			w.writable.Wait()
		}
		if w.senderClosed && (w.refused > 0 || written < len(p)) {
			return written - w.refused, io.ErrClosedPipe
		}
	}
	return len(p), nil
}

// Close wakes this end's blocked Read and Write. What the line had already
// taken still goes to the other end. Close returns nil.
func (e *End) Close() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.close()
	return nil
}

func (e *End) close() {
	e.out.closeSender()
	e.in.closeReceiver()
}
