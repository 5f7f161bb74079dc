package chat

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf16"
)

const maxFileSize = 1 << 20

// readFile returns a file's text as if it had been saved on Unix: without a
// byte-order mark, in UTF-8, and with LF for CR LF.
func readFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", fileError("read", path, err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return "", fileError("read", path, err)
	}
	if len(data) > maxFileSize {
		return "", failure(statusInvalid, "%s is over 1 MiB; check that it is the file you meant", visible(path))
	}
	text := strings.TrimPrefix(fromUTF16(data), "\ufeff")
	if !strings.Contains(text, "\n") { // else a first comment would swallow the script
		return strings.ReplaceAll(text, "\r", "\n"), nil
	}
	return strings.ReplaceAll(text, "\r\n", "\n"), nil
}

func fromUTF16(data []byte) string {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		order = binary.BigEndian
	default:
		return string(data)
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

func fileError(verb, path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return failure(statusInvalid, "cannot %s %s: %v; check its name and permissions", verb, visible(path), err)
}

// splitScript cuts a script file into strings. Only a quote that starts a
// string is special, and only a # in the first column. Escapes stay as written.
func splitScript(name, text string) ([]string, error) {
	var script []string
	for i, line := range strings.Split(text, "\n") {
		if strings.HasPrefix(line, "#") {
			continue
		}
		line = strings.TrimRight(line, "\r")
		for line = strings.TrimLeft(line, " \t"); line != ""; line = strings.TrimLeft(line, " \t") {
			var word string
			if quote := line[0]; quote == '"' || quote == '\'' {
				var closed bool
				if word, line, closed = cutUnescaped(line[1:], quote); !closed {
					return nil, failure(statusInvalid, "%s:%d: unterminated quote; close the %c on the same line", visible(name), i+1, quote)
				}
			} else if end := strings.IndexAny(line, " \t"); end >= 0 {
				word, line = line[:end], line[end:]
			} else {
				word, line = line, ""
			}
			script = append(script, word)
		}
	}
	return script, nil
}

// cutUnescaped is strings.Cut, but passes over a sep that follows a backslash.
func cutUnescaped(s string, sep byte) (before, after string, found bool) {
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case sep:
			return s[:i], s[i+1:], true
		case '\\':
			i++
		}
	}
	return s, "", false
}
