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
pool    *      @`+write(t, dir, "token", "# the secret\nfrom\\ file ignored\n")+` \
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
b * @hush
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
