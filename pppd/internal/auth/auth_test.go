package auth

import (
	"encoding/hex"
	"fmt"
	"testing"
	"time"

	"pppq/lcp/fsm"
)

func TestRFC2759Example(t *testing.T) { // §9.2
	ours, _ := hex.DecodeString("5B5D7C7D7B3F2F3E3C2C602132262628")
	theirs, _ := hex.DecodeString("21402324255E262A28295F2B3A337C7E")
	const ntResponse, proof = "82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF", "S=407A5589115FD0D6209F510FE9C04566932CDA56"
	hash := ntPasswordHash("clientPass")
	nt, _ := generateResponses(ours, theirs, "User", "clientPass")
	for want, got := range map[string][]byte{
		"D02E4386BCE91226":                 challengeHash(theirs, ours, "User"),
		"44EBBA8D5312B8D611474411F56989AE": hash,
		"41C00C584BD2D91C4017A2A12FA59F3F": md4Sum(hash),
		"FC156AF7EDCD6C0EDDE3337D427F4EAC": ntPasswordHash("MyPw"), // §9.3
		ntResponse:                         nt,
	} {
		if fmt.Sprintf("%X", got) != want {
			t.Errorf("got %X, want %s", got, want)
		}
	}

	value, _ := hex.DecodeString(fmt.Sprintf("%X0000000000000000%s00", theirs, ntResponse))
	for _, name := range []string{"User", `BIGCO\User`} {
		if got, ok := (MSCHAPv2{}).verify(0, ours, value, name, "clientPass"); !ok || got != proof {
			t.Errorf("%s: got %s, %v; want %s", name, got, ok, proof)
		}
	}
	if _, ok := (MSCHAPv2{}).verify(0, ours, value, "User", "clientpass"); ok {
		t.Error("another password passes")
	}
}

func TestMSCHAPv2FailureIsExplained(t *testing.T) {
	got := MSCHAPv2{}.explain("E=648 R=0 C=00112233445566778899AABBCCDDEEFF V=3 M=See the desk")
	if want := "E=648 password expired: See the desk"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// FuzzReceive checks that no packet panics a role, or passes a server without
// the secret.
func FuzzReceive(f *testing.F) {
	for code := range byte(5) {
		f.Add(code, []byte("\x01a\x01b"))
		f.Add(code, append([]byte{responseLen}, make([]byte, 60)...))
		f.Add(code, []byte{255})
	}
	f.Fuzz(func(t *testing.T, code byte, data []byte) {
		var id uint8
		secret := fmt.Sprintf("%x", random(16))
		cfg := Config{
			Secret: func(string) (string, bool) { return secret, true },
			Send:   func(p fsm.Packet) time.Duration { id = p.ID; return 0 },
		}
		const servers = 3
		for i, r := range []Role{
			NewPAPServer(cfg), NewCHAPServer(cfg, MD5{}), NewCHAPServer(cfg, MSCHAPv2{}),
			NewPAPClient(cfg), NewCHAPClient(cfg, MD5{}), NewCHAPClient(cfg, MSCHAPv2{}),
		} {
			now := time.Unix(1, 0)
			r.Start(now)
			r.Receive(now, fsm.Packet{Code: fsm.Code(code), ID: id, Data: data})
			if r.Tick(now.Add(time.Hour)); i < servers && r.Outcome().Passed {
				t.Errorf("server %d passed", i)
			}
		}
	})
}
