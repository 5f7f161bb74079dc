package userstack_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/netip"

	"pppq/pppd"
	"pppq/pppd/userstack"
	"pppq/testbench/line"
)

// Two stacks on a simulated line, and a TCP connection between them. With
// hardware, the port would come from serialio.Open.
func Example() {
	ctx, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	start := func(port io.ReadWriteCloser, address string) *userstack.Stack {
		stack, config := userstack.New(userstack.Config{}), pppd.DefaultConfig()
		config.IPCP.Local = netip.MustParseAddr(address)
		link, err := pppd.NewLink(port, stack.Interface(), config)
		check(err)
		go link.Run(ctx) //nolint:errcheck // the cause says why the link ended
		return stack
	}
	cable := line.New(line.Config{})
	server, client := start(cable.A(), "10.0.0.1"), start(cable.B(), "10.0.0.2")
	defer server.Close()
	defer client.Close()

	listener, err := server.Listen("tcp", ":17")
	check(err)
	conn, err := client.Dial(ctx, "tcp", "10.0.0.1:17") // waits for the link
	check(err)
	caller, err := listener.Accept()
	check(err)
	fmt.Fprint(caller, "hello over PPP")
	caller.Close()
	text, err := io.ReadAll(conn)
	fmt.Println(string(text), err)
	// Output: hello over PPP <nil>
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
