//go:build linux

// Command ngsm plays a modem in a guest, with the kernel's n_gsm as its multiplexer
// and the stock pppd as the far end of each call:
//
//	ngsm LINE PPPD-OPTION...
package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"pppq/testbench/modem"
)

// From linux/gsmmux.h and linux/tty.h. The configuration is 19 words.
const (
	lineDiscipline           = 21
	getConfig, setConfig     = 0x804c4700, 0x404c4701
	encapsulation, initiator = 1, 2
	mru, mtu                 = 7, 8
	frameSize                = 127
)

func main() {
	line := open(os.Args[1])
	fmt.Println("ngsm: ready")
	answerUntil(line, "AT+CMUX")
	fmt.Fprint(line, "\r\nOK\r\n")
	multiplex(line)

	go func() { log.Fatal(modem.New(modem.Config{}).Serve(open("/dev/gsmtty1"))) }()
	data := open("/dev/gsmtty2")
	answerUntil(data, "ATD")
	fmt.Fprint(data, "\r\nCONNECT\r\n")
	pppd := exec.Command("pppd", append([]string{data.Name(), "nodetach"}, os.Args[2:]...)...)
	pppd.Stdout, pppd.Stderr = os.Stdout, os.Stderr
	fmt.Println("ngsm: pppd ended:", pppd.Run())
	line.Close() // only now: n_gsm lasts as long as this descriptor
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// control is not Fd, which would make the descriptor block.
func control(f *os.File, use func(fd int)) {
	raw, err := f.SyscallConn()
	must(err)
	must(raw.Control(func(fd uintptr) { use(int(fd)) }))
}

// open does not block, as a gsmtty would wait for its carrier.
func open(path string) *os.File {
	f, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if errors.Is(err, unix.EL2NSYNC) { // the host has yet to open the control channel
		time.Sleep(20 * time.Millisecond)
		return open(path)
	}
	must(err)
	control(f, func(fd int) {
		_, err := term.MakeRaw(fd)
		must(err)
	})
	return f
}

// answerUntil says OK to each command before the one that starts with last.
func answerUntil(port *os.File, last string) {
	var typed []byte
	for b := []byte{0}; ; typed = append(typed, b[0]) {
		_, err := port.Read(b)
		must(err)
		if b[0] != '\r' {
			continue
		}
		if strings.Contains(string(typed), last) {
			return
		}
		fmt.Fprint(port, "\r\nOK\r\n")
		typed = nil
	}
}

func multiplex(line *os.File) {
	control(line, func(fd int) {
		must(unix.IoctlSetPointerInt(fd, unix.TIOCSETD, lineDiscipline))
		var config [19]uint32
		ioctl := func(request uintptr) {
			if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(&config))); errno != 0 {
				log.Fatal("configure n_gsm: ", errno)
			}
		}
		ioctl(getConfig)
		config[encapsulation], config[initiator], config[mru], config[mtu] = 0, 0, frameSize, frameSize
		ioctl(setConfig)
	})
}
