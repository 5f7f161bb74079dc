// Package manual writes the manual pages: the toolbox's from its commands' help,
// and the others from the docs, so that nothing is kept in two places.
package manual

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

// docsFolder is where the packages put the docs.
const docsFolder = "/usr/share/doc/pppq"

// An Edition is one set of pages.
type Edition struct {
	Version, Date string
	Folder        string // to write them in
}

// Write makes every page.
func (e Edition) Write(toolbox *cobra.Command, docs fs.FS) error {
	return errors.Join(e.writeCommand(toolbox), e.writeDaemon(docs), e.writeTakeover(docs))
}

// writeDaemon takes the options from options.md, which is generated from the
// daemon's own table.
func (e Edition) writeDaemon(docs fs.FS) error {
	daemon, err1 := fs.ReadFile(docs, "daemon.md")
	options, err2 := fs.ReadFile(docs, "options.md")
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	p := e.start("pppqd", 8, "PPP daemon that knows how good its line is")
	p.verbatim("pppqd [DEVICE] [SPEED] [LOCAL:REMOTE] [options]\npppqd shim DEVICE [SPEED] [options]")
	p.macro("SH", "DESCRIPTION")
	p.markdown(string(daemon), "SH")
	p.macro("SH", "OPTIONS")
	for block := range strings.SplitSeq(string(options), "\n\n") {
		if !strings.HasPrefix(block, "This page is generated") {
			p.markdown(block, "SS")
		}
	}
	return e.finish(p, "pppq(1)", "pppq-takeover(8)")
}

func (e Edition) writeTakeover(docs fs.FS) error {
	const heading = "\n## Taking over pppd and chat\n"
	install, err := fs.ReadFile(docs, "install.md")
	if err != nil {
		return err
	}
	_, text, found := strings.Cut(string(install), heading)
	if !found {
		return fmt.Errorf("install.md lacks the heading %q", heading)
	}
	text, _, _ = strings.Cut(text, "\n## ")
	p := e.start("pppq-takeover", 8, "make pppd and chat run pppqd, or undo that")
	p.verbatim("pppq-takeover on | off | status")
	p.macro("SH", "DESCRIPTION")
	p.markdown(text, "SH")
	return e.finish(p, "pppqd(8)")
}

// start begins a page, up to the heading of its synopsis.
func (e Edition) start(name string, section int, summary string) *page {
	p := &page{file: fmt.Sprintf("%s.%d", name, section)}
	release, _, _ := strings.Cut(e.Version, "-") // a commit's time and hash would not fit the footer
	fmt.Fprintf(p, ".TH %s %d %s \"pppq %s\"\n.nh\n.ad l\n", strings.ToUpper(name), section, e.Date, release)
	p.macro("SH", "NAME")
	p.text(name + " - " + summary)
	p.macro("SH", "SYNOPSIS")
	return p
}

func (e Edition) finish(p *page, seeAlso ...string) error {
	p.macro("SH", "SEE ALSO")
	p.text(strings.Join(seeAlso, ", "))
	p.macro("PP")
	p.text("The whole manual is in " + docsFolder + ".")
	return os.WriteFile(filepath.Join(e.Folder, p.file), []byte(p.String()), 0o644)
}
