package chat

import (
	"fmt"
	"strings"

	"pppq/internal/textfile"
)

// maxWarnings is small, as one slip can put all the later strings out of step.
const maxWarnings = 5

// Check reads args and the script as Run does, and holds no dialogue. The error
// is the one with which Run would refuse them. The warnings, which Run logs too,
// are for what is probably a slip; they show no string, as any may be a password.
func Check(args []string) (warnings []string, err error) {
	_, s, err := prepare(args)
	if err != nil {
		return nil, err
	}
	return s.warnings(), nil
}

func (s script) warnings() (all []string) {
	switch {
	case len(s.words) > 0:
	case s.file == "":
		return []string{"there is no script, so nothing is sent; give one, or -f FILE"}
	default:
		return []string{visible(s.file) + ": the script is empty, so nothing is sent; check that it was saved whole"}
	}
	for i, w := range s.words {
		doubt := s.doubt(i)
		switch {
		case doubt == "" || len(all) == maxWarnings:
		case s.file == "":
			all = append(all, fmt.Sprintf("string %d of the script: %s", i+1, doubt))
		default:
			all = append(all, fmt.Sprintf("%s:%d: %s", visible(s.file), w.line, doubt))
		}
	}
	return all
}

// doubt says why a string may not do what was meant, or returns "".
func (s script) doubt(i int) string {
	w, isReply, keyword := s.words[i], i%2 == 1, ""
	if isReply && keywords[s.words[i-1].text] != nil {
		keyword = s.words[i-1].text
	}
	switch bare, typeset := !w.quoted, textfile.Typeset(w.text); {
	case keyword == "SAY":
	case typeset != "":
		return "a string has " + typeset + ", as text from a web page may; type it again if that is not meant"
	case bare && strings.HasPrefix(w.text, "#") && (w.first || !w.last):
		return "a # starts a comment only in the first column; move it there, or quote it if it is meant as text"
	case bare && w.last && w.text == `\`:
		return "the backslash at the end counts as a string; remove it, as lines need no joining"
	case bare && (strings.Count(w.text, `"`)%2 == 1 && strings.HasSuffix(w.text, `"`) || strings.Count(w.text, "'")%2 == 1 && strings.HasSuffix(w.text, "'")):
		return "a string ends with a quote that was never opened; check the quotes on this line"
	case isReply && keywords[w.text] != nil:
		return w.text + " stands in the place of a string to send; a string before it is missing, or has spaces and needs quotes"
	case !isReply && bare && w.first && keywords[w.text] == nil && keywords[strings.ToUpper(w.text)] != nil:
		return "this is waited for as text; a keyword is written in capitals"
	case !isReply && keywords[w.text] != nil && i == len(s.words)-1:
		return w.text + " has no value; check that the script is whole"
	case keyword == "TIMEOUT" && strings.IndexAny(w.text, "0123456789$") != 0:
		return "TIMEOUT is not followed by a number, and so is 45 s"
	}
	return ""
}
