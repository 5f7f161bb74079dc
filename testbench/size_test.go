//go:build linux

package testbench

import (
	"debug/buildinfo"
	"debug/elf"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"pppq/testbench/internal/rig"
)

// daemonModules are all that pppqd may link. Any other belongs to the toolbox.
var daemonModules = []string{
	"github.com/coreos/go-systemd/v22",
	"github.com/creack/pty",
	"github.com/klauspost/compress",
	"github.com/sirupsen/logrus",
	"github.com/vishvananda/netlink",
	"github.com/vishvananda/netns",
	"golang.org/x/crypto",
	"golang.org/x/net",
	"golang.org/x/sys",
	"golang.org/x/term",
	"golang.org/x/time",
}

func TestDaemonFitsAGateway(t *testing.T) {
	t.Parallel()
	path, size := rig.ReleaseDaemon(t)
	if most := int64(6 << 20); size > most {
		t.Errorf("pppqd is %d octets, which is %d over 6 MiB", size, size-most)
	}

	program, err := elf.Open(path)
	rig.Must(t, err)
	defer program.Close()
	if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("pppqd is not static")
	}

	info, err := buildinfo.ReadFile(path)
	rig.Must(t, err)
	for _, module := range info.Deps {
		if !slices.Contains(daemonModules, module.Path) {
			t.Errorf("pppqd links %s", module.Path)
		}
	}
	packages, err := exec.Command("go", "list", "-deps", "pppq/cmd/pppqd").Output()
	rig.Must(t, err)
	for _, name := range strings.Fields(string(packages)) {
		if name == "net/http" || name == "crypto/tls" || name == "html/template" {
			t.Errorf("pppqd imports %s", name)
		}
	}
}
