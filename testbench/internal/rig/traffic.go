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

// WantPing waits for host to answer an unfragmented IPv4 packet of size octets,
// as pppd's Deflate may still be settling, and checks that it answers three more
// at the first try. They are full of octets that framing must escape.
func (ns *Namespace) WantPing(host string, size int) {
	ns.t.Helper()
	NeedProgram(ns.t, "ping", "iputils-ping")
	const headers = 20 + 8
	// -w repeats until there is an answer, and -W does not.
	for _, wait := range []string{"-w", "-W", "-W", "-W"} {
		_, err := ns.Try("ping", "-n", "-c", "1", "-M", "do", "-p", "7e7d1113000aff5e",
			"-s", strconv.Itoa(size-headers), wait, strconv.Itoa(int(Patience.Seconds())), host)
		Must(ns.t, err)
	}
}
