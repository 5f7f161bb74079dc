// Command example sends UDP at a rate that follows the path's spare bandwidth.
// It needs Linux, and root or CAP_NET_RAW at both ends.
//
//	example              # on the far host: be the receiver
//	example 192.0.2.9    # send to it
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"time"

	"pppq/ptpoverppp"
)

const (
	discardPort = 9
	payload     = 200
	packetBits  = 8 * (payload + 36) // with UDP, IPv4 and PPP's framing
	slowest     = packetBits         // bit/s
	fastest     = 256_000            // all that this application can use
	share       = 0.8                // of what others leave
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	work := receive
	if len(os.Args) > 1 {
		work = send
	}
	if err := work(ctx); err != nil && ctx.Err() == nil {
		log.Fatal(err)
	}
}

func receive(ctx context.Context) error {
	receiver, err := ptpoverppp.Listen("", ptpoverppp.FeedbackPort)
	if err != nil {
		return err
	}
	defer receiver.Close()
	data, err := net.ListenUDP("udp", &net.UDPAddr{Port: discardPort})
	if err != nil {
		return err
	}
	fmt.Println("receiving")
	<-ctx.Done()
	return data.Close()
}

func send(ctx context.Context) error {
	host, err := netip.ParseAddr(os.Args[1])
	if err != nil {
		return err
	}
	sender, err := ptpoverppp.Dial(netip.AddrPortFrom(host, ptpoverppp.FeedbackPort))
	if err != nil {
		return err
	}
	defer sender.Close()
	data, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, discardPort)))
	if err != nil {
		return err
	}
	defer data.Close()

	pace := time.NewTicker(time.Second)
	go func() {
		for range pace.C {
			_, _ = data.Write(make([]byte, payload)) // a lost packet is not resent
		}
	}()
	for rate := float64(slowest); ; {
		path, err := sender.Measure(ctx)
		if err != nil {
			return err
		}
		if path.Available == nil {
			return fmt.Errorf("no router on the way to %v gave its load; run \"pppq ptp serve\" on them", host)
		}
		// The routers count our own traffic as used, so it is ours to keep.
		rate = min(max(share*(rate+float64(*path.Available)), slowest), fastest)
		pace.Reset(time.Duration(packetBits / rate * float64(time.Second)))
		fmt.Printf("%d bit/s to spare; sending %.0f bit/s\n", *path.Available, rate)
	}
}
