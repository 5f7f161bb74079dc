//go:build linux

package testbench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// shell runs a script that must succeed, and returns what it printed.
func shell(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// An installation prepares a shell command that finds the installed programs.
type installation func(script string) *exec.Cmd

func wantDemoAndLink(t *testing.T, command installation) {
	t.Helper()
	demo := rig.Start(t, nil, "demo", command("exec pppq demo"))
	wantInstalledLink(t, "pppqd", command)
	demo.WantExit(0) // which it does only if it measured the loss that the line made
}

func wantInstalledLink(t *testing.T, daemon string, command installation) {
	t.Helper()
	cable := rig.NewCable(t, line.Settings{Baud: 115200})
	near, far := rig.NewNamespace(t), rig.NewNamespace(t)
	const options = " 115200 noauth local nodetach "
	a := rig.Start(t, near, "a", command("exec "+daemon+" "+cable.A+options+aToB))
	b := rig.Start(t, far, "b", command("exec "+daemon+" "+cable.B+options+"ifname far noipdefault"))
	a.Await("its route", func() bool { return near.IP("route show "+addrB) != "" })
	b.Await("its route", func() bool { return far.IP("route show "+addrA) != "" })
	near.WantPing(addrB, fullSize)
	status := rig.Start(t, nil, "status", command("exec pppq status"))
	status.WantExit(0)
	wantText(t, "pppq status", status.Log(), cable.A, addrB)
}

func TestGoInstallFromAClone(t *testing.T) {
	t.Parallel()
	needLong(t)
	rig.NeedProgram(t, "git", "git")
	dir := rig.TempDir(t)
	// The origin holds the working tree, so that changes count before they are committed.
	shell(t, "..", `
		git init -q --bare "$DIR/origin"
		export GIT_DIR="$DIR/origin" GIT_WORK_TREE=.
		git add -A && git -c user.name=test -c user.email=test@example.org commit -qm release && git tag v1.2.3
		unset GIT_DIR GIT_WORK_TREE
		git clone -q "$DIR/origin" "$DIR/clone" && cd "$DIR/clone"
		CGO_ENABLED=0 go install ./cmd/...
		rm -rf "$DIR/origin" "$DIR/clone"`,
		"DIR="+dir, "GOBIN="+dir, "GOFLAGS=-buildvcs=auto", "GIT_CONFIG_GLOBAL=/dev/null")
	wantSame(t, "the versions", shell(t, dir, "./pppq --version; ./pppqd --version"), "pppq version v1.2.3\npppqd version v1.2.3")

	env := append(rig.NewHome(t).Env(), "PATH="+dir)
	wantDemoAndLink(t, func(script string) *exec.Cmd {
		cmd := exec.Command("sh", "-c", script)
		cmd.Dir, cmd.Env = "/", env
		return cmd
	})
}

func TestPackages(t *testing.T) {
	t.Parallel()
	needLong(t)
	if runtime.GOARCH != "amd64" {
		rig.Lack(t, "an amd64 machine")
	}
	dist := rig.TempDir(t)
	// Without -trimpath, the build finds most packages already compiled.
	shell(t, "/", `"$BUILD" -o "$DIST" linux-amd64`,
		"BUILD="+absolute(t, "../packaging/build"), "DIST="+dist, "VERSION=1.2.3-rc1", "GOFLAGS=-trimpath=false -buildvcs=false")
	wantSame(t, "the checksums", shell(t, dist, "LC_ALL=C sha256sum -c SHA256SUMS"), `pppq-1.2.3-rc1-linux-amd64.tar.gz: OK
pppq_1.2.3~rc1-1_amd64.deb: OK
pppq-1.2.3~rc1-1.x86_64.rpm: OK
pppq_1.2.3~rc1-1_x86_64.ipk: OK
pppqd_1.2.3~rc1-1_x86_64.ipk: OK`)

	for name, test := range map[string]func(*system){
		"deb runs": debRuns, "deb has a manual": debHasAManual, "deb takes over": debTakesOver,
		"deb without ppp": debWithoutPpp, "rpm": rpmTakesOver, "ipk": ipkRuns,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newSystem(t, dist))
		})
	}
}

