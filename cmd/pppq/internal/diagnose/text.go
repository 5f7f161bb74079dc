package diagnose

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
	"pppq/serialio"
)

const width = 79

// Text lays out a diagnosis for people.
func (r Result) Text() string {
	var b strings.Builder
	b.WriteString(escape.ASCII(r.Device))
	if r.Speed != nil {
		fmt.Fprintf(&b, " at %d baud", *r.Speed)
	}
	if r.Fault == nil {
		fmt.Fprintf(&b, ": %s\n", r.Verdict)
	} else {
		fmt.Fprintf(&b, ": %s (%s)\n", *r.Fault, r.Verdict)
	}
	figure.Hang(&b, "", r.Summary, width)
	b.WriteString("\nEvidence\n")
	for _, fact := range r.Evidence {
		figure.Hang(&b, "  - ", fact, width)
	}
	b.WriteString("\nNext step\n")
	figure.Hang(&b, "  ", r.Advice, width)
	return b.String()
}

// Port is an entry in the list of ports. Its JSON keys are a contract.
type Port struct {
	Device       string  `json:"device"`
	StableName   *string `json:"stable_name"`
	Driver       *string `json:"driver"`
	USBID        *string `json:"usb_id"`
	Manufacturer *string `json:"manufacturer"`
	Product      *string `json:"product"`
	Serial       *string `json:"serial"`
	Interface    *string `json:"usb_interface"`
}

// Ports makes the names harmless, as a USB device chooses its own.
func Ports(list []serialio.PortInfo) []Port {
	ports := []Port{}
	field := func(s string) *string { return figure.Known(escape.ASCII(s)) }
	for _, p := range list {
		ports = append(ports, Port{
			escape.ASCII(p.Path), field(p.StablePath), field(p.Driver), field(p.USBID),
			field(p.Manufacturer), field(p.Product), field(p.Serial), field(p.Interface),
		})
	}
	return ports
}

// PortsText lays out the list for people.
func PortsText(ports []Port) string {
	if len(ports) == 0 {
		return "No serial port was found. Plug the adapter in; if it is in, see the kernel's log.\n"
	}
	join := func(fields ...*string) string {
		var words []string
		for _, f := range fields {
			if f != nil {
				words = append(words, *f)
			}
		}
		return cmp.Or(strings.Join(words, " "), "-")
	}
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PORT\tDRIVER\tUSB ID\tINTERFACE\tNAME")
	for _, p := range ports {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", p.Device, join(p.Driver), join(p.USBID), join(p.Interface), join(p.Manufacturer, p.Product, p.Serial))
	}
	table.Flush()
	for _, p := range ports {
		if p.StableName != nil {
			fmt.Fprintf(&b, "%s is always %s\n", p.Device, *p.StableName)
		}
	}
	return b.String() + "\nNext: pppq diagnose PORT --speed BAUD\n"
}
