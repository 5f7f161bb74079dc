package diagnose

import (
	"bytes"
	"io"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
)

// FuzzFarEnd diagnoses a line that says anything, in pieces a quarter of a second
// apart. The scene checks that it ends in time, with a verdict in plain text.
func FuzzFarEnd(f *testing.F) {
	for _, text := range []string{
		"\r\nOK\r\n", "\r\nhost login: ", "\r\n# ", "~\x7f}#@!}!~~\x7f}#@!}!~", "\xec\x6f\xe7\x69\xee\x3a",
		string(frame(fsm.Packet{Code: fsm.ConfigureRequest, Data: []byte{1, 4, 0, 0}}, nil)),
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, said []byte) {
		scene{far: recites(bytes.Split(said, []byte{0xaa}))}.run(t, 115200, 0)
	})
}

// FuzzPeer has a peer answer with any LCP packets, well framed. Each is a code
// and its data, and takes the Identifier of the packet that it answers.
func FuzzPeer(f *testing.F) {
	f.Add([]byte("\x02\xaa\x01\x01\x04\x00\x00\xaa\x02\xaa\x0a\xaa\x0a\xaa\x09\x00\x00\x00\x00\xaa\x05"))
	f.Add([]byte("\x04\x04\x08\xc0\x25\x00\x00\x17\x70\xaa\x01\x03\x05\xc2\x23\x05\xaa\x03\x02\x06\x00\x00\x00\x00\xaa\x06"))
	f.Fuzz(func(t *testing.T, script []byte) {
		scene{far: func(_ *testing.T, end io.ReadWriteCloser) {
			packets := bytes.Split(script, []byte{0xaa})
			eachPacket(end, func(heard fsm.Packet) {
				if len(packets) == 0 {
					return
				}
				if p := packets[0]; len(p) > 0 {
					_, _ = end.Write(frame(fsm.Packet{Code: fsm.Code(p[0]) % (lcp.EchoReply + 2), ID: heard.ID, Data: p[1:]}, nil))
				}
				packets = packets[1:]
			})
		}}.run(t, 115200, 0)
	})
}

func eachPacket(r io.Reader, take func(fsm.Packet)) {
	for decoder, buf := hdlc.NewDecoder(maxMRU), make([]byte, 4096); ; {
		n, err := r.Read(buf)
		if err != nil {
			return
		}
		for f, rest, ok := decoder.Next(buf[:n]); ok; f, rest, ok = decoder.Next(rest) {
			if p, err := fsm.ParsePacket(f.Info); err == nil {
				take(p)
			}
		}
	}
}

func recites(pieces [][]byte) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		closed := make(chan struct{})
		go func() { nothing(t, end); close(closed) }()
		for _, piece := range pieces {
			select {
			case <-closed:
				return
			case <-time.After(250 * time.Millisecond):
				_, _ = end.Write(piece)
			}
		}
	}
}
