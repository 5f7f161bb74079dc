package trace

import (
	"bytes"
	"errors"
	"html"
	"io"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"pppq/internal/textfile"
)

// sniffLimit is how much text is searched for a log's first frame, before the whole
// is read and tried as a dump.
const sniffLimit = 64 << 10

// ErrNotACapture is the error for text in which no frame can be found.
var ErrNotACapture = errors.New("this is text, and holds neither a hex dump of a whole PPP frame nor the lines of a debug log; " +
	"pppd and pppqd log frames with the debug option. If these are the bytes of a line, give --format raw")

// guessUnmarked tells apart the formats that have no mark at their start. It waits
// for no more of a pipe than it needs.
func (r *Reader) guessUnmarked() Format {
	if head, _ := r.in.Peek(1); head[0] >= tagSent && head[0] < tagStart {
		if head, err := r.in.Peek(recordSniff); isRecordTail(head, err != nil) {
			return Record
		}
	}
	if head, _ := r.in.Peek(2); textfile.UTF16Order(head) != nil {
		return Hex
	}
	for {
		head, _ := r.in.Peek(r.in.Buffered())
		switch {
		case hasLCPHeader(head):
			return Raw
		case loggedFrame.Match(head):
			return Log
		case !mostlyText(head):
			return Raw
		case len(head) >= sniffLimit:
			return Hex
		}
		if more, _ := r.in.Peek(len(head) + 1); len(more) == len(head) {
			return Hex
		}
	}
}

func hasLCPHeader(p []byte) bool {
	return bytes.Contains(p, []byte("\xff}#\xc0!")) || bytes.Contains(p, []byte("~\xff\x03")) || bytes.Contains(p, []byte("~\xc0!"))
}

// mostlyText allows for a few letters in a code page of Windows.
func mostlyText(p []byte) bool {
	odd := 0
	for _, c := range string(p) {
		if c == utf8.RuneError || c < ' ' && !strings.ContainsRune("\t\r\n\f\x1a\x1b", c) {
			odd++
		}
	}
	return odd <= utf8.UTFMax+len(p)/200
}

// pasted reads text that is a dump, or a log whose first frame comes late.
func (r *Reader) pasted(visit func(Entry)) error {
	data, err := io.ReadAll(io.LimitReader(r.in, maxGap))
	text := textfile.Decode(data)
	if r.guessed && loggedFrame.MatchString(text) {
		r.Format = Log
		return readLog(io.MultiReader(strings.NewReader(text), r.in), visit)
	}
	entries, oneSided := readDump(text)
	if len(entries) == 0 {
		return errors.Join(err, r.rawAfterAll(data, visit))
	}
	r.OneSided = oneSided
	for _, e := range entries {
		visit(e)
	}
	if more, _ := r.in.Peek(1); len(more) > 0 {
		err = errors.New("a dump is read only as far as 16 MiB; split it")
	}
	if err != nil {
		return broken(int64(len(data)), err)
	}
	return nil
}

// rawAfterAll is for a line's own bytes, in which so much text comes first that they
// were taken for a paste.
func (r *Reader) rawAfterAll(data []byte, visit func(Entry)) error {
	if !r.guessed || score(framesOf([]piece{{Received, data}})) <= 0 {
		return ErrNotACapture
	}
	r.Format, r.OneSided = Raw, true
	s := newStream(Received, visit)
	s.write(time.Time{}, data)
	_, err := io.Copy(writerFunc(func(p []byte) { s.write(time.Time{}, p) }), r.in)
	s.finish()
	return err
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

var (
	colours  = regexp.MustCompile("(\x1b|#033)\\[[0-9;]*[A-Za-z]")
	typeset  = strings.NewReplacer("\u00a0", " ", "\u201c", `"`, "\u201d", `"`, "\ufeff", "", "\u200b", "", "\u00d7", "x", `\[`, "[", `\]`, "]", `\<`, "<", `\>`, ">")
	lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")
)

// tidy undoes what terminals, forums and word processors do to a line.
func tidy(line string) string {
	return strings.TrimSpace(typeset.Replace(html.UnescapeString(colours.ReplaceAllString(line, ""))))
}
