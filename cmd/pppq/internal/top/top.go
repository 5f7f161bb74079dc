// Package top shows every link live, in a terminal.
package top

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"

	"pppq/cmd/pppq/internal/series"
	"pppq/pppd/control"
)

// A serial console does not tell its size.
const defaultWidth, defaultHeight = 80, 24

// Config says what to show, and how.
type Config struct {
	List     func(context.Context) ([]control.Status, error)
	Interval time.Duration
	// First is the interface to select, when it appears.
	First string
	Style Style
}

// link is the latest that is known of one daemon's link.
type link struct {
	control.Status
	seen time.Time
	// gone is set once the daemon no longer answers. Its last figures stay.
	gone bool
	// rates holds the throughput between our own polls, newest last.
	rates []series.Sample
}

const (
	maxRates = 240
	maxGone  = 16
)

func (l *link) update(s control.Status, now time.Time) {
	sameCall := s.Since != nil && l.Since != nil && s.Since.Equal(*l.Since)
	if sameCall && s.In.WireOctets >= l.In.WireOctets && s.Out.WireOctets >= l.Out.WireOctets {
		l.rates = append(l.rates[max(len(l.rates)+1-maxRates, 0):], series.Of(&control.Period{
			Duration: now.Sub(l.seen).Seconds(),
			In:       control.Direction{WireOctets: s.In.WireOctets - l.In.WireOctets},
			Out:      control.Direction{WireOctets: s.Out.WireOctets - l.Out.WireOctets},
		}))
	} else {
		l.rates = nil
	}
	l.Status, l.seen, l.gone = s, now, false
}

type model struct {
	Config
	ctx           context.Context
	width, height int
	links         []*link
	selected      *link
	now           time.Time
	trouble       error
	paused, help  bool
}

type (
	pollDue struct{}
	polled  struct {
		links []control.Status
		err   error
		at    time.Time
	}
)

func (m *model) poll() tea.Msg {
	links, err := m.List(m.ctx)
	return polled{links, err, time.Now()}
}

// take merges a poll into what is shown.
func (m *model) take(p polled) {
	m.now, m.trouble = p.at, p.err
	for _, l := range m.links {
		l.gone = true
	}
	for _, s := range p.links {
		i := slices.IndexFunc(m.links, func(l *link) bool { return l.gone && l.PID == s.PID && l.Interface == s.Interface })
		if i < 0 { // a restarted daemon takes the place of the old one
			i = slices.IndexFunc(m.links, func(l *link) bool {
				return l.gone && l.Interface == s.Interface && l.Device == s.Device &&
					!slices.ContainsFunc(p.links, func(other control.Status) bool { return other.PID == l.PID })
			})
		}
		if i < 0 {
			i, m.links = len(m.links), append(m.links, &link{})
		}
		m.links[i].update(s, p.at)
		if s.Interface == m.First {
			m.selected, m.First = m.links[i], ""
		}
	}
	gone := 0
	m.forget(func() bool { gone++; return gone > maxGone })
	slices.SortStableFunc(m.links, func(a, b *link) int { return cmp.Compare(a.Interface, b.Interface) })
	if m.selected == nil && len(m.links) > 0 {
		m.selected = m.links[0]
	}
}

// forget drops each link that is gone and for which drop says so.
func (m *model) forget(drop func() bool) {
	m.links = slices.DeleteFunc(m.links, func(l *link) bool { return l.gone && drop() })
	if !slices.Contains(m.links, m.selected) {
		m.selected = nil
	}
}

func (m *model) Init() tea.Cmd { return m.poll }

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	switch msg := msg.(type) {
	case tea.WindowSizeMsg:
		m.width, m.height = msg.Width, msg.Height
	case pollDue:
		return m, m.poll
	case polled:
		if !m.paused {
			m.take(msg)
		}
		return m, tea.Tick(m.Interval, func(time.Time) tea.Msg { return pollDue{} })
	case tea.KeyPressMsg:
		return m, m.key(msg.String())
	}
	return m, nil
}

func (m *model) key(name string) tea.Cmd {
	switch name {
	case "q", "Q", "ctrl+c":
		return tea.Quit
	case "ctrl+z":
		return tea.Suspend
	case "ctrl+l":
		return tea.ClearScreen
	case "down", "j", "tab":
		m.move(1)
	case "up", "k", "shift+tab":
		m.move(-1)
	case "p", "space":
		m.paused = !m.paused
	case "c":
		m.forget(func() bool { return true })
		m.move(0)
	case "?", "h":
		m.help = !m.help
	case "esc":
		m.help = false
	}
	return nil
}

func (m *model) move(by int) {
	if n := len(m.links); n > 0 {
		m.selected = m.links[(max(slices.Index(m.links, m.selected), 0)+by+n)%n]
	}
}

func (m *model) View() tea.View {
	view := tea.NewView(strings.Join(m.screen(), "\n"))
	view.AltScreen, view.DisableBracketedPasteMode = true, true
	return view
}

// Run takes over the terminal until the user quits or ctx ends.
func Run(ctx context.Context, cfg Config, in io.Reader, out io.Writer) error {
	m := &model{Config: cfg, ctx: ctx, width: defaultWidth, height: defaultHeight}
	program := tea.NewProgram(m, tea.WithInput(in), tea.WithOutput(out), tea.WithFPS(15), tea.WithoutSignalHandler(), tea.WithFilter(withSize))
	defer context.AfterFunc(ctx, program.Quit)()
	if _, err := program.Run(); !errors.Is(err, tea.ErrInterrupted) {
		return err
	}
	return nil
}

func withSize(_ tea.Model, msg tea.Msg) tea.Msg {
	if size, ok := msg.(tea.WindowSizeMsg); ok {
		return tea.WindowSizeMsg{Width: cmp.Or(size.Width, defaultWidth), Height: cmp.Or(size.Height, defaultHeight)}
	}
	return msg
}

// Once returns every link's charts as they are now, for a pipe or a dumb
// terminal. With an error, it still shows the links that answered.
func Once(ctx context.Context, cfg Config) (string, error) {
	m := &model{Config: cfg, width: defaultWidth}
	links, err := cfg.List(ctx)
	m.take(polled{links: links, at: time.Now()})
	if m.First != "" {
		return "", cmp.Or(err, fmt.Errorf("no link is named %q; \"pppq top\" shows them all", m.First))
	}
	lines := m.table(len(m.links))
	for _, l := range m.links {
		if cfg.First == "" || cfg.First == l.Interface {
			lines = append(lines, m.detail(l, defaultHeight)...)
		}
	}
	return strings.Join(m.fit(lines), "\n") + "\n", err
}