func absolute(t *testing.T, path string) string {
	t.Helper()
	path, err := filepath.Abs(path)
	rig.Must(t, err)
	return path
}

// A system is this machine as seen through overlays, in which packages can be
// installed and removed without a trace.
type system struct {
	t      *testing.T
	holder *rig.Process
	env    []string
}

func newSystem(t *testing.T, dist string) *system {
	t.Helper()
	rig.NeedProgram(t, "dpkg", "dpkg")
	rig.NeedProgram(t, "pon", "ppp")
	if out, err := exec.Command("unshare", "--mount", "true").CombinedOutput(); err != nil {
		rig.Lack(t, "the right to make mount namespaces: %s", out)
	}
	scratch := rig.TempDir(t)
	holder := rig.Start(t, nil, "overlays", exec.Command("unshare", "--mount", "--propagation=private", "sh", "-ec", `
		mount -t tmpfs scratch "$0"
		for dir in usr etc var; do
			mkdir "$0/$dir" "$0/$dir.work"
			mount -t overlay overlay -o "lowerdir=/$dir,upperdir=$0/$dir,workdir=$0/$dir.work" "/$dir"
		done
		[ -L /sbin ] # or packages would write outside the overlays
		mount -t tmpfs run /run
		mkdir /run/lock
		rm -f /var/lib/man-db/auto-update /etc/dpkg/dpkg.cfg.d/* /etc/ppp/peers/* /etc/ppp/*.d/*
		echo mounted
		exec sleep infinity`, scratch))
	holder.AwaitLog("mounted\n")
	return &system{t, holder, []string{"PATH=/usr/sbin:/usr/bin", "HOME=" + scratch, "DIST=" + dist}}
}

func (s *system) command(script string) *exec.Cmd {
	cmd := exec.Command("nsenter", fmt.Sprintf("--mount=/proc/%d/ns/mnt", s.holder.PID()), "sh", "-ec", "cd\n"+script)
	cmd.Env = s.env
	return cmd
}

