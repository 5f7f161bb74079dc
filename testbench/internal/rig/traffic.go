//go:build linux

package rig

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
)

// EchoPort is where ServeEcho, and a guest's peer, send back what they get.
const EchoPort = 7

// ServeEcho serves RFC 862 over TCP.
func (ns *Namespace) ServeEcho() {
	ns.t.Helper()
	ns.Serve(EchoPort, func(conn net.Conn) { _, _ = io.Copy(conn, conn) }) // the client sees any fault
}

// WantEcho sends size random octets by TCP to host's echo port, and checks
// that they come back unchanged.
func (ns *Namespace) WantEcho(host string, size int) {
	ns.t.Helper()
	conn, err := ns.Dial(net.JoinHostPort(host, strconv.Itoa(EchoPort)), Patience)
	Must(ns.t, err)
	defer conn.Close()
	sent, got := make([]byte, size), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() { _, _ = conn.Write(sent) }() // if it fails, so does the read
	if n, err := io.ReadFull(conn, got); err != nil {
		ns.t.Fatalf("%d of %d octets came back from %s: %v", n, size, host, err)
	}
	if !bytes.Equal(got, sent) {
		ns.t.Fatalf("the %d octets that came back from %s are not those sent", size, host)
	}
}

// WantPing checks that host answers unfragmented IPv4 packets of size octets,
// each at the first try. They are full of octets that framing must escape.
func (ns *Namespace) WantPing(host string, size int) {
	ns.t.Helper()
	NeedProgram(ns.t, "ping", "iputils-ping")
	const headers = 20 + 8
	for range 3 {
		_, err := ns.Try("ping", "-n", "-c", "1", "-M", "do", "-p", "7e7d1113000aff5e",
			"-s", strconv.Itoa(size-headers), "-W", strconv.Itoa(int(Patience.Seconds())), host)
		Must(ns.t, err)
	}
}
