package ptphost

import (
	"testing"

	"pppq/pppd/control"
)

func TestLineSpeed(t *testing.T) {
	for name, c := range map[string]struct {
		speed, rate *int
		want        uint64
	}{
		"the port's speed":        {new(115200), nil, 92160},
		"a rate that agrees":      {new(115200), new(111000), 92160},
		"a modem behind the port": {new(115200), new(33600), 26880},
		"a pty without a speed":   {nil, new(9600), 7680},
		"nothing known":           {nil, nil, 0},
	} {
		if got := lineSpeed(control.Status{Speed: c.speed, Rate: c.rate}); got != c.want {
			t.Errorf("%s: %d bit/s, want %d", name, got, c.want)
		}
	}
}

func TestRateUnits(t *testing.T) {
	for word, want := range map[string]Rate{"9600": 9600, "33.6k": 33600, "2.5M": 2_500_000, "10g": 10_000_000_000, "k": 0, "-1": 0, "Inf": 0} {
		var got Rate
		if err := got.Set(word); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: %d, %v; want %d", word, got, err, want)
		}
	}
}

func FuzzRate(f *testing.F) {
	f.Add("eth0=33.6k")
	f.Fuzz(func(t *testing.T, word string) {
		speeds := Speeds{}
		if speeds.Set(word) != nil && len(speeds) > 0 {
			t.Errorf("%q was refused, but left %v", word, map[string]uint64(speeds))
		}
		for _, speed := range speeds {
			var again Rate
			if err := again.Set(Rate(speed).String()); err != nil || uint64(again) != speed {
				t.Errorf("%q is %d, and then %d, %v", word, speed, again, err)
			}
		}
	})
}
