package uart

import "testing"

func TestResample(t *testing.T) {
	for _, c := range []struct {
		in            string
		sent, sampled int
		want          string
	}{
		{"\x00\xffPPP", 9600, 9600, "\x00\xffPPP"},
		{"\x00\xffPPP", 9600, 9800, "\x00\xffPPP"}, // within a UART's tolerance
		// Worked by hand: the start bit lasts two bits, or is gone by the first sample.
		{"\xff", 9600, 19200, "\xfe"},
		{"\xff", 38400, 9600, ""},
		{"\x00", 9600, 19200, ""}, // a break
		{"\r", 9600, 19200, "\xe6\x80"},
	} {
		if got := Resample([]byte(c.in), c.sent, c.sampled); string(got) != c.want {
			t.Errorf("%q from %d to %d baud is %q, want %q", c.in, c.sent, c.sampled, got, c.want)
		}
	}
}
