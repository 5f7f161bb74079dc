//go:build linux

package rig

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
)

// Readings returns endless text that compresses as telemetry does: made-up
// sensor readings, as lines of JSON. It is the same every time.
func Readings() io.Reader { return &readings{random: rand.New(rand.NewPCG(1, 1))} }

type readings struct {
	random *rand.Rand
	text   bytes.Buffer
	second int
}

func (r *readings) Read(p []byte) (int, error) {
	for r.text.Len() < len(p) {
		r.second += r.random.IntN(10)
		fmt.Fprintf(&r.text, `{"time":%d,"sensor":"pump-%d","pressure":%.3f,"flow":%.2f,"state":"running"}`+"\n",
			r.second, r.random.IntN(40), 4+r.random.NormFloat64(), 100*r.random.Float64())
	}
	return r.text.Read(p)
}
