package lcp

import (
	"testing"

	"pppq/lcp/fsm"
)

// Whatever options say can be written out, and read again.
func FuzzOptions(f *testing.F) {
	f.Add([]byte("\x01\x04\x05\xdc\x02\x06\x00\x0a\x00\x00\x03\x05\xc2\x23\x05\x04\x08\xc0\x25\x00\x00\x01\xf4\x05\x06abcd\x07\x02\x08\x02"))
	f.Add([]byte("\x04\x08\xc0\x25\xff\xff\xff\xff\x03\x04\xc0\x23"))
	f.Fuzz(func(t *testing.T, data []byte) {
		list, _ := fsm.ParseOptions(data)
		o := parse(list)
		if again := parse(o.List()); again != o {
			t.Errorf("%+v came back as %+v", o, again)
		}
	})
}
