//go:build linux

package testbench

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
)

// terminal is a tmux server of the test's own, with one window.
type terminal struct {
	t      *testing.T
	socket string
	env    []string
}

func newTerminal(t *testing.T, home *rig.Home, script string) *terminal {
	rig.NeedProgram(t, "tmux", "tmux")
	term := &terminal{t, filepath.Join(rig.TempDir(t), "tmux"), append(home.Env(), "LANG=C.UTF-8", "PPPQ="+rig.Program(t, "pppq"))}
	server := exec.Command("tmux", "-D", "-u", "-f", "/dev/null", "-S", term.socket)
	server.Env = term.env
	rig.Start(t, nil, "tmux", server).Await("its socket", func() bool {
		return exec.Command("tmux", "-N", "-S", term.socket, "list-sessions").Run() == nil
	})
	term.tmux("new-session", "-d", "-x", "80", "-y", "24", script+`; echo "exit status $?"; read _`)
	t.Cleanup(func() { t.Logf("the screen:\n%s", term.tmux("capture-pane", "-p")) })
	return term
}

func (term *terminal) tmux(args ...string) string {
	term.t.Helper()
	cmd := exec.Command("tmux", append([]string{"-u", "-f", "/dev/null", "-S", term.socket}, args...)...)
	cmd.Env = term.env
	return stdoutOf(term.t, cmd)
}

// await waits for a screen that matches every pattern, and returns it with its colours.
func (term *terminal) await(patterns ...string) string {
	term.t.Helper()
	rig.Eventually(term.t, "a screen with "+strings.Join(patterns, " and "), func() bool {
		screen := term.tmux("capture-pane", "-p")
		for _, pattern := range patterns {
			if !regexp.MustCompile("(?m)" + pattern).MatchString(screen) {
				return false
			}
		}
		return true
	})
	return term.tmux("capture-pane", "-p", "-e")
}

func TestTopShowsAFadeAndSurvivesAResizeAndAnExit(t *testing.T) {
	t.Parallel()
	cable, home := rig.NewCable(t, sound), rig.NewHome(t)
	term := newTerminal(t, home, `"$PPPQ" top --interval 200ms`)
	colourless := newTerminal(t, home, `NO_COLOR=1 "$PPPQ" top --interval 200ms`)
	term.await("No links are running")
	a := home.StartDaemon(rig.NewNamespace(t), "a", cable.A+quickOptions+aToB)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+quickOptions+bToA)
	term.await(`^>ppp0 +up +good`, `^ +loss +_+ `, `\A(.*\n){23}q quit`)

	cable.Set(fading)
	fade := []string{`^>ppp0 +up +BAD`, `^ +loss .*[▁-▇].*%$`, `^Outcome .*X`, `^Window +\[.*X`, "Link quality is bad"}
	if screen := term.await(fade...); !strings.Contains(screen, "\x1b[31m") {
		t.Errorf("nothing is red in %q", screen)
	}
	if screen := colourless.await(fade...); strings.Contains(screen, "\x1b") {
		t.Errorf("despite NO_COLOR: %q", screen)
	}

	term.tmux("resize-window", "-x", "30", "-y", "8")
	term.await(`\Apppq top.*\n(.*\n){6}q quit`)
	term.tmux("resize-window", "-x", "132", "-y", "40")
	term.await(append(fade, `^.{127}Peak$`, `\A(.*\n){39}q quit`)...)

	a.Signal(syscall.SIGKILL)
	term.await(`^>ppp0 +exited`, "last figures", `^Outcome .*X`)
	term.tmux("send-keys", "q")
	term.await(`^exit status 0`)
	if modes := term.tmux("display-message", "-p", "#{alternate_on} #{cursor_flag}"); modes != "0 1\n" {
		t.Errorf("want the main screen and the cursor back, got %q", modes)
	}
}

// A serial console has no size, no locale, and an old terminal's name.
func TestTopOnASerialConsole(t *testing.T) {
	t.Parallel()
	cable, console := rig.NewCable(t, sound), rig.NewPty(t)
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+quickOptions+aToB)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+quickOptions+bToA)
	a.AwaitQuality(control.QualityGood)
	cmd := exec.Command("sh", "-c", `exec "$0" top <>"$1" >&0`, rig.Program(t, "pppq"), console.Name())
	cmd.Env = append(a.Home.Env(), "TERM=vt102")
	top := rig.Start(t, nil, "top", cmd)
	var mu sync.Mutex
	var shown []byte
	go func() {
		for buf := make([]byte, 4096); ; {
			n, err := console.Read(buf)
			if err != nil {
				return
			}
			mu.Lock()
			shown = append(shown, buf[:n]...)
			mu.Unlock()
		}
	}()
	top.Await("its charts", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return bytes.Contains(shown, []byte("Events"))
	})
	_, err := console.Write([]byte("q"))
	rig.Must(t, err)
	top.WantExit(0)
	mu.Lock()
	defer mu.Unlock()
	if regexp.MustCompile(`[^\x00-\x7f]|\x1b\[(1;)?3[0-7]m`).Match(shown) {
		t.Errorf("want ASCII without colour, got %q", shown)
	}
}
