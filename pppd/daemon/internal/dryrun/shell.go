package dryrun

import (
	"errors"
	"strings"
)

var (
	errUnclosed = errors.New("a quote in the command is not closed, so the shell would refuse it; close it")
	errTooHard  = errors.New("only the shell can read this command")
)

// A simpleCommand is a program and its arguments, without redirections.
type simpleCommand struct {
	words   []string
	expands bool // a word has a $ or ~ that only the shell can resolve
}

// splitter knows as much of the shell's grammar (POSIX XCU §2.2, §2.3) as
// connect commands usually need.
type splitter struct {
	done       []simpleCommand
	command    simpleCommand
	word       []byte
	inWord     bool
	redirected bool // the word is the file after < or >
}

// split returns the simple commands of a shell command.
func split(text string) ([]simpleCommand, error) {
	for _, hard := range []string{"`", "$(", "${", "$'", "<<"} {
		if strings.Contains(text, hard) {
			return nil, errTooHard
		}
	}
	var s splitter
	var quote byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quote != 0 && c == quote:
			quote = 0
		case quote == '\'':
			s.add(c)
		case c == '\\' && i+1 < len(text) && (quote == 0 || strings.IndexByte("$\"\\\n", text[i+1]) >= 0):
			i++
			if text[i] != '\n' {
				s.add(text[i])
			}
		case c == '$', c == '~' && quote == 0 && !s.inWord:
			s.command.expands = true
			s.add(c)
		case quote != 0:
			s.add(c)
		case c == '"' || c == '\'':
			quote, s.inWord = c, true
		case c == '#' && !s.inWord:
			i += strings.IndexByte(text[i:]+"\n", '\n') - 1
		case c == ' ' || c == '\t':
			s.endWord()
		case c == '<' || c == '>':
			if len(s.word) == 1 && s.word[0] >= '0' && s.word[0] <= '9' { // a descriptor
				s.word, s.inWord = nil, false
			}
			s.endWord()
			s.redirected = true
		case c == '&' && s.redirected && !s.inWord:
		case strings.IndexByte(";&|()\n", c) >= 0:
			s.endCommand()
		default:
			s.add(c)
		}
	}
	if quote != 0 {
		return nil, errUnclosed
	}
	s.endCommand()
	return s.done, nil
}

func (s *splitter) add(c byte) { s.word, s.inWord = append(s.word, c), true }

func (s *splitter) endWord() {
	if s.inWord && !s.redirected {
		s.command.words = append(s.command.words, string(s.word))
	}
	s.word, s.inWord, s.redirected = nil, false, s.redirected && !s.inWord
}

func (s *splitter) endCommand() {
	s.endWord()
	if s.command.words != nil {
		s.done = append(s.done, s.command)
	}
	s.command, s.redirected = simpleCommand{}, false
}

func isAssignment(word string) bool {
	name, _, ok := strings.Cut(word, "=")
	return ok && !strings.Contains(name, "/")
}
