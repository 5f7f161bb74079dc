package secrets

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pppq/pppd"
)

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func lines(list []pppd.Secret) (out []string) {
	for _, s := range list {
		line := s.Client + "|" + s.Server + "|" + s.Password
		for _, r := range s.Addresses {
			line += fmt.Sprint("|", map[bool]string{true: "!"}[r.Deny], r.Prefix)
		}
		out = append(out, line)
	}
	return out
}

func TestLinesAreReadAsPppdReadsThem(t *testing.T) {
	dir := t.TempDir()
	defer func(old string) { hostsFile = old }(hostsFile)
	hostsFile = write(t, dir, "hosts", "::1 board\n192.0.2.9 other Board # a comment\n")
	write(t, dir, "pap-secrets", "\"logger 12\"\tapn\t\"right\\sone\"\t*\r\n\"\" * \"\"\r\n")
	write(t, dir, "chap-secrets", `# who  to whom  secret  may use
board7  bench  "two words #7"  198.51.100.7
retired bench  old  - 10.0.0.1
pool    *      @`+write(t, dir, "token", "# the secret\nfrom\\ file\nignored\n")+` \
	!10.1.0.1 10.1.0.9/16 10.2.0.0/24+ board
`)
	f := Files{Dir: dir, Unit: 3, Warn: func(text string) { t.Error(text) }}
	for method, want := range map[pppd.AuthMethod][]string{
		pppd.AuthPAP: {"logger 12|apn|right one|0.0.0.0/0", "|*|"},
		pppd.AuthMSCHAPv2: {
			"board7|bench|two words #7|198.51.100.7/32", "retired|bench|old",
			"pool|*|from file|!10.1.0.1/32|10.1.0.0/16|10.2.0.4/32|192.0.2.9/32",
		},
	} {
		if got := lines(f.Secrets(method)); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestBadLinesAreNamedButNotShown(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "chap-secrets", `a hush
b * @/hush
c * two hush 10.0.0.1
d * x !10.0.0.1/33 *
e * "hush`)
	var warnings []string
	f := Files{Dir: dir, Warn: func(text string) { warnings = append(warnings, text) }}
	f.Secrets(pppd.AuthCHAP)
	if got, want := lines(f.Secrets(pppd.AuthCHAP)), []string{"c|*|two|10.0.0.1/32", "d|*|x"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if f.Secrets(pppd.AuthPAP) != nil || len(warnings) != 5 {
		t.Fatalf("want one warning for each line, and none for a missing file; got %q", warnings)
	}
	for i, w := range warnings {
		if !strings.Contains(w, fmt.Sprintf("chap-secrets:%d:", i+1)) || strings.Contains(w, "hush") {
			t.Errorf("warning %q", w)
		}
	}
}

func TestSlips(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	write(t, dir, "relative", "near")
	token := func(name, text string) string { return "a * @" + write(t, dir, name, text) }
	for _, c := range []struct{ text, secrets, warning string }{
		{"a * it's-hush\nb * two\nc * isn't", "b|*|two", ":1: the line is skipped: a quote is not closed"},
		{"a * \u201chush\u201d", "", "curly quote"},
		{"a\u00a0*\u00a0 one\u00a0\r\n", "a|*|one", ""},
		{"\xff\xfea\x00\t\x00*\x00\t\x00\xe9\x00", "a|*|é", ""},
		{"a * caf\xe9 \\ \n *", "a|*|caf\xe9|0.0.0.0/0", ""},
		{"a * one\n\x00\x00\x00", "a|*|one", ":2: the line is skipped: there is a NUL"},
		{"a,*,hush,*", "", "with spaces between them"},
		{"a * hush#1 *", "a|*|hush", "the secret ends at a #"},
		{`CORP\user * hush`, "CORPuser|*|hush", "the client has a backslash"},
		{"a * hush" + strings.Repeat(" *", 9998), "", "more than 10000 words"},
		{strings.Repeat("hush\n", 500), "", "more than 100 faults"},
		{strings.Repeat("#\n", 2<<20+1), "", "larger than 4 MiB"},
		{token("notepad", "\ufeffone\r\n"), "a|*|one", ""},
		{token("nested", "@/etc/hostname"), "a|*|@/etc/hostname", ""},
		{token("quote", "it's\nhush'"), "", "after @, a quote is not closed"},
		{token("phrase", "open hush"), "a|*|open", "ends at a space"},
		{"a * @dm1n99", "a|*|@dm1n99", ""},
		{"a * @", "a|*|@", ""},
		{"a * @relative", "a|*|near", ""},
		{"* * @login *", "", "never consulted"},
		{"a * @/dev/zero", "", "not a regular file"},
		{"a * @" + dir, "", "not a regular file"},
	} {
		write(t, dir, "pap-secrets", c.text)
		var warnings []string
		f := Files{Dir: dir, Warn: func(text string) { warnings = append(warnings, text) }}
		got, warned := strings.Join(lines(f.Secrets(pppd.AuthPAP)), "\n"), strings.Join(warnings, "\n")
		if got != c.secrets || !strings.Contains(warned, c.warning) || (warned == "") != (c.warning == "") ||
			strings.Contains(warned, "hush") || len(warnings) > 101 {
			t.Errorf("%.60q gives %q and warns %.300q; want %q and %q", c.text, got, warned, c.secrets, c.warning)
		}
	}
}

// FuzzSecrets checks that no line harms the next, and that no warning shows a secret.
func FuzzSecrets(f *testing.F) {
	f.Add("a * 'two words' !10.0.0.1 10.0.0.0/8+ \\\n - # c\nb c @d -- e\nf * \"")
	defer func(old string) { hostsFile = old }(hostsFile)
	hostsFile = os.DevNull
	f.Fuzz(func(t *testing.T, text string) {
		files := Files{Unit: 3, Path: func(string) string { return os.DevNull }, Warn: func(warning string) {
			if strings.Contains(warning, "hush") {
				t.Error(warning)
			}
		}}
		all := files.parse("fuzz", text+"hush\n\nlast * one 10.0.0.7\n", pppd.AuthPAP)
		if got := lines(all); len(got) == 0 || got[len(got)-1] != "last|*|one|10.0.0.7/32" {
			t.Errorf("got %q", got)
		}
		for _, s := range all {
			for _, rule := range s.Addresses {
				if !rule.Prefix.Addr().Is4() || rule.Prefix != rule.Prefix.Masked() {
					t.Errorf("the rule %v", rule)
				}
			}
		}
	})
}
