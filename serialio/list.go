package serialio

// PortInfo describes one of this machine's ports. What is not known is empty.
// The USB names are the device's own text.
type PortInfo struct {
	Path string
	// StablePath names the same port whatever the order of plugging in.
	StablePath string
	Driver     string
	// USBID is the vendor and the product, as in "0403:6001".
	USBID                         string
	Manufacturer, Product, Serial string
	// Interface is the port's USB interface: its number, and its name if it has one.
	Interface string
}

// List returns this machine's serial ports, without opening any. Only on Linux
// does it know more than their paths.
func List() ([]PortInfo, error) { return list() }

// User is a process that has a port open.
type User struct {
	PID     int
	Command string
}

// Users returns the other processes that are seen to have the port at path
// open. Only root sees them all, and only on Linux.
func Users(path string) []User { return users(path) }

// ErrorCounts is what a port's driver has counted on input. The counts start
// before Open and wrap, so only their differences have a meaning.
type ErrorCounts struct {
	// Overruns are those of the UART and of the driver's buffer.
	Overruns, Framing, Parity, Breaks uint32
}

// Errors reads the driver's counts (TIOCGICOUNT).
func (p *Port) Errors() (ErrorCounts, error) { return p.dev.errorCounts() }
