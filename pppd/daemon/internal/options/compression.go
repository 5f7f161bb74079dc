package options

import (
	"cmp"
	"errors"
	"strings"

	"pppq/pppd"
)

var defaultCompression = pppd.CompressionConfig{VJSlots: 16, DeflateReceive: 15, DeflateSend: 15}

var compressionOptions = []*option{
	opt("novj|-vj", "Do not compress TCP headers.", do(func(o *Options) { o.noVJ = true })),
	opt("novjccomp|-vjccomp", "Keep the connection's number in each compressed TCP header.", do(func(o *Options) { o.Link.Compression.VJKeepID = true })),
	opt("vj-max-slots N", "The number of TCP connections whose headers are compressed, from 2 to 16. Default 16.",
		to(between(2, 16), func(o *Options) *int { return &o.Link.Compression.VJSlots })),
	opt("deflate NR,NT", "The largest Deflate window for receiving and for sending, from 9 to 15 bits, or 0 for none. NT defaults to NR. Default 15.", setDeflate),
	opt("nodeflate|-deflate", "Do not compress packets with Deflate.", func(o *Options, _ string) error { return setDeflate(o, "0") }),
	opt("noccp|-ccp", "Reject CCP, and so compress no packets, whatever deflate says.", do(func(o *Options) { o.noCCP = true })),
}

func setDeflate(o *Options, value string) error {
	receive, send, _ := strings.Cut(value, ",")
	c := &o.Link.Compression
	for field, word := range map[*int]string{&c.DeflateReceive: receive, &c.DeflateSend: cmp.Or(send, receive)} {
		bits, err := between(0, 15)(word)
		if err != nil || bits > 0 && bits < 8 {
			return errors.New("want 0 or 9 to 15 bits, or two such numbers parted by a comma")
		}
		*field = bits
		if bits == 8 { // as pppd does: zlib cannot keep to 8
			*field = 9
		}
	}
	return nil
}

func (o *Options) settleCompression() {
	c := &o.Link.Compression
	if o.noVJ {
		c.VJSlots = 0
	}
	if o.noCCP {
		c.DeflateReceive, c.DeflateSend = 0, 0
	}
}
