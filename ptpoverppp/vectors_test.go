package ptpoverppp

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

type vectorInterface struct {
	IPv4, IPv6 netip.Addr
	MTU        int
	Speed      uint64 `json:"speed_bps"`
	In         uint64 `json:"in_octets"`
	Out        uint64 `json:"out_octets"`
}

func (v vectorInterface) facts(ipv6 bool, ms int64) Interface {
	now := time.Date(2001, 2, 3, 0, 0, 0, 0, time.UTC).Add(time.Duration(ms) * time.Millisecond)
	i := Interface{v.IPv4, v.MTU, v.Speed, v.In, v.Out, now.In(time.FixedZone("east", 5*3600))}
	if ipv6 {
		i.Address = v.IPv6
	}
	return i
}

type vectorDataset struct {
	Address   netip.Addr `json:"addr"`
	Timestamp uint32     `json:"ts"`
	MTU       uint32
	Speed     uint32
	HighSpeed uint32 `json:"high_speed"`
	Octets    uint32
}

type vectorFields struct {
	Src, Dst           netip.Addr
	TTL, Compare, Echo uint8
	Check              uint8 `json:"ttl_check"`
	Count, Type        uint8
	Port               uint16
	Datasets           []vectorDataset
}

func (f vectorFields) packet() Packet {
	p := Packet{f.Src, f.Dst, f.TTL, f.Check, f.Compare == 1, f.Echo == 1, f.Count, ContentType(f.Type), f.Port, nil}
	for _, d := range f.Datasets {
		p.Datasets = append(p.Datasets, Dataset(d))
	}
	return p
}

