package options

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pppq/pppd/daemon/internal/words"
)

func TestMain(m *testing.M) {
	lookUp = func(context.Context, string, string) ([]netip.Addr, error) { return nil, errors.New("no DNS in tests") }
	os.Exit(m.Run())
}

func TestSlipsAreRefusedAndShowNoSecret(t *testing.T) {
	const unclosed = "options, line 2: a quote is not closed"
	for options, want := range map[string]string{
		"\nnoauth \"\npassword sesame\n":                     unclosed,
		"\nuser \"fleet\npassword sesame\n":                  unclosed,
		"\nmru \"296\npassword \"sesame\"\n":                 unclosed,
		"\nuser o'brien\npassword sesame # it's new\n":       unclosed,
		"\nconnect 'chat -f x\npassword sesame\n# don't\n":   unclosed,
		"\nnoauth'\npassword sesame'":                        unclosed,
		"\npassword 'sesame":                                 unclosed,
		"password=sesame":                                    "did you mean 'password ??????'?",
		"--Password=sesame":                                  "did you mean 'password ??????'?",
		"password:sesame":                                    "did you mean 'password ??????'?",
		"password\"sesame\"":                                 "did you mean 'password ??????'?",
		"password\xa0sesame":                                 "no-break",
		"user\npassword sesame":                              "line 2: unrecognized option after a secret",
		"password \u201csesame\u201d":                        "line 1: a word starts with a curly quote",
		"connect \x93chat -f x\x94":                          "line 1: a word starts with a curly quote",
		"lcp\u2011echo\u2011interval 5":                      "a long dash",
		"noauth\np\x00a\x00s\x00s\x00":                       "line 2: there is a NUL byte",
		"ipparam " + strings.Repeat("x", 64<<10+1):           "longer than 64 KiB",
		strings.Repeat("noauth\n", 10_001):                   "line 10001: more than 10000 options",
		strings.Repeat("file /dev/null\n", 100):              "line 100: more than 100 options files",
		"password sesame\n" + strings.Repeat("#\n", 2<<20+1): "larger than 4 MiB",
	} {
		_, err := read(t, files{"options": options}, "")
		if got := fmt.Sprint(err); strings.Contains(got, "sesame") || !strings.Contains(got, want) {
			t.Errorf("%.80q gives %q, want %q and no secret", options, got, want)
		}
	}
}

func TestDoubtsAreWarnedOf(t *testing.T) {
	for options, want := range map[string]string{
		"password sesame#1":            "line 1: the value of password ends at a #",
		`user CORP\fleet`:              "the value of user has a backslash",
		"password '\u201csesame'":      "the value of password has a curly quote",
		"connect 'chat \u2013v -f x'":  "the value of connect has a long dash",
		"connect 'chat\u00a0-v'":       "the value of connect has a no-break",
		"\npassword\nnoauth":           "line 2: the value of password is taken from the next line",
		`user CORP\\fleet mru 296#low`: "",
		"password 'a#1'#b user a\\sb":  "",
	} {
		got := strings.Join(mustRead(t, files{"options": options}, "").Warnings, "\n")
		if strings.Contains(got, "sesame") || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q warns %q, want %q and no secret", options, got, want)
		}
	}
}

func TestFormsThatPeopleSave(t *testing.T) {
	const clean = "# modem\nuser fleet\nconnect 'chat -v \\\n  -f x'\nmru 296\n"
	for name, text := range map[string]string{
		"clean":            clean,
		"no final newline": strings.TrimSpace(clean),
		"trailing blanks":  strings.ReplaceAll(clean, "\n", " \t\r\n"),
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16":           "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
		"web page":         strings.NewReplacer("user fleet", "\u00a0 user\u00a0fleet\u200b", "mru ", "mru\u3000").Replace(clean),
		"two files joined": strings.Replace(clean, "mru", "\ufeffmru", 1),
		"Latin-1 comment":  "# r\xe9seau d'essai\n" + clean,
	} {
		o := mustRead(t, files{"options": text}, "")
		equal(t, name, fmt.Sprint(o.Link.Auth.User, "|", o.Line.Connect, "|", o.Link.LCP.MRU, o.Warnings), "fleet|chat -v   -f x|296 []")
	}
	equal(t, "Latin-1", *mustRead(t, files{"options": "password caf\xe9"}, "").Link.Auth.Password, "caf\xe9")
	const script = "\n  set -e\n  # wake it\n  chat -f x\n"
	equal(t, "a command of several lines", mustRead(t, files{"options": "connect '" + script + "'"}, "").Line.Connect, script)
}

func TestNesting(t *testing.T) {
	etc := files{"peers/17": "mru 296"}
	for i := range 17 {
		etc[fmt.Sprint("peers/", i)] = fmt.Sprint("call ", i+1)
	}
	equal(t, "16 deep", mustRead(t, etc, "call 2").Link.LCP.MRU, 296)
	if _, err := read(t, etc, "call 1"); !strings.Contains(fmt.Sprint(err), "peers/16, line 1: options files are nested more than 16 deep") {
		t.Errorf("17 deep: %v", err)
	}
}

func fromText(text string) (*Options, error) {
	r := reader{Options: defaults("/nonexistent"), files: maxFiles} // so that no file is opened
	if err := r.words("fuzz", words.NewScanner(text).Next); err != nil {
		return nil, err
	}
	r.settings = r.take()
	if err := r.apply(); err != nil {
		return nil, err
	}
	return r.Options, r.settle()
}

// FuzzOptions checks that options mean the same when written as dryrun shows
// them, and that a password on the line after them is a password or nothing.
func FuzzOptions(f *testing.F) {
	for _, o := range all {
		if o.class == supported && o.matches == nil {
			f.Add(o.name + map[bool]string{true: " 12"}[o.arg != ""])
		}
	}
	f.Add("pts/9 9600 10.0.0.1:10.0.0.2 connect 'chat \\\n -v' escape 11,13 lqm-policy 2/4 ipv6 ::1,::2 set A=b # c")
	f.Add(`user "fleet`)
	f.Fuzz(func(t *testing.T, text string) {
		if o, err := fromText(text); err == nil {
			var written []string
			for _, s := range o.settings {
				if written = append(written, s.spelled(s.name)); s.arg == secretArg {
					written[len(written)-1] = s.name + " " + words.Quote(s.value)
				}
			}
			again, err := fromText(strings.Join(written, "\n"))
			if err != nil {
				t.Fatalf("%q: %v", written, err)
			}
			o.Traffic.Pass, o.Traffic.Active, again.Traffic.Pass, again.Traffic.Active = nil, nil, nil, nil // functions never compare equal
			if o.settings, o.Warnings, again.settings, again.Warnings = nil, nil, nil, nil; !reflect.DeepEqual(o, again) {
				t.Errorf("%q:\n%+v\n%+v", written, o, again)
			}
		}
		if strings.Contains(text, "sesame") {
			return
		}
		o, err := fromText(text + "\n\npassword sesame # that's it\n")
		if err != nil && strings.Contains(err.Error(), "sesame") {
			t.Error(err)
		} else if err == nil && slices.ContainsFunc(o.InEffect(), func(line string) bool { return strings.Contains(line, "sesame") }) {
			t.Error(o.InEffect())
		}
	})
}
