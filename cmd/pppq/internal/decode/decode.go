// Package decode turns a file of frames into a dialogue, works out the loss
// that its Link-Quality-Reports show, and explains what went wrong.
package decode

import (
	"cmp"
	"errors"
	"time"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/pppd/dissect"
)

// A Line is one frame of the dialogue, or a mark between calls.
type Line struct {
	// Number counts frames from 1, as Wireshark does. A mark has none.
	Number *int       `json:"number"`
	Time   *time.Time `json:"time"`
	// Direction is "in" or "out".
	Direction *string `json:"direction"`
	Kind      string  `json:"kind"`
	Protocol  *uint16 `json:"protocol"`
	Text      string  `json:"text"`
	// Inside is the text of the packet that Deflate made this frame from.
	Inside *string `json:"inside"`
	// Completes is the text of the packet whose last missing fragment this frame is.
	Completes *string `json:"completes"`
	// Missed counts the frames before this one that the capture left out.
	Missed uint64 `json:"missed"`
	// In and Out are the intervals that this Link-Quality-Report closes.
	In  *Loss `json:"in"`
	Out *Loss `json:"out"`

	note    string
	control bool // it completes a control packet
}

// Summary is what a whole file shows.
type Summary struct {
	Format trace.Format `json:"format"`
	// Duration runs from the first frame to the last.
	Duration *float64 `json:"duration"`
	Good     int      `json:"good_frames"`
	Damaged  int      `json:"damaged_frames"`
	Missed   uint64   `json:"missed_frames"`
	// In and Out sum the intervals.
	In       *Loss     `json:"in"`
	Out      *Loss     `json:"out"`
	Findings []Finding `json:"findings"`
	Fault    bool      `json:"fault"`
	Broken   *Break    `json:"broken"`

	start    *time.Time
	oneSided bool
}

// Break says where a file stopped making sense.
type Break struct {
	Offset     int64  `json:"offset"`
	AfterFrame int    `json:"after_frame"`
	Text       string `json:"text"`
}

var (
	directionNames = map[trace.Direction]*string{trace.Received: new("in"), trace.Sent: new("out")}
	kindNames      = map[hdlc.Kind]string{
		hdlc.Good: "good", hdlc.BadFCS: "bad-fcs", hdlc.BadHeader: "bad-header", hdlc.TooLong: "too-long",
		hdlc.Runt: "runt", hdlc.Aborted: "aborted", hdlc.Text: "text",
	}
)

// Decode reads a file, and gives each line to show as it comes. A file that is
// cut short is no error: the Summary says where it broke. plain may be nil.
func Decode(file *trace.Reader, plain *PlainWriter, show func(Line)) (Summary, error) {
	var s Summary
	story := &story{findings: []Finding{}}
	meter := &meter{story: story}
	var clock stopwatch
	var inflaters [3]inflater // by direction
	reassemblers := new([3]dissect.Reassembler)
	err := file.Each(func(e trace.Entry) {
		story.oneSided, meter.counting, story.logged = file.OneSided, file.OneSided, e.Logged != nil || story.logged
		line := Line{Direction: directionNames[e.Direction], Kind: "mark", Text: e.Call, Missed: e.Missed}
		if !e.Time.IsZero() {
			line.Time = &e.Time
		}
		if e.Call != "" {
			meter.restart()
			story.endCall()
			story.section, story.now = e.Call, line.Time
			inflaters, *reassemblers = [3]inflater{}, [3]dissect.Reassembler{}
			show(line)
			return
		}
		if line.Time != nil {
			story.now = line.Time
			s.start = cmp.Or(s.start, line.Time)
			s.Duration = new(clock.at(e.Time).Seconds())
		}
		s.Missed += e.Missed
		switch e.Frame.Kind {
		case hdlc.Good:
			s.Good++
			line.Protocol = new(uint16(e.Frame.Protocol))
		case hdlc.Text:
		default:
			s.Damaged++
		}
		story.frame++
		line.Number, line.Kind = new(story.frame), kindNames[e.Frame.Kind]
		if e.Logged != nil {
			line.Text = e.Logged.Text
			meter.see(e, &line)
			story.see(e)
			show(line)
			return
		}
		e.Frame = fillFragment(e.Frame)
		line.Text = dissect.Frame(e.Frame)
		meter.see(e, &line)
		story.see(e)
		if packet, ok := reassemblers[e.Direction].Add(e.Frame); ok {
			line.Completes, line.control = new(dissect.Frame(packet)), packet.Protocol >= 0x4000
			e.Frame = packet
			story.see(e)
		}
		if inside, ok := inflaters[e.Direction].see(e); ok {
			line.Inside = new(dissect.Frame(inside))
			e.Frame = inside
		}
		plain.add(e, e.Frame)
		show(line)
	})
	if cut, ok := errors.AsType[*trace.BreakError](err); ok {
		s.Broken, err = &Break{cut.Offset, story.frame, cut.Error()}, nil
	}
	s.Format, s.oneSided = file.Format, file.OneSided
	meter.restart()
	story.endCall()
	s.In, s.Out = meter.total(trace.Received), meter.total(trace.Sent)
	s.Findings = story.findings
	for _, f := range s.Findings {
		s.Fault = s.Fault || f.Advice != nil
	}
	return s, err
}

// stopwatch gives the time since the first frame.
type stopwatch struct {
	last    time.Time
	elapsed time.Duration
}

func (s *stopwatch) at(now time.Time) time.Duration {
	const year = 365 * 24 * time.Hour // a longer step is that of a clock being set
	if step := now.Sub(s.last); step.Abs() < year {
		s.elapsed += step
	}
	s.last = now
	return s.elapsed
}
