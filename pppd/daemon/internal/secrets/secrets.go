// Package secrets reads pap-secrets and chap-secrets, as pppd(8) does.
package secrets

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/words"
)

// Files is the two secrets files. They are read afresh each time, so that an
// edit needs no restart. Files is not safe for concurrent use.
type Files struct {
	// Dir holds the files.
	Dir string
	// Path, if set, says where the file named by an "@file" secret lies.
	Path func(string) string
	// Unit is the N of pppN, for addresses that end with a plus sign.
	Unit int
	// Warn is told, once, of each thing that is wrong with a file. The text gives
	// the place and never a word of the line, as any might be a misplaced secret.
	Warn func(string)

	warned map[string]bool
}

// Secrets returns the usable lines of the file for a method.
func (f *Files) Secrets(method pppd.AuthMethod) []pppd.Secret {
	path := filepath.Join(f.Dir, "chap-secrets")
	if method == pppd.AuthPAP {
		path = filepath.Join(f.Dir, "pap-secrets")
	}
	all, err := f.read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		f.warn("Can't read the secrets: %v", err)
	}
	var secrets []pppd.Secret
	for len(all) > 0 {
		n := 1
		for n < len(all) && !all[n].First {
			n++
		}
		place := fmt.Sprintf("%s:%d", path, all[0].Line)
		if s, err := f.parse(place, all[:n]); err != nil {
			f.warn("%s: %v; the line is skipped", place, err)
		} else {
			secrets = append(secrets, s)
			if method == pppd.AuthPAP && looksHashed(s.Password) {
				f.warn("%s: the secret looks like a crypt(3) hash, but is taken as the password itself", place)
			}
		}
		all = all[n:]
	}
	return secrets
}

func looksHashed(secret string) bool {
	return strings.HasPrefix(secret, "$") && strings.Count(secret, "$") >= 3 && len(secret) > 25
}

func (f *Files) read(path string) ([]words.Word, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular(): // a FIFO would stall the link
		return nil, &fs.PathError{Op: "read", Path: path, Err: errors.New("not a regular file")}
	case info.Mode()&0o077 != 0:
		f.warn("Warning - secret file %s has world and/or group access", path)
	}
	return words.ReadFile(path)
}

func (f *Files) parse(place string, line []words.Word) (s pppd.Secret, err error) {
	switch {
	case line[len(line)-1].Unclosed:
		return s, errors.New("a quote is not closed")
	case len(line) < 3:
		return s, errors.New("want a client, a server and a secret")
	}
	s = pppd.Secret{Client: line[0].Text, Server: line[1].Text, Password: line[2].Text}
	if path, ok := strings.CutPrefix(s.Password, "@"); ok {
		if s.Password, err = f.indirect(path); err != nil {
			return s, err
		}
	}
	for i, w := range line[3:] {
		if w.Text == "--" {
			f.warn("%s: the options after -- have no effect", place)
		}
		if slices.Contains([]string{"-", "--"}, w.Text) {
			break
		}
		rule, err := ParseRule(w.Text, f.Unit)
		if err != nil {
			// To go on could allow what this word was meant to deny.
			if f.warn("%s: word %d: %v", place, i+4, err); strings.HasPrefix(w.Text, "!") {
				break
			}
			continue
		}
		s.Addresses = append(s.Addresses, rule)
	}
	return s, nil
}

// indirect returns the first word of a file.
func (f *Files) indirect(path string) (string, error) {
	if f.Path != nil {
		path = f.Path(path)
	}
	all, err := f.read(path)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err // the "path" may be a password that starts with @
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("can't read the file named after @: %w", err)
	case len(all) == 0:
		return "", errors.New("the file named after @ holds no secret")
	}
	return all[0].Text, nil
}

func (f *Files) warn(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if f.warned[text] || f.Warn == nil {
		return
	}
	if f.warned == nil {
		f.warned = map[string]bool{}
	}
	f.warned[text] = true
	f.Warn(text)
}
