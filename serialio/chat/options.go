package chat

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"pppq/internal/textfile"
)

const defaultTimeout = 45 * time.Second

const usage = `Usage: chat [-e] [-E] [-v] [-V] [-s] [-S] [-t timeout] [-r report-file]
     [-T phone-number] [-U phone-number2] {-f chat-file | chat-script}`

type options struct {
	file, reportFile string
	timeout          time.Duration
	numbers          map[byte]string // what \T and \U stand for

	echo, environment  bool // -e, -E
	verbose, showModem bool // -v, -V
	toStderr, noSyslog bool // -s, -S
}

// prepare reads the command line, and the script that it holds or names.
func prepare(args []string) (options, script, error) {
	opts, rest, err := parseOptions(args)
	switch {
	case err != nil:
		return opts, script{}, err
	case len(rest) > 0 && textfile.Typeset(fmt.Sprintf("%.1s", rest[0])) != "":
		return opts, script{}, usageError("an argument starts with " + textfile.Typeset(rest[0]) + ", as text from a web page may; type it again")
	case opts.file == "":
		return opts, scriptOf(rest), nil
	case len(rest) > 0:
		return opts, script{}, usageError("give the script either with -f or as arguments, not both; found " + strconv.Quote(rest[0]))
	}
	text, err := readFile(opts.file)
	if err != nil {
		return opts, script{}, err
	}
	s, err := splitScript(opts.file, text)
	return opts, s, err
}

// parseOptions works like getopt(3), and stops at the first word of the script.
func parseOptions(args []string) (opts options, rest []string, err error) {
	opts = options{timeout: defaultTimeout, numbers: map[byte]string{}}
	switches := map[byte]*bool{
		'e': &opts.echo, 'E': &opts.environment, 'v': &opts.verbose,
		'V': &opts.showModem, 's': &opts.toStderr, 'S': &opts.noSyslog,
	}
	for len(args) > 0 && len(args[0]) > 1 && args[0][0] == '-' {
		word := args[0]
		args = args[1:]
		if word == "--" {
			break
		}
		letters := word[1:]
		for ; letters != "" && switches[letters[0]] != nil; letters = letters[1:] {
			*switches[letters[0]] = true
		}
		if letters == "" {
			continue
		}
		letter, value := letters[0], letters[1:]
		if !strings.Contains("ftrTU", letters[:1]) {
			return opts, nil, usageError("unknown option " + strconv.Quote(word))
		}
		if value == "" {
			if len(args) == 0 {
				return opts, nil, usageError("-" + letters + " needs a value")
			}
			value, args = args[0], args[1:]
		}
		switch letter {
		case 'f':
			opts.file = value
		case 'r':
			opts.reportFile = value
		case 't':
			opts.timeout = seconds(value) // 0 waits for ever
		default:
			opts.numbers[letter] = value
		}
	}
	return opts, args, nil
}

func usageError(text string) error { return failure(statusInvalid, "%s\n%s", text, usage) }

// seconds reads the leading digits of s as atoi(3) does, so "5s" is 5 s.
func seconds(s string) time.Duration {
	s = strings.TrimLeft(s, " \t+")
	digits := s[:len(s)-len(strings.TrimLeft(s, "0123456789"))]
	n, _ := strconv.ParseInt(digits, 10, 32) // 0 for no digits, the limit for too many
	return time.Duration(n) * time.Second
}
