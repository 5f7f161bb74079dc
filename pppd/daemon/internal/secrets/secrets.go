// Package secrets reads pap-secrets and chap-secrets, as pppd(8) does.
package secrets

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"pppq/internal/textfile"
	"pppq/pppd"
	"pppq/pppd/daemon/internal/words"
)

const (
	maxWords    = 10_000 // on a line
	maxWarnings = 100
)

// Files is the two secrets files. They are read afresh each time, so that an
// edit needs no restart. Files is not safe for concurrent use.
type Files struct {
	// Dir holds the files.
	Dir string
	// PAP and CHAP, if set, are the paths of the files in place of those in Dir.
	PAP, CHAP string
	// Path, if set, says where the file named by an "@file" secret lies.
	Path func(string) string
	// Unit is the N of pppN, for addresses that end with a plus sign.
	Unit int
	// Warn is told, once, of each thing that is wrong with a file. The text gives
	// the place and never a word of the line, as any might be a misplaced secret.
	Warn func(string)

	// Lacks is the first thing found in the files that only pppd would honour.
	Lacks error

	warned map[string]bool
}

// Name returns the path of the file for a method.
func (f *Files) Name(method pppd.AuthMethod) string {
	if method == pppd.AuthPAP {
		return cmp.Or(f.PAP, filepath.Join(f.Dir, "pap-secrets"))
	}
	return cmp.Or(f.CHAP, filepath.Join(f.Dir, "chap-secrets"))
}

// Secrets returns the usable lines of the file for a method.
func (f *Files) Secrets(method pppd.AuthMethod) []pppd.Secret {
	path := f.Name(method)
	text, err := f.read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		f.warn("Can't read the secrets in %s: %v", path, err)
	}
	return f.parse(path, text, method)
}

func (f *Files) parse(path, text string, method pppd.AuthMethod) (secrets []pppd.Secret) {
	scanner := words.NewScanner(text)
	scanner.QuotesEndWithLine = true
	for w, more := scanner.Next(); more; {
		line := []words.Word{w}
		for w, more = scanner.Next(); more && !w.First; w, more = scanner.Next() {
			if len(line) <= maxWords {
				line = append(line, w)
			}
		}
		place := fmt.Sprintf("%s:%d", path, line[0].Line)
		s, err := f.parseLine(place, line)
		if err != nil {
			f.warn("%s: the line is skipped: %v", place, err)
			continue
		}
		secrets = append(secrets, s)
		if method == pppd.AuthPAP && looksHashed(s.Password) {
			f.lack(place, "crypt(3) hashes")
			f.warn("%s: the secret looks like a crypt(3) hash, but is taken as the password itself", place)
		}
	}
	return secrets
}

func looksHashed(secret string) bool {
	return strings.HasPrefix(secret, "$") && strings.Count(secret, "$") >= 3 && len(secret) > 25
}

func (f *Files) read(path string) (string, error) {
	switch info, err := os.Stat(path); {
	case err != nil: // Read words it
	case !info.Mode().IsRegular(): // a FIFO would stall the link
		return "", errors.New("it is not a regular file")
	case info.Mode()&0o077 != 0:
		f.warn("Warning - secret file %s has world and/or group access", path)
	}
	return textfile.Read(path, words.MaxFileMiB)
}

func (f *Files) parseLine(place string, line []words.Word) (s pppd.Secret, err error) {
	for i, w := range line {
		if w.Err != nil {
			return s, w.Err
		}
		if doubt := w.Doubt(); doubt != "" && i < 3 {
			f.warn("%s: the %s %s", place, [...]string{"client", "server", "secret"}[i], doubt)
		}
	}
	switch {
	case len(line) < 3:
		return s, errors.New("want a client, a server and a secret, with spaces between them")
	case len(line) > maxWords:
		return s, fmt.Errorf("it has more than %d words; list subnets in place of addresses", maxWords)
	}
	s = pppd.Secret{Client: line[0].Text, Server: line[1].Text, Password: line[2].Text}
	if s.Password == "@login" {
		f.lack(place, "system passwords")
		return s, errors.New("its secret stands for the system's password, which is never consulted; write the secret itself")
	}
	if path, ok := f.namedFile(s.Password); ok {
		if s.Password, err = f.indirect(place, path); err != nil {
			return s, err
		}
	}
	for i, w := range line[3:] {
		if w.Text == "--" {
			f.lack(place, "options in a secrets file")
			f.warn("%s: the options after -- have no effect", place)
		}
		if slices.Contains([]string{"-", "--"}, w.Text) {
			break
		}
		rule, err := ParseRule(w.Text, f.Unit)
		if err != nil {
			// To go on could allow what this word was meant to deny.
			f.warn("%s: word %d: %v", place, i+4, err)
			if strings.HasPrefix(w.Text, "!") {
				break
			}
			continue
		}
		s.Addresses = append(s.Addresses, rule)
	}
	return s, nil
}

// namedFile returns the file that a secret stands for. In pppd only "@/" names one,
// so that a password may start with @. A relative path counts too if the file exists.
func (f *Files) namedFile(secret string) (path string, ok bool) {
	name, ok := strings.CutPrefix(secret, "@")
	if !ok {
		return "", false
	}
	path = name
	if f.Path != nil {
		path = f.Path(name)
	}
	info, err := os.Stat(path)
	return path, filepath.IsAbs(name) || err == nil && info.Mode().IsRegular()
}

// indirect returns the first word of a file.
func (f *Files) indirect(place, path string) (string, error) {
	text, err := f.read(path)
	if err != nil { // the "path" may be a password that starts with @
		return "", fmt.Errorf("can't read the file named after @: %w", err)
	}
	scanner := words.NewScanner(text)
	scanner.QuotesEndWithLine = true
	w, ok := scanner.Next()
	switch {
	case !ok:
		return "", errors.New("the file named after @ holds no secret")
	case w.Err != nil:
		return "", fmt.Errorf("in the file named after @, %w", w.Err)
	case w.Doubt() != "":
		f.warn("%s: the secret in the file named after @ %s", place, w.Doubt())
	}
	if next, ok := scanner.Next(); ok && !next.First {
		f.warn("%s: the secret in the file named after @ ends at a space; put it in quotes if the rest of the line is part of it", place)
	}
	return w.Text, nil
}

func (f *Files) lack(place, what string) {
	f.Lacks = cmp.Or(f.Lacks, fmt.Errorf("%s: %s are not supported", place, what))
}

func (f *Files) warn(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if f.warned[text] || f.Warn == nil || len(f.warned) > maxWarnings {
		return
	}
	if f.warned == nil {
		f.warned = map[string]bool{}
	}
	f.warned[text] = true
	if len(f.warned) > maxWarnings {
		text = fmt.Sprintf("The secrets files have more than %d faults, and no more are shown; mend those above, and check with dryrun", maxWarnings)
	}
	f.Warn(text)
}
