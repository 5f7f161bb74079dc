package stream

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"strconv"

	"pppq/lqm/ippm"
)

// WriteJSON writes the report as one document. With flat, the forward figures
// are at the top, as analyze has them.
//
// The lists of packets can have a million entries, on which encoding/json would
// spend seconds. It gets them empty, and they are filled in here, a line each.
func (r Report) WriteJSON(w io.Writer, flat bool) error {
	var results []*Result
	for _, result := range []**Result{&r.Forward, &r.Reverse, &r.RoundTrip} {
		if *result != nil {
			bare := **result
			bare.LostPackets, bare.Discontinuities, bare.ReorderedPackets = bare.LostPackets[:0], bare.Discontinuities[:0], bare.ReorderedPackets[:0]
			results, *result = append(results, *result), &bare
		}
	}
	document := struct {
		*Result
		Report
	}{nil, r}
	if flat {
		document.Result, document.Forward = r.Forward, nil
	}
	outline, err := json.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}

	f := &filler{bufio.NewWriterSize(w, 1<<16), outline}
	for _, result := range results {
		fill(f, "lost_packets", result.LostPackets, func(b []byte, p *ippm.LostPacket) []byte {
			b = appendInt(b, `"seq": `, p.Seq)
			if p.Sent == nil {
				b = append(b, `, "sent": null`...)
			} else {
				b = appendSeconds(b, `, "sent": `, *p.Sent)
			}
			return appendInt(appendInt(b, `, "distance": `, p.Distance), `, "period": `, p.Period)
		})
		fill(f, "discontinuities", result.Discontinuities, func(b []byte, d *ippm.Discontinuity) []byte {
			b = appendInt(appendInt(b, `"seq": `, d.Seq), `, "position": `, d.Position)
			return appendSeconds(appendInt(b, `, "gap": `, d.Gap), `, "gap_time": `, d.GapTime)
		})
		fill(f, "reordered_packets", result.ReorderedPackets, func(b []byte, p *ippm.ReorderedPacket) []byte {
			b = appendInt(appendInt(b, `"seq": `, p.Seq), `, "position": `, p.Position)
			b = appendInt(appendInt(b, `, "extent": `, p.Extent), `, "max_n": `, p.MaxN)
			b = appendInt(appendInt(b, `, "byte_offset": `, p.ByteOffset), `, "draft_byte_offset": `, p.DraftByteOffset)
			return appendSeconds(b, `, "late_time": `, p.LateTime)
		})
	}
	_, _ = f.Write(append(f.outline, '\n'))
	return f.Flush()
}

// filler copies an outline to a writer, which keeps any error for Flush.
type filler struct {
	*bufio.Writer
	outline []byte // what is left
}

// fill copies the outline up to the next list with this key, and writes its items.
func fill[T any](f *filler, key string, items []T, appendFields func([]byte, *T) []byte) {
	if items == nil {
		return // it is null
	}
	opening := `"` + key + `": [`
	at := bytes.Index(f.outline, []byte(opening))
	newline := string(f.outline[bytes.LastIndexByte(f.outline[:at], '\n'):at])
	_, _ = f.Write(f.outline[:at+len(opening)])
	f.outline = f.outline[at+len(opening):]
	for i := range items {
		b := append(append(f.AvailableBuffer(), newline...), "  {"...)
		b = appendFields(b, &items[i])
		if i < len(items)-1 {
			b = append(b, "},"...)
		} else {
			b = append(append(b, '}'), newline...)
		}
		_, _ = f.Write(b)
	}
}

func appendInt(b []byte, before string, n int64) []byte {
	return strconv.AppendInt(append(b, before...), n, 10)
}

func appendSeconds(b []byte, before string, s float64) []byte {
	return strconv.AppendFloat(append(b, before...), s, 'f', -1, 64)
}
