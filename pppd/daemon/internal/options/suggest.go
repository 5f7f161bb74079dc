package options

import "strings"

// suggest gives the next step for a word that is no option.
func suggest(word string) string {
	word = strings.ToLower(abridged(word))
	if name, value, ok := strings.Cut(strings.TrimLeft(word, "-"), "="); ok && byName[name] != nil {
		return "did you mean '" + name + " " + value + "'?"
	}
	best, least := "", len(word)/2+1
	for _, opt := range all {
		if d := distance(word, opt.name); d < least && opt.matches == nil {
			best, least = opt.name, d
		}
	}
	if best == "" {
		return "--help lists the options"
	}
	return "did you mean '" + best + "'?"
}

// distance counts the insertions, deletions, changes and swaps of neighbours
// that turn a into b.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			change := 1
			if a[i-1] == b[j-1] {
				change = 0
			}
			d[i][j] = min(d[i-1][j]+1, d[i][j-1]+1, d[i-1][j-1]+change)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}
