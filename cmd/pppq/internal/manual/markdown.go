package manual

import (
	"regexp"
	"strings"
)

var (
	listItem = regexp.MustCompile(`^(-|\d+\.) `)
	// Code, strong text, or a link with the file that it leads to.
	span = regexp.MustCompile("`([^`]+)`" + `|\*\*([^*]+)\*\*|\[([^]]+)\]\(([^)#]*)[^)]*\)`)
)

// markdown adds the little of Markdown that the docs use. The title is left
// out, and each other heading gets the given macro.
func (p *page) markdown(text, heading string) {
	for i, part := range strings.Split(text, "```") {
		if i%2 == 1 {
			_, code, _ := strings.Cut(part, "\n")
			p.paragraph()
			p.macro("RS", "4")
			p.verbatim(strings.TrimRight(code, "\n "))
			p.macro("RE")
			continue
		}
		for block := range strings.SplitSeq(part, "\n\n") {
			p.block(strings.TrimSpace(block), heading)
		}
	}
}

func (p *page) block(text, heading string) {
	switch {
	case text == "" || strings.HasPrefix(text, "# "):
	case strings.HasPrefix(text, "## ") && heading == "SH":
		p.macro("SH", strings.ToUpper(strings.ReplaceAll(text[3:], "`", "")))
	case strings.HasPrefix(text, "##"):
		p.macro("SS", strings.ReplaceAll(strings.TrimLeft(text, "# "), "`", ""))
	case strings.HasPrefix(text, "|"):
		p.table(strings.Split(text, "\n"))
	case listItem.MatchString(text):
		for line := range strings.SplitSeq(text, "\n") {
			mark := listItem.FindString(line)
			if mark != "" {
				p.macro("IP", strings.TrimSpace(mark), "4")
			}
			p.lines(inline(strings.TrimSpace(line[len(mark):])))
		}
	default:
		p.paragraph()
		p.lines(inline(text))
	}
}

// table makes an entry of each row, as wide columns do not fit a terminal. The
// entries of a table with more than two columns name them.
func (p *page) table(rows []string) {
	titles := cells(rows[0])
	for _, row := range rows[2:] {
		var meaning []string
		cells := cells(row)
		for i, cell := range cells[1:] {
			if len(titles) > 2 {
				cell = titles[i+1] + ": " + cell
			}
			meaning = append(meaning, cell)
		}
		p.macro("TP")
		p.lines(cells[0])
		for i, line := range meaning {
			if i > 0 {
				p.macro("br")
			}
			p.lines(line)
		}
	}
}

func cells(row string) []string {
	cells := strings.Split(strings.Trim(row, "|"), " | ")
	for i, cell := range cells {
		cells[i] = inline(strings.ReplaceAll(strings.TrimSpace(cell), `\|`, "|"))
	}
	return cells
}

func inline(text string) string {
	at := span.FindStringIndex(text)
	if at == nil {
		return escape(text)
	}
	m := span.FindStringSubmatch(text)
	marked := bold(m[1] + m[2])
	if label, file := m[3], m[4]; label != "" {
		marked = inline(label)
		if file != "" && file != label {
			marked += escape(" (" + file + ")")
		}
	}
	return escape(text[:at[0]]) + marked + inline(text[at[1]:])
}
