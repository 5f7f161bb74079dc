//go:build linux

package daemon

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"pppq/internal/socket"
)

// builtinChat lends commands our own chat(8) on a machine that has none. It is a
// folder with a link named chat to this program, made when it is first needed.
type builtinChat struct {
	name string // of the folder
	dir  string // once made
}

// supply returns the command with each path of a chat that is not installed
// changed to ours, and a folder to add to PATH, if one is needed.
func (b *builtinChat) supply(command string) (changed, dir string, err error) {
	var missing []string
	for _, path := range []string{"/usr/local/sbin/chat", "/usr/sbin/chat", "/usr/bin/chat", "/sbin/chat", "/bin/chat"} {
		if _, err := os.Stat(path); err != nil && replaceWord(command, path, "") != command {
			missing = append(missing, path)
		}
	}
	if _, err := exec.LookPath("chat"); err == nil && len(missing) == 0 {
		return command, "", nil
	}
	if err := b.link(); err != nil {
		return command, "", err
	}
	for _, path := range missing {
		command = replaceWord(command, path, `'`+strings.ReplaceAll(b.dir, `'`, `'\''`)+`/chat'`)
	}
	return command, b.dir, nil
}

// replaceWord replaces old wherever the shell would take it for a whole word.
func replaceWord(command, old, with string) string {
	const separators = " \t\n;&|()"
	var b strings.Builder
	for command != "" {
		end := strings.IndexAny(command+" ", separators)
		if command[:end] == old {
			b.WriteString(with)
		} else {
			b.WriteString(command[:end])
		}
		next := min(end+1, len(command))
		b.WriteString(command[end:next])
		command = command[next:]
	}
	return b.String()
}

// link is repeated for each command, as a daemon in another namespace may have
// the same folder and remove it.
func (b *builtinChat) link() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	for _, parent := range socket.Dirs() {
		dir := filepath.Join(parent, b.name)
		link := filepath.Join(dir, "chat")
		if target, _ := os.Readlink(link); target != self {
			_ = os.Remove(link)
			if err = errors.Join(os.MkdirAll(dir, 0o755), os.Symlink(self, link)); err != nil {
				continue
			}
		}
		b.dir = dir
		return nil
	}
	if target, _ := os.Readlink(filepath.Join(b.dir, "chat")); b.dir != "" && target == self {
		return nil
	}
	// A folder that cannot be written must not keep the link down.
	for _, shared := range []string{"/dev/shm", os.TempDir()} {
		if dir, tempErr := os.MkdirTemp(shared, "pppq"); tempErr == nil {
			b.dir = dir
			return os.Symlink(self, filepath.Join(dir, "chat"))
		}
	}
	return err
}

func (b *builtinChat) remove() {
	if b.dir != "" {
		_ = os.Remove(filepath.Join(b.dir, "chat"))
		_ = os.Remove(b.dir)
	}
}
