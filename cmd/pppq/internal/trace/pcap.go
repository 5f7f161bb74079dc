package trace

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"pppq/hdlc"
)

// Link types that gopacket has no name for.
const (
	linkTypePppd          layers.LinkType = 166 // the direction takes the address's place
	linkTypeWithDirection layers.LinkType = 204 // the direction comes before the frame
)

var linkTypes = []layers.LinkType{layers.LinkTypePPP, layers.LinkTypePPP_HDLC, linkTypePppd, linkTypeWithDirection}

// Uncaptured is what a frame counts beyond its captured octets: the FCS and a
// flag (RFC 1333 §2.3).
const Uncaptured = 3

func notPPP(t layers.LinkType) error {
	return fmt.Errorf("this is a capture of link type %d, not of PPP; take one with \"pppq capture\" or pppd's record option", t)
}

func (r *Reader) pcap(visit func(Entry)) error {
	file, err := pcapgo.NewReader(r.in)
	if err != nil {
		return broken(0, err)
	}
	if !slices.Contains(linkTypes, file.LinkType()) {
		return notPPP(file.LinkType())
	}
	for {
		start := r.startPacket()
		data, info, err := file.ReadPacketData()
		if errors.Is(err, io.EOF) && r.offset() == start {
			return nil
		} else if err != nil {
			return broken(start, err)
		}
		visit(packet(file.LinkType(), data, info))
	}
}

func (r *Reader) pcapng(visit func(Entry)) error {
	r.startPacket()
	file, err := pcapgo.NewNgReader(r.in, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return broken(0, err)
	}
	var foreign error
	var section pcapgo.NgSectionInfo
	for found := false; ; {
		start := r.startPacket()
		data, info, options, err := file.ReadPacketDataWithOptions()
		switch {
		case errors.Is(err, io.EOF) && found:
			return nil
		case errors.Is(err, io.EOF):
			return foreign
		case err != nil:
			return broken(start, err)
		}
		linkType, _ := info.AncillaryData[0].(layers.LinkType)
		if !slices.Contains(linkTypes, linkType) {
			foreign = notPPP(linkType)
			continue
		}
		if now := file.SectionInfo(); now != section && now.Comment != "" {
			section = now
			visit(Entry{Time: plausible(info.Timestamp), Call: section.Comment})
		}
		found = true
		e := packet(linkType, data, info)
		e.annotate(options)
		visit(e)
	}
}

func packet(t layers.LinkType, data []byte, info gopacket.CaptureInfo) Entry {
	e, length := Entry{Time: plausible(info.Timestamp)}, info.Length
	if len(data) > 0 && (t == linkTypePppd || t == linkTypeWithDirection) {
		e.Direction = Received
		if data[0] != 0 {
			e.Direction = Sent
		}
		if t == linkTypePppd {
			data[0] = 0xff
		} else {
			data, length = data[1:], length-1
		}
	}
	e.Frame = hdlc.Frame{Kind: hdlc.BadHeader, Data: data, Wire: length}
	if protocol, rest, ok := hdlc.SplitHeader(data); ok {
		e.Frame.Kind, e.Frame.Protocol, e.Frame.Info, e.Frame.Octets = hdlc.Good, protocol, rest, length+Uncaptured
	}
	return e
}

// marks are the bits of pcapng's flags that stand for each kind of damage.
var marks = map[hdlc.Kind]pcapgo.NgEpbFlag{
	hdlc.BadFCS:    pcapgo.NgEpbFlagLinkLayerDependentErrorCRC,
	hdlc.TooLong:   pcapgo.NgEpbFlagLinkLayerDependentErrorPacketTooLong,
	hdlc.Runt:      pcapgo.NgEpbFlagLinkLayerDependentErrorPacketTooShort,
	hdlc.Aborted:   pcapgo.NgEpbFlagLinkLayerDependentErrorUnalignedFrame,
	hdlc.BadHeader: pcapgo.NgEpbFlagLinkLayerDependentErrorStartFrameDelimiter,
	hdlc.Text:      pcapgo.NgEpbFlagLinkLayerDependentErrorPreamble,
}

func (e *Entry) annotate(options pcapgo.NgPacketOptions) {
	if options.DropCount != nil {
		e.Missed = *options.DropCount
	}
	if options.Flags == nil {
		return
	}
	switch {
	case e.Direction != Unknown:
	case options.Flags.Direction == pcapgo.NgEpbFlagDirectionInbound:
		e.Direction = Received
	case options.Flags.Direction == pcapgo.NgEpbFlagDirectionOutbound:
		e.Direction = Sent
	}
	for kind := hdlc.BadFCS; kind <= hdlc.Text; kind++ {
		if options.Flags.LinkLayerErr&marks[kind] != 0 {
			e.Frame = hdlc.Frame{Kind: kind, Data: e.Frame.Data, Wire: e.Frame.Wire}
			return
		}
	}
}
