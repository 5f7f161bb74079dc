//go:build !portable

package serialio

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func list() ([]PortInfo, error) { return listIn("/sys", "/dev") }

func listIn(sys, dev string) ([]PortInfo, error) {
	class := filepath.Join(sys, "class/tty")
	entries, err := os.ReadDir(class)
	if err != nil {
		return nil, fmt.Errorf("list the serial ports: %w; check that sysfs is mounted", err)
	}
	stable := map[string]string{}
	links, _ := filepath.Glob(filepath.Join(dev, "serial/by-id/*"))
	for _, link := range links {
		stable[linkName(link)] = link
	}
	var ports []PortInfo
	for _, entry := range entries {
		tty := filepath.Join(class, entry.Name())
		device, err := filepath.EvalSymlinks(filepath.Join(tty, "device"))
		// Consoles have no device, and type 0 is a ttyS with no UART behind it.
		if err != nil || attribute(tty, "type") == "0" {
			continue
		}
		p := PortInfo{Path: filepath.Join(dev, entry.Name()), StablePath: stable[entry.Name()]}
		for dir := device; len(dir) > len(sys) && p.USBID == ""; dir = filepath.Dir(dir) {
			p.describe(dir)
		}
		ports = append(ports, p)
	}
	// By length within a family, so that ttyUSB10 follows ttyUSB9.
	family := func(p PortInfo) string { return strings.TrimRight(p.Path, "0123456789") }
	slices.SortStableFunc(ports, func(a, b PortInfo) int {
		return cmp.Or(cmp.Compare(family(a), family(b)), len(a.Path)-len(b.Path))
	})
	return ports, nil
}

// describe adds what the port's device, or one of its parents, says.
func (p *PortInfo) describe(dir string) {
	// The serial core puts two devices of its own between a tty and its UART.
	if p.Driver == "" && linkName(filepath.Join(dir, "subsystem")) != "serial-base" {
		p.Driver = linkName(filepath.Join(dir, "driver"))
	}
	if number := attribute(dir, "bInterfaceNumber"); number != "" {
		p.Interface = strings.TrimSpace(number + " " + attribute(dir, "interface"))
	}
	if vendor := attribute(dir, "idVendor"); vendor != "" {
		p.USBID = vendor + ":" + attribute(dir, "idProduct")
		p.Manufacturer, p.Product, p.Serial = attribute(dir, "manufacturer"), attribute(dir, "product"), attribute(dir, "serial")
	}
}

func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(text))
}

// linkName is the last element of a symbolic link's target, or empty.
func linkName(link string) string {
	target, err := os.Readlink(link)
	if err != nil {
		return ""
	}
	return filepath.Base(target)
}