// run returns the output of a script that must succeed. The script sees no
// other process, as removing Debian's ppp signals every pppd.
func (s *system) run(script string) string {
	s.t.Helper()
	cmd := s.command(`exec unshare --pid --mount-proc --kill-child sh -ec "$0"`)
	cmd.Args = append(cmd.Args, script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (s *system) want(script, output string) {
	s.t.Helper()
	wantSame(s.t, script, s.run(script), output)
}

const (
	installDeb    = `dpkg -i "$DIST"/*.deb`
	daemonVersion = "pppqd version v1.2.3-rc1"
	// names shows all that the takeover may touch.
	names = `cd /usr/sbin; for f in pppd* chat*; do [ ! -e "$f" ] && [ ! -L "$f" ] || { stat -c '%N %A %U:%G' "$f"; cksum "$f"; }; done`
)

func (s *system) wantTakenOver() {
	s.t.Helper()
	s.want("/usr/sbin/pppd --version", daemonVersion)
	s.want("pppq-takeover status", "/usr/sbin/pppd runs pppqd\n/usr/sbin/chat runs pppqd")
	s.want(`echo OK | chat -S OK 'AT\c'`, "AT") // Debian's chat takes only a terminal
}

func debRuns(s *system) {
	s.run(installDeb)
	s.want("pppq --version; pppqd --version", "pppq version v1.2.3-rc1\n"+daemonVersion)
	s.want("dpkg --verify pppq", "")
	wantDemoAndLink(s.t, s.command)
}

func debHasAManual(s *system) {
	rig.NeedProgram(s.t, "groff", "groff-base")
	s.run(installDeb)
	s.want(`for page in /usr/share/man/man?/pppq*; do zcat "$page" | groff -man -ww -z -Tutf8; done`, "")
	page := func(name string) string {
		return s.run("zcat /usr/share/man/" + name + ".gz | groff -man -Tutf8 -P-cbou -rLL=1000n")
	}
	daemon := strings.Join(strings.Fields(page("man8/pppqd.8")), " ")
	for help := range strings.Lines(s.run("pppqd --help")) {
		if strings.HasPrefix(help, "  ") && !strings.Contains(help, "pppqd shim DEVICE") {
			for part := range strings.SplitSeq(strings.TrimSpace(help), "  ") {
				wantText(s.t, "pppqd(8)", daemon, strings.TrimSpace(part))
			}
		}
	}
	wantText(s.t, "pppq(1)", page("man1/pppq.1"), "pppq-diagnose(1)", "pppq v1.2.3")
	wantText(s.t, "pppq-ptp-probe(1)", page("man1/pppq-ptp-probe.1"), "--require-mtu OCTETS", "pppq ptp probe 192.0.2.9 --watch")
	wantText(s.t, "pppq-takeover(8)", page("man8/pppq-takeover.8"), "pppd.distrib")

	const complete = `bash -c '. /usr/share/bash-completion/completions/pppqd; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _pppqd pppqd; echo ${COMPREPLY[*]}' - `
	s.want(complete+"pppqd lqm-ac", "lqm-action")
	s.want("touch /etc/ppp/peers/lte;"+complete+"pppqd call l", "lte")
	s.want(complete+"pppqd logfile l", "")
	wantText(s.t, "the completions", s.run(`cd /usr/share; cat bash-completion/completions/pppq zsh/vendor-completions/_pppq fish/vendor_completions.d/pppq.fish`),
		"__start_pppq", "#compdef pppq", "complete -c pppq")
	wantText(s.t, "the notices", s.run("grep ^==== /usr/share/pppq/NOTICES"), append([]string{"Go standard library", "gvisor.dev/gvisor"}, daemonModules...)...)
}

func debTakesOver(s *system) {
	const state = names + "; dpkg-divert --list"
	before := s.run(state)
	s.run(installDeb)
	s.want(state, before)
	s.want("pppq-takeover status >/dev/null || echo $?", "3")
	wantText(s.t, "a user's attempt", s.run("setpriv --reuid=65534 pppq-takeover on || echo status $?"), "use sudo", "status 1")

	s.run("echo 'plugin rp-pppoe.so eth0' >/etc/ppp/peers/dsl")
	wantText(s.t, "taking over", s.run("pppq-takeover on"), "C plugin", "/etc/ppp/peers/dsl")
	s.run("pppq-takeover on;" + installDeb)
	s.wantTakenOver()
	s.run("pppq-takeover off; pppq-takeover off")
	s.want(state, before)

	s.run("dpkg-divert --local --rename /usr/sbin/chat")
	wantText(s.t, "taking over a diverted name", s.run("pppq-takeover on || echo status $?"), "already diverted", "status 1")
	s.run("pppq-takeover off; dpkg-divert --rename --remove /usr/sbin/chat")
	s.want(state, before)

	s.run("pppq-takeover on; dpkg --remove pppq")
	s.want(state, before)
	s.want("find /usr/sbin /usr/bin /usr/lib/systemd /usr/share/man /usr/share/doc -maxdepth 2 -name '*pppq*'", "")

	// An upgrade of ppp must land beside the link, and be what comes back.
	s.run(installDeb + `; pppq-takeover on
		mkdir -p ppp/DEBIAN ppp/usr/sbin
		printf 'Package: ppp\nVersion: 99\nArchitecture: all\nMaintainer: test\nDescription: an upgrade\n' >ppp/DEBIAN/control
		echo newer >ppp/usr/sbin/pppd
		dpkg-deb --build ppp ppp.deb
		dpkg -i ppp.deb`)
	s.wantTakenOver()
	s.run("dpkg --purge pppq")
	s.want("cat /usr/sbin/pppd", "newer")
}

func debWithoutPpp(s *system) {
	s.run("dpkg --force-depends --remove ppp; rm -rf /etc/ppp;" + installDeb + "; pppq-takeover on")
	s.wantTakenOver()
	wantInstalledLink(s.t, "pppd", s.command)
	s.run("dpkg --purge pppq")
	s.want(names+"; dpkg-divert --list pppq", "")
}

func rpmTakesOver(s *system) {
	rig.NeedProgram(s.t, "rpm", "rpm")
	// Here rpm does not know that there is a /bin/sh.
	const rpm = `rpm --dbpath "$HOME/rpmdb" --nodeps `
	before := s.run(names)
	s.run("rm /usr/bin/dpkg-divert;" + rpm + `--install "$DIST"/*.rpm`)
	s.want(names, before)
	s.want(rpm+"--verify pppq", "")
	s.run("pppq-takeover on; pppq-takeover on")
	s.wantTakenOver()
	s.run(rpm + "--erase pppq")
	s.want(names, before)

	// An upgrade of ppp replaces the link, and must not be lost to the older copy.
	const upgradePpp = "echo newer >/usr/sbin/new; mv /usr/sbin/new /usr/sbin/pppd;"
	s.run(rpm + `--install "$DIST"/*.rpm; pppq-takeover on;` + rpm + `--reinstall "$DIST"/*.rpm`)
	s.wantTakenOver()
	s.want(upgradePpp+"pppq-takeover status >/dev/null || echo $?", "3")
	s.run("pppq-takeover off")
	s.want("cat /usr/sbin/pppd; ls /usr/sbin | grep -c distrib || true", "newer\n0")
}

// Debian has neither opkg nor procd, so this does their part.
func ipkRuns(s *system) {
	rig.NeedProgram(s.t, "busybox", "busybox-static")
	before := s.run(names)
	s.run(`rm /usr/bin/dpkg-divert
		for ipk in "$DIST"/pppq_*.ipk "$DIST"/pppqd_*.ipk; do
			tar -xf "$ipk"
			tar -xf control.tar.gz
			tar -xf data.tar.gz -C / --no-overwrite-dir --keep-directory-symlink
		done`)
	wantText(s.t, "the control file", s.run("cat control conffiles"), "Package: pppqd", "Depends: kmod-tun", "/etc/config/pppqd")
	s.want("pppq --version; pppqd --version", "pppq version v1.2.3-rc1\n"+daemonVersion)

	s.run("test -x /lib/netifd/proto/pppq.sh -a -x /lib/netifd/pppq-event")
	s.run(`cat >/etc/rc.common <<-'END'
		config() { section=$2; sections="$sections $2"; }
		option() { eval "uci_${section}_$1=\$2"; }
		config_load() { . "/etc/config/$1"; }
		config_foreach() { for s in $sections; do "$1" "$s"; done; }
		config_get() { eval "$1=\${uci_$2_$3:-\$4}"; }
		config_get_bool() { config_get "$@"; }
		procd_open_instance() { :; }
		procd_close_instance() { :; }
		procd_set_param() { [ "$1" != command ] || { shift; echo "$*"; }; }
		. "$1"
		if [ "$2" = start ]; then start_service; else echo "$2"; fi
	END`)
	const start = "busybox sh /etc/rc.common /etc/init.d/pppqd start"
	s.want(start, "")
	s.run(`echo "config link 'lte'" >>/etc/config/pppqd; echo 'lqm-action demote' >/etc/ppp/peers/lte`)
	wantText(s.t, "the options of procd's command", s.run("$("+start+") dryrun"), "lqm-action demote", "nodetach")

	s.run("busybox sh /usr/sbin/pppq-takeover on; PKG_UPGRADE=1 busybox sh prerm upgrade")
	s.wantTakenOver()
	s.want("busybox sh prerm remove", "stop\ndisable")
	s.want(names, before)
}
