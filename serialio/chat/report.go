package chat

import (
	"fmt"
	"io"
	"slices"
	"time"
)

const maxReport = 4096

// reporter copies each REPORT string, once, with the rest of its line.
type reporter struct {
	to     io.Writer
	wanted []string
	line   []byte // the report being gathered, if any
}

// received takes the modem's text each time that it has grown by a character.
func (r *reporter) received(seen []byte) {
	if r.line != nil {
		r.gather(seen[len(seen)-1])
	} else if i := slices.IndexFunc(r.wanted, func(s string) bool { return endsWith(seen, s) }); i >= 0 {
		r.line = []byte(time.Now().Format("Jan 02 15:04:05 ") + visible(r.wanted[i]))
		r.wanted = slices.Delete(r.wanted, i, i+1)
	}
}

func (r *reporter) gather(c byte) {
	if !isControl(c) && len(r.line) < maxReport {
		r.line = append(r.line, c)
		return
	}
	fmt.Fprintf(r.to, "chat:  %s\n", r.line)
	r.line = nil
}

// finish waits for the end of a line that the script did not, such as the
// speed after CONNECT.
func (r *reporter) finish(w wire) {
	for r.line != nil {
		c, err := w.readByte(after(time.Second))
		if err != nil {
			c = '\n'
		}
		r.gather(c & 0x7f)
	}
}