type vectors struct {
	Routers map[string]struct {
		Now     int64 `json:"now_ms"`
		In, Out vectorInterface
	}
	Cases []struct {
		Name, Router, Action string
		In                   hexBytes      `json:"in_hex"`
		Out                  hexBytes      `json:"out_hex"`
		Fields               *vectorFields `json:"out_fields"`
	}
	Paths []struct {
		Routers      string
		PlusOne      bool `json:"plus_one"`
		TTL, Count   uint8
		Check        uint8    `json:"ttl_check"`
		Reported     []uint32 `json:"links_reported"`
		Unreported   int      `json:"links_unreported"`
		CompareCount uint8    `json:"compare_mode_count"`
	}
	Bandwidth []struct {
		Speed         uint32
		First, Second vectorDataset
		Used          uint64 `json:"used_bps"`
		Available     uint64 `json:"available_bps"`
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func loadVectors(t testing.TB) (v vectors) {
	b, err := os.ReadFile("testdata/ptp.json")
	must(t, err)
	must(t, json.Unmarshal(b, &v))
	if len(v.Cases) == 0 || len(v.Paths) == 0 || len(v.Bandwidth) == 0 {
		t.Fatal("vectors are missing")
	}
	return v
}

func TestRouterVectors(t *testing.T) {
	actions := map[string]Action{
		"forward": Forward, "forward_untouched": Forward, "echo": Echo,
		"icmp_time_exceeded": TimeExceeded, "icmp_too_big": TooBig,
	}
	v := loadVectors(t)
	for _, c := range v.Cases {
		t.Run(c.Name, func(t *testing.T) {
			r, ipv6, in := v.Routers[c.Router], c.In[0]>>4 == 6, bytes.Clone(c.In)
			out, action := Route(in, r.In.facts(ipv6, r.Now), r.Out.facts(ipv6, r.Now))
			if action != actions[c.Action] || !bytes.Equal(out, c.Out) || !bytes.Equal(in, c.In) {
				t.Fatalf("got action %d and\n%x\nwant %s and\n%x", action, out, c.Action, c.Out)
			}
			if c.Action != "forward" && c.Action != "echo" {
				return
			}
			var p Packet
			must(t, p.UnmarshalBinary(c.Out))
			if want := c.Fields.packet(); !reflect.DeepEqual(p, want) {
				t.Errorf("read %+v\nwant %+v", p, want)
			}
			again, err := p.MarshalBinary()
			must(t, err)
			if !ipv6 { // we leave Identification to the kernel
				copy(again[4:6], c.Out[4:])
				copy(again[10:12], c.Out[10:])
			}
			if !bytes.Equal(again, c.Out) {
				t.Errorf("wrote %x\nwant  %x", again, c.Out)
			}
		})
	}
}

func TestPathVectors(t *testing.T) {
	for _, v := range loadVectors(t).Paths {
		cross := func(p Packet) Packet {
			p.Source, p.Destination, p.TTL, p.TTLCheck = sender4, receiver4, 64, 64
			if v.PlusOne {
				p.TTLCheck++
			}
			b, err := p.MarshalBinary()
			must(t, err)
			for n, kind := range v.Routers {
				in, out := Interface{Address: sender4, MTU: 1000 + n}, Interface{Address: sender4, MTU: 1001 + n}
				if kind == '-' {
					out = Interface{}
				}
				b, _ = Route(b, in, out)
			}
			must(t, p.UnmarshalBinary(b))
			return p
		}
		p := cross(Packet{Type: TypeMTU})
		var links []uint32
		for _, d := range p.Datasets {
			links = append(links, d.MTU-1000)
		}
		if p.TTL != v.TTL || p.TTLCheck != v.Check || p.Count != v.Count || p.unreported() != v.Unreported || !slices.Equal(links, v.Reported) {
			t.Errorf("got %+v with %d unreported, want %+v", p, p.unreported(), v)
		}
		p = cross(Packet{Type: TypeMTU, Compare: true, Datasets: []Dataset{{MTU: 1500}}})
		if p.Count != v.CompareCount || v.PlusOne && p.unreported() != v.Unreported {
			t.Errorf("compared: got %+v with %d unreported, want %+v", p, p.unreported(), v)
		}
	}
}

func TestBandwidthVectors(t *testing.T) {
	for _, v := range loadVectors(t).Bandwidth {
		v.First.Speed, v.Second.Speed = v.Speed, v.Speed
		first := reading{Dataset: Dataset(v.First)}
		hop := newHop([]reading{first, {Dataset(v.Second), span{answered: first.asked.Add(time.Hour)}}}, uint64(v.Speed))
		if hop.Used == nil || *hop.Used != v.Used || *hop.Available != v.Available {
			t.Errorf("got %s, want %+v", show(hop), v)
		}
	}
}

func TestCountersThatCannotTell(t *testing.T) {
	first := Dataset{Timestamp: 10_000, Speed: 1, Octets: 50_000}
	for name, c := range map[string]struct {
		ms, octets uint32
		speed      uint64
	}{
		"no time passed":   {10_000, 60_000, 1e6},
		"clock went back":  {9_000, 60_000, 9600},
		"may have wrapped": {13_300, 60_000, 1e10},
		"redialled":        {12_000, 100, 92160},
		"no speed":         {12_000, 60_000, 0},
	} {
		if bps, ok := used(first, Dataset{Timestamp: c.ms, Speed: 1, Octets: c.octets}, c.speed); ok {
			t.Errorf("%s: %d bit/s used, want unknown", name, bps)
		}
	}
}

func TestNoAnswerToCrowds(t *testing.T) {
	link := Interface{Address: receiver4, MTU: 576}
	for _, ends := range [][2]string{
		{"224.0.0.1", "203.0.113.9"}, {"255.255.255.255", "203.0.113.9"}, {"0.0.0.0", "203.0.113.9"}, {"192.0.2.1", "239.1.2.3"},
	} {
		for ttl, want := range map[uint8]Action{64: Forward, 1: Drop} {
			b, err := Packet{
				Source: netip.MustParseAddr(ends[0]), Destination: netip.MustParseAddr(ends[1]), TTL: ttl, TTLCheck: ttl,
				Compare: true, Echo: true, Datasets: []Dataset{{MTU: 1500}},
			}.MarshalBinary()
			must(t, err)
			if _, action := Route(b, link, link); action != want {
				t.Errorf("%v with TTL %d: action %d, want %d", ends, ttl, action, want)
			}
		}
	}
}

func FuzzRoute(f *testing.F) {
	v := loadVectors(f)
	for _, c := range v.Cases {
		f.Add([]byte(c.In))
		f.Add([]byte(c.In[:len(c.In)-3]))
	}
	r := v.Routers["default"]
	f.Fuzz(func(t *testing.T, in []byte) {
		before, err := parseIP(in)
		ipv6 := before.source.Is6()
		out, action := Route(in, r.In.facts(ipv6, 0), r.Out.facts(ipv6, 0))
		if err != nil && action != Drop {
			t.Fatalf("action %d for what is not IP", action)
		}
		if action != Forward && action != Echo {
			return
		}
		after, err := parseIP(out)
		must(t, err)
		if _, bad := parsePTP(before); bad == nil {
			_, err = parsePTP(after)
			must(t, err)
		} else if !bytes.Equal(after.payload, before.payload) {
			t.Fatalf("a malformed probe became %x", out)
		}
		if action == Echo && len(out) > len(in) || len(out) > r.Out.MTU {
			t.Fatalf("%d octets became %d", len(in), len(out))
		}
	})
}
