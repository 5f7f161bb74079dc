package daemon_test

import (
	"fmt"
	"log"
	"os"

	"pppq/hdlc"
	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon"
)

// This is the whole of a daemon that also prints each change of quality.
func ExampleMain() {
	daemon.Main(daemon.Plugin{
		OnRecord: func(r control.Record) {
			if r.Kind == control.KindQuality {
				fmt.Println(r.Time, r.Quality, r.Text)
			}
		},
	})
}

// strict trusts nothing but the latest period.
type strict struct{}

func (strict) Judge(current lqm.Quality, p lqm.Period) lqm.Quality {
	switch p.Outcome {
	case lqm.Failure:
		return lqm.Bad
	case lqm.Success:
		return lqm.Good
	}
	return current
}

// A policy decides when the link is bad. Actions, hooks and status follow it.
func ExamplePlugin_policy() {
	daemon.Main(daemon.Plugin{Policy: strict{}})
}

// hello tells the peer our host name, and logs the peer's.
type hello struct{}

func (hello) Number() hdlc.Protocol { return 0x4001 } // any that both ends leave free

func (hello) Up(send func([]byte) bool) {
	name, _ := os.Hostname()
	send([]byte(name))
}

func (hello) Receive(info []byte) { log.Printf("the peer is %q", info) }

func (hello) Down() {}

// A protocol is carried beside IP.
func ExamplePlugin_protocol() {
	daemon.Main(daemon.Plugin{Protocols: []pppd.Protocol{hello{}}})
}

// An observer sees every frame, and cannot hold up the link.
func ExamplePlugin_frames() {
	daemon.Main(daemon.Plugin{
		OnFrame: func(f pppd.Frame) {
			if f.Kind != hdlc.Good {
				log.Printf("%d bytes on the line were no good frame", f.Wire)
			}
		},
	})
}
