package trace

import (
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"pppq/hdlc"
)

// A Section describes the frames of one section of a pcapng file.
type Section struct{ Interface, Device, Comment string }

// A Packet is a frame to be written.
type Packet struct {
	Time time.Time
	Sent bool
	Kind hdlc.Kind
	// Data runs from the header up to the FCS, without escapes. Length is the
	// size that it had, if some has been left out.
	Data   []byte
	Length int
	Missed uint64
}

// A Writer writes one section of a pcapng file. Sections may follow each other.
// It buffers nothing, so that Wireshark shows each frame as it comes.
type Writer struct{ file *pcapgo.NgWriter }

// NewWriter starts a section.
func NewWriter(w io.Writer, s Section) (*Writer, error) {
	file, err := pcapgo.NewNgWriterInterface(w,
		pcapgo.NgInterface{Name: s.Interface, Description: s.Device, LinkType: linkTypeWithDirection, TimestampResolution: 9},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "pppq", Comment: s.Comment}})
	if err != nil {
		return nil, err
	}
	return &Writer{file}, file.Flush()
}

// Write adds one frame.
func (w *Writer) Write(p Packet) error {
	data := append([]byte{0}, p.Data...)
	flags := pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound, LinkLayerErr: marks[p.Kind]}
	if p.Sent {
		data[0], flags.Direction = 1, pcapgo.NgEpbFlagDirectionOutbound
	}
	options := pcapgo.NgPacketOptions{Flags: &flags}
	switch p.Kind {
	case hdlc.Good:
	case hdlc.Text:
		options.Comments = []string{fmt.Sprintf("text between frames: %+.200q", p.Data)}
	default:
		options.Comments = []string{"damaged: " + p.Kind.String()}
	}
	if p.Missed > 0 {
		options.DropCount = &p.Missed
	}
	info := gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(data), Length: max(p.Length+1, len(data))}
	if err := w.file.WritePacketWithOptions(info, data, options); err != nil {
		return err
	}
	return w.file.Flush()
}
