//go:build linux

package benchmark

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"pppq/serialio"
	"pppq/testbench/internal/rig"
)

const unpacedTime = 3 * time.Second

// ptyPair returns two devices joined by nothing but a copy, as socat joins them.
func ptyPair(b *testing.B) (near, far string) {
	b.Helper()
	x, y := rig.NewPty(b), rig.NewPty(b)
	// Copying ends, with an error, when the ptys are closed.
	go func() { _, _ = io.Copy(x, y) }()
	go func() { _, _ = io.Copy(y, x) }()
	return x.Name(), y.Name()
}

func unpacedLink(b *testing.B) link {
	b.Helper()
	near, far := ptyPair(b)
	return link{newHost(b, pppq, near), newHost(b, pppq, far)}
}

func megabits(octets int64, took time.Duration) float64 {
	return float64(octets) * 8 / 1e6 / took.Seconds()
}

// bareRate is what a pty pair carries with no PPP on it, in Mbit/s.
func bareRate(b *testing.B) float64 {
	b.Helper()
	open := func(device string) *serialio.Port {
		port, err := serialio.Open(device, serialio.Config{Speed: headlineBaud, LockDir: rig.TempDir(b)})
		rig.Must(b, err)
		return port
	}
	near, far := ptyPair(b)
	from, to := open(near), open(far)
	defer from.Close()
	defer to.Close()
	go func() { _, _ = io.Copy(from, rand.NewChaCha8([32]byte{})) }() // until from is closed
	var octets int64
	for start, buf := time.Now(), make([]byte, 64<<10); time.Since(start) < unpacedTime; {
		n, err := to.Read(buf)
		rig.Must(b, err)
		octets += int64(n)
	}
	return megabits(octets, unpacedTime)
}

type unpacedOutcome struct{ rate, bare, resident, cpu float64 }

func runUnpaced(b *testing.B, l link, options string, compressible bool) unpacedOutcome {
	b.Helper()
	l.connect(headlineBaud, options, options)
	got := l.far.tell(order{Verb: verbFetch, Peer: nearAddr, Octets: 1 << 40, Text: compressible, Limit: unpacedTime})()
	l.tellBoth(verbHush)
	end := l.tellBoth(verbStop)
	return unpacedOutcome{megabits(got.Octets, got.Took), bareRate(b), float64(end.Resident) / mebibyte, 100 * end.CPU}
}

const idleTime = 10 * time.Second

// idleWakes counts the twentieths of a second, in idleTime, in which any thread
// of an idle daemon woke.
func idleWakes(b *testing.B, l link, options string) (wakes float64) {
	b.Helper()
	// With IPv6 the kernel would send router solicitations, which are traffic.
	options += " noipv6"
	pid := l.connect(headlineBaud, options, options).PID
	defer l.tellBoth(verbStop)
	sleeps := func() (sum int64) {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
		rig.Must(b, err)
		for _, thread := range threads {
			n, err := statusField(thread, "voluntary_ctxt_switches")
			rig.Must(b, err)
			sum += n
		}
		return sum
	}
	time.Sleep(2 * time.Second)
	for start, before := time.Now(), sleeps(); time.Since(start) < idleTime; {
		time.Sleep(time.Second / 20)
		if now := sleeps(); now != before {
			wakes, before = wakes+1, now
		}
	}
	return wakes
}

type codecOutcome struct{ framing, deframing float64 }

// runCodec returns hdlc's speed as a multiple of a byte-at-a-time loop's.
func runCodec(b *testing.B) codecOutcome {
	b.Helper()
	out, err := exec.Command("go", "test", "-run", "^$", "-bench", "^BenchmarkCodec$", "pppq/hdlc").CombinedOutput()
	metric := func(unit string) float64 {
		match := regexp.MustCompile(`([0-9.]+) ` + unit).FindSubmatch(out)
		if err != nil || match == nil {
			b.Fatalf("BenchmarkCodec gave no %s (%v):\n%s", unit, err, out)
		}
		value, err := strconv.ParseFloat(string(match[1]), 64)
		rig.Must(b, err)
		return value
	}
	return codecOutcome{metric("x-framing"), metric("x-deframing")}
}
