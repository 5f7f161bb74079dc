// Package pinfile reads a SIM's PIN, and keeps a wrong one from being sent twice.
//
// Before a PIN is sent, a note of that goes to disk. The note is removed when the
// SIM accepts the PIN, and marked when it refuses. It holds a hash of the file, so
// it lapses when the file changes. It lies beside the file if it can, as that
// folder outlasts a reboot wherever the PIN does.
package pinfile

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"pppq/internal/textfile"
)

const (
	noteSuffix = ".tried"
	// The first word of a note.
	sent, refused = "sent", "refused"
	// allTries is what a SIM allows that has had no wrong PIN.
	allTries = 3
)

// A File is a cellular.PINKeeper.
type File struct {
	Path string
	// Elsewhere lists the folders for the note, if the file's own cannot be written.
	Elsewhere []string

	hash string // of the file, as last taken
}

// Read returns the PIN in a file, and the file's hash. No error quotes the file.
func Read(path string) (pin, hash string, err error) {
	text, err := textfile.Read(path, 1)
	if err != nil {
		return "", "", fmt.Errorf("pin-file %s: %w", path, err)
	}
	var found []string
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		found = append(found, strings.Fields(line)...)
	}
	if len(found) == 1 {
		pin = strings.Trim(found[0], `"'`)
	}
	if len(pin) < 4 || len(pin) > 8 || strings.Trim(pin, "0123456789") != "" {
		return "", "", fmt.Errorf("pin-file %s must hold 4 to 8 digits, and nothing else but # comments", path)
	}
	return pin, fmt.Sprintf("%x", sha256.Sum256([]byte(text))), nil
}

func (f *File) notes() []string {
	paths := []string{f.Path + noteSuffix}
	name := sha256.Sum256([]byte(f.Path))
	for _, dir := range f.Elsewhere {
		paths = append(paths, filepath.Join(dir, fmt.Sprintf("pin-%x%s", name[:4], noteSuffix)))
	}
	return paths
}

// Take returns the PIN unless it was refused before. One whose fate is unknown, as
// after a power cut, is sent again only if the SIM still has all its tries.
func (f *File) Take(triesLeft int) (pin string, err error) {
	pin, f.hash, err = Read(f.Path)
	if err != nil {
		return "", err
	}
	for _, path := range f.notes() {
		note, _ := os.ReadFile(path)
		switch fate, hash, _ := strings.Cut(strings.TrimSpace(string(note)), " "); {
		case hash != f.hash:
		case fate == refused:
			return "", fmt.Errorf("the SIM refused the PIN in %s before, so correct that file; for another SIM with this PIN, remove %s", f.Path, path)
		case triesLeft < allTries:
			return "", fmt.Errorf("the PIN in %s was sent before, and may have been refused; if it is right, remove %s", f.Path, path)
		}
	}
	if err := f.note(sent); err != nil {
		return "", fmt.Errorf("a refusal could not be remembered: %w; set PPPQ_STATE to a folder that can be written", err)
	}
	return pin, nil
}

// Settle records the SIM's answer.
func (f *File) Settle(wasRefused bool) {
	if wasRefused {
		_ = f.note(refused) // if this fails, the note that it was sent still holds it back
		return
	}
	for _, path := range f.notes() {
		_ = os.Remove(path)
	}
}

func (f *File) note(fate string) (err error) {
	for _, path := range f.notes() {
		if err = writeDurably(path, fate+" "+f.hash+"\n"); err == nil {
			return nil
		}
	}
	return err
}

// writeDurably replaces a file, so that a power cut leaves the old text or the new.
func writeDurably(path, text string) error {
	dir := filepath.Dir(path)
	_ = os.MkdirAll(dir, 0o755) // CreateTemp says what is wrong
	file, err := os.CreateTemp(dir, ".pin-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	if folder, err := os.Open(dir); err == nil {
		_ = folder.Sync() // not every file system can
		folder.Close()
	}
	return nil
}
