package stamp

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func unhex(s string) []byte {
	b, _ := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	return b
}

// asker returns a function that sends to a reflector, and returns any reply.
func asker(t *testing.T, key []byte) (ask func([]byte) []byte, from *end) {
	now := func([]byte) []time.Duration { return []time.Duration{0} }
	a, b := newEnds(now, now)
	serve(t, key, b)
	return func(packet []byte) []byte {
		_, _ = a.WriteTo(packet, nil)
		if synctest.Wait(); len(a.in) == 0 {
			return nil
		}
		return <-a.in
	}, a
}

func sign(packet []byte) []byte {
	h := hmac.New(sha256.New, []byte("key"))
	h.Write(packet)
	return append(packet, h.Sum(nil)[:16]...)
}

// The octets are laid out from the figures of RFC 8762 and RFC 8972. Virtual
// time starts in 2000, at NTP second bc17c200.
func TestReplyFormats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const (
			probeTime = "11111111 22222222 8103"
			now       = "bc17c200 00000000"
		)
		zeros := func(n int) string { return strings.Repeat("00", n) }
		ask, _ := asker(t, nil)
		got := ask(unhex("00000007" + probeTime + "abcd" + zeros(28) + "feed"))
		want := unhex("00000000" + now + fmt.Sprintf("%x", got[12:14]) + "abcd" + now + "00000007" + probeTime + "0000 00000000 feed")
		if !bytes.Equal(got, want) || got[13] == 0 {
			t.Errorf("unauthenticated:\n got %x\nwant %x", got, want)
		}
		ask, _ = asker(t, []byte("key"))
		got = ask(sign(unhex("00000007" + zeros(12) + probeTime + "abcd" + zeros(68))))
		want = sign(unhex(zeros(16) + now + fmt.Sprintf("%x", got[24:26]) + "abcd" + zeros(4) + now + zeros(8) +
			"00000007" + zeros(12) + probeTime + zeros(6) + zeros(16)))
		if !bytes.Equal(got, want) {
			t.Errorf("authenticated:\n got %x\nwant %x", got, want)
		}
		if ask(got) != nil {
			t.Error("answered an authenticated reply")
		}
	})
}

func TestTWAMPLightAndLoops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ask, from := asker(t, nil)
		random := rand.NewChaCha8([32]byte{})
		for size := range 200 {
			probe := make([]byte, size)
			_, _ = random.Read(probe)
			reply := ask(probe)
			if size < 14 {
				if reply != nil {
					t.Fatalf("answered %d octets", size)
				}
				continue
			}
			if len(reply) != max(size, 44) || be.Uint32(reply) != uint32(size-14) || !bytes.Equal(reply[44:], probe[min(size, 44):]) {
				t.Fatalf("%x got %x", probe, reply)
			}
			// The reply of a reflector like us, and of one that has no clock.
			careless := make([]byte, 41)
			copy(careless[28:], reply[4:14])
			if ask(reply) != nil || ask(careless) != nil {
				t.Fatalf("answered a reply to %x", probe)
			}
		}
		from.address.Port = 19
		if ask(make([]byte, 44)) != nil {
			t.Error("answered chargen")
		}
	})
}

func TestSessionsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ask, _ := asker(t, nil)
		number := func(ssid int) int {
			probe := make([]byte, 44)
			be.PutUint16(probe[14:], uint16(ssid))
			if reply := ask(probe); reply != nil {
				return int(be.Uint32(reply))
			}
			return -1
		}
		for ssid := range maxSessions {
			number(ssid)
		}
		got := []int{number(maxSessions), number(0)}
		time.Sleep(yieldAfter)
		got = append(got, number(maxSessions), number(0), number(1))
		time.Sleep(forgetAfter + 1)
		if got = append(got, number(0)); !slices.Equal(got, []int{-1, 1, 0, 2, 0, 0}) {
			t.Errorf("numbers %v", got)
		}
	})
}

func TestTimestamps(t *testing.T) {
	for _, c := range []struct {
		octets   string
		estimate uint16
		want     string
	}{
		{"83aa7e80 80000000", 0, "1970-01-01T00:00:00.5Z"},
		{"00000000 40000000", 0, "2036-02-07T06:28:16.25Z"},
		{"586846a5 00000007", flagPTP, "2017-01-01T00:00:00.000000007Z"},
	} {
		if got := readTime(unhex(c.octets), c.estimate).UTC().Format(time.RFC3339Nano); got != c.want {
			t.Errorf("%s is %s, want %s", c.octets, got, c.want)
		}
	}
	b := make([]byte, 8)
	for _, ns := range []int64{0, 1, 123_456_789, 999_999_999} {
		if putTime(b, time.Unix(2e9, ns)); !readTime(b, 0).Equal(time.Unix(2e9, ns)) {
			t.Errorf("%d ns came back as %v", ns, readTime(b, 0))
		}
	}
	// 1 ms is 131.07 × 2^(15-32) s, and the multiplier is never 0 (RFC 4656 §4.1.2).
	if a, b := (Clock{true, ms}).estimate(), (Clock{}).estimate(); a != 0x8f84 || b != 1 {
		t.Errorf("estimates %#x and %#x", a, b)
	}
}
