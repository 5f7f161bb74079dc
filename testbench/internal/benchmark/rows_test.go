//go:build linux

package benchmark

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"pppq/testbench/line"
)

// yardstick is a simulated line, and the traffic that suits it.
type yardstick struct {
	name     string
	settings line.Settings
	transfer time.Duration // how long data flows
	ping     time.Duration // the time between pings
}

// rate is the speed of which goodput is a share: a radio's on the air.
func (y yardstick) rate() int { return cmp.Or(y.settings.AirBaud, y.settings.Baud) }

// lossy reports whether chance decides much of a run's outcome.
func (y yardstick) lossy() bool {
	return y.settings.BitErrorRate > 0 || y.settings.DropFrame > 0 || y.settings.DropByte > 0 || y.settings.Overflow || y.settings.Bus
}

// cable is a line of two wires. noise is "clean", or a bit error rate.
func cable(baud int, noise string) yardstick {
	rate, _ := strconv.ParseFloat(noise, 64) // 0 for "clean"
	y := yardstick{
		name:     fmt.Sprint(baud, "/", noise),
		settings: line.Settings{Baud: baud, BitErrorRate: rate, FramingErrors: true},
		transfer: 40 * time.Second, ping: 500 * time.Millisecond,
	}
	switch {
	case baud < headlineBaud:
		y.transfer, y.ping = 120*time.Second, 5*time.Second
	case baud > headlineBaud:
		y.transfer, y.ping = 15*time.Second, 100*time.Millisecond
	}
	return y
}

var (
	radio = yardstick{"57600/radio", line.Settings{
		Baud: 57600, AirBaud: 32000, Buffer: 1024, Overflow: true, HalfDuplex: true, Packet: 128, Turn: 5 * time.Millisecond,
	}, 60 * time.Second, 2 * time.Second}
	satellite  = yardstick{"115200/satellite", line.Settings{Baud: 115200, Delay: 300 * time.Millisecond}, 60 * time.Second, time.Second}
	smallRadio = yardstick{"57600/small-radio", line.Settings{Baud: 57600, AirBaud: 19200, Buffer: 256, Overflow: true}, 60 * time.Second, 2 * time.Second}
	bus        = yardstick{"38400/bus", line.Settings{Baud: 38400, Bus: true}, 60 * time.Second, 2 * time.Second}
	long       = yardstick{"115200/long", line.Settings{Baud: 115200, Delay: 300 * time.Millisecond, DropFrame: 0.05}, 60 * time.Second, time.Second}
	overrun    = yardstick{"3000000/overrun", line.Settings{Baud: 3000000, DropByte: 1e-4}, 15 * time.Second, 100 * time.Millisecond}
)

// load is the traffic of a run, as the near end sees it.
type load string

const (
	up   load = "up"
	down load = "down"
	both load = "both"
	text load = "text" // an upload that compresses, with CCP on
)

// ends are the implementations at the two ends of a line.
type ends struct{ near, far stack }

var (
	ours  = ends{pppq, pppq}
	mixed = ends{pppq, pppd}
	stock = ends{pppd, pppd}
)

// variant is options beyond the defaults.
type variant struct{ name, near, far string }

var (
	defaults = variant{}
	repair   = variant{"repair", "repair", ""}
	turns    = variant{"half-duplex", "half-duplex", "half-duplex"}
	mtu576   = variant{"mtu576", "mtu 576 mru 576", "mtu 576 mru 576"}
	mtu296   = variant{"mtu296", "mtu 296 mru 296", "mtu 296 mru 296"}
	// The first meets the line's losses with its transfer already running. The
	// second starts its transfer after another, which is not counted.
	adaptive = variant{"adaptive", "adaptive-mtu", ""}
	learnt   = variant{"learnt", "adaptive-mtu", ""}
)

// cell is one row of the results.
type cell struct {
	yardstick
	load    load
	ends    ends
	variant variant
}

func (c cell) String() string {
	name := fmt.Sprintf("%s/%s/%s-%s", c.name, c.load, c.ends.near, c.ends.far)
	if c.variant != defaults {
		name += "/" + c.variant.name
	}
	return name
}

// runs is how many times the cell is measured, each with a seed of its own.
func (c cell) runs() int {
	if c.lossy() {
		return *seedsFlag
	}
	return *runsFlag
}

func allCells() (cells []cell) {
	add := func(y yardstick, v variant, loads []load, pairs ...ends) {
		for _, l := range loads {
			for _, pair := range pairs {
				cells = append(cells, cell{y, l, pair, v})
			}
		}
	}
	upload, eachWay := []load{up}, []load{up, down}
	for _, baud := range []int{9600, headlineBaud, 921600} {
		for _, noise := range []string{"clean", "5e-6", "1e-5"} {
			loads := eachWay
			if baud == headlineBaud {
				loads = []load{up, down, both, text}
			}
			add(cable(baud, noise), defaults, loads, ours, mixed, stock)
		}
	}
	add(satellite, defaults, eachWay, ours, mixed, stock)
	add(radio, defaults, eachWay, ours, mixed, stock)
	for _, y := range []yardstick{cable(headlineBaud, "5e-5"), cable(headlineBaud, "1e-4"), cable(headlineBaud, "1e-3"), bus} {
		add(y, defaults, upload, ours, stock)
	}
	add(cable(headlineBaud, "clean"), mtu296, eachWay, mixed, stock)
	add(smallRadio, mtu296, upload, mixed, stock)
	for _, y := range []yardstick{cable(headlineBaud, "1e-5"), cable(headlineBaud, "5e-5"), radio} {
		add(y, adaptive, upload, ours, mixed)
		add(y, learnt, upload, ours, mixed)
		add(y, mtu576, upload, stock)
		add(y, mtu296, upload, stock)
	}
	for _, noise := range []string{"clean", "1e-5", "1e-4", "1e-3"} {
		add(cable(headlineBaud, noise), repair, upload, ours)
	}
	add(radio, repair, upload, ours)
	add(smallRadio, repair, upload, ours)
	add(bus, turns, upload, ours)
	for _, y := range []yardstick{long, cable(1200, "1e-4"), overrun} {
		add(y, defaults, upload, stock)
		add(y, repair, upload, ours)
	}
	return cells
}
