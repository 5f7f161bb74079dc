package record

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"pppq/lqm/ippm"
)

const (
	ms   = time.Millisecond
	head = "seq,sent,received,size\n"
)

func utf16Text(s string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + s)) {
		b = append(b, byte(unit), byte(unit>>8))
	}
	return string(b)
}

func TestSpreadsheetForms(t *testing.T) {
	const clean = head + "999,1.020,1.088,100\n1000,1.040,,100\n1001,1.060,1.128,1400\n"
	want := []ippm.Packet{
		{Seq: 999, Sent: 1020 * ms, Received: 1088 * ms, Size: 100},
		{Seq: 1000, Sent: 1040 * ms, Received: ippm.NoTime, Size: 100},
		{Seq: 1001, Sent: 1060 * ms, Received: 1128 * ms, Size: 1400},
	}
	for name, text := range map[string]string{
		"clean":          clean,
		"mark and CR LF": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":             strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16 tabs":    utf16Text(strings.ReplaceAll(clean, ",", "\t")),
		"titles, blanks": "Site \"4, sent by radio\n,,,\n\n" + strings.Replace(clean, "\n1000", "\n,,,\n\n"+head+"1000", 1),
		"fenced":         "```csv\n" + clean + "```\n",
		"European":       "sep=;\nSIZE; Received ;Sent;Seq;Remark\n100;1,088;1,020;999;ok\n100;;1,040;1.000\n1.400;1,128;1,060;1.001;\n",
		"quoted commas":  head + "999,\"1,02\",\"1,088\",100\n1000,\"1,04\",NA,100\n1001,\"1,06\",\"1,128\",1400",
		"as floats":      head + "999.0,1.02E+00,1088e-3,100.00\n\"1,000\",1.04,,1e2\n1 001,1.06,1.1279999999999999,1400\n",
		"named units":    "seq,sent (ms),received_us,size [bytes]\n999,1020,1088000,100\n\"1,000\",1040,,100\n\"1,001\",1060,1128000,1400\n",
		"row of units":   head + "-,ms,[ms],B\n999,1020,1088,100\n1000,1040,,100\n1001,1060,1128,1400\n",
		"RFC 3339": head + "999,1970-01-01T00:00:01.02Z,1970-01-01T02:00:01.088+02:00,100\n" +
			"1000,1970-01-01t00:00:01.04z,,100\n1001,1970-01-01 00:00:01.06 +0000,\"1970-01-01 00:00:01,128Z\",1400\n",
	} {
		if r, err := Parse([]byte(text)); err != nil {
			t.Errorf("%s: %v", name, err)
		} else if !reflect.DeepEqual(r.Packets, want) {
			t.Errorf("%s: %v", name, r.Packets)
		}
	}
}

func TestUnixTimesKeepNanoseconds(t *testing.T) {
	r, err := Parse([]byte(head + "1,1798150000.000000001,1798150000.000000003,1\n"))
	if err != nil || r.Packets[0].Received-r.Packets[0].Sent != 2 {
		t.Errorf("%v, %v", r, err)
	}
}

func TestErrorsNameRowAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                           "the file is empty",
		"PK\x03\x04":                                 "save the sheet as CSV",
		"1,0.5,0.6,100\n":                            "no row names the columns",
		"Title\nseq;sent;size\n":                     "row 2: no column is named received",
		"seq,sent,sent,received,size\n":              "row 1: two columns are named sent",
		"Title\n" + head + "\n1,0.5,x,1\n":           `row 4: received "x" is neither seconds nor`,
		head + "1,,0.6,1\n":                          "row 2: sent is empty",
		head + "1.5,0.5,0.6,1\n":                     `row 2: seq "1.5" is not a whole number`,
		head + "1,0.5,0.6,-1\n":                      `row 2: size "-1" is not a whole number`,
		head + "4.29497E+09,0.5,0.6,1\n":             "has lost digits",
		head + "1,0,5,0,6,100\n":                     "row 2: it has 6 cells",
		head + "1,\"1,020\",\"1,088\",1\n":           "could have decimals or thousands",
		head + "1,0.5,\"0,6\",1\n":                   "does not use the decimal mark",
		head + "1,1798150000000,,1\n":                `name the column "sent (ms)"`,
		head + "1,01/02/2026 10:00,,1\n":             "is not an RFC 3339 time",
		head + "1,2026-01-02T10:00:00Z,5,1":          "is a number, but the times before it are each a date",
		head + "1,0.5,0.6,1\n2,0.7":                  "row 3: the file ends in the middle",
		head + "1,\"0.5,0.6,1\n":                     "row 2: extraneous or missing",
		head + "\x1b[2J,0.5,0.6,1\n":                 `seq "\x1b[2J"`,
		"# pppq-stream-record: 2\n" + head:           "use a newer one",
		head + "1,0.5,0.6,1\n1,0.5,,1\n":             "rows 2 and 3: packet 1 is lost in one",
		head + "1,0.5,0.6,1\n\n1,0.7,0.8,1":          "rows 2 and 4: packet 1 was sent at two different times",
		"# pppq-stream-record: 1\nreflected," + head: "some of the columns that pppq wrote are missing",
	} {
		r, err := Parse([]byte(text))
		if err == nil {
			_, err = ippm.Analyze(r.Packets, ippm.Config{})
			err = r.Explain(err)
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestSenderRecordIsWrittenAsItWasRead(t *testing.T) {
	data, _ := os.ReadFile("testdata/sender-v1.csv")
	r, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	s, err := r.Stream()
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	if err := s.Write(&out); err != nil || !bytes.Equal(out.Bytes(), data) {
		t.Errorf("%v\n%s", err, &out)
	}
}

func TestLimits(t *testing.T) {
	long := head + strings.Repeat("1,0.5,0.6,100\n", 80_000) // more than is read to find the header
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write([]byte(long))
	_ = w.Close()
	if r, err := Read(&zipped, int64(zipped.Len())); err != nil || len(r.Packets) != 80_000 {
		t.Errorf("gzipped: %v", err)
	}
	if _, err := Read(strings.NewReader(head), 2<<30); !strings.Contains(fmt.Sprint(err), "larger than 2 GiB") {
		t.Errorf("2 GiB: %v", err)
	}
	if _, err := Read(rand.NewChaCha8([32]byte{}), 0); !strings.Contains(fmt.Sprint(err), "no row names the columns") {
		t.Errorf("endless noise: %v", err)
	}
}

// FuzzParse checks that whatever is read can be analysed, and written again.
func FuzzParse(f *testing.F) {
	for _, name := range []string{"sender-v1.csv", "reflector-v1.csv"} {
		data, _ := os.ReadFile("testdata/" + name)
		f.Add(data)
	}
	f.Add([]byte(head + "1,1e-3,\"1,000.5\",2\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Parse(data)
		if err != nil {
			return
		}
		clean := head
		for _, p := range r.Packets {
			clean += fmt.Sprintf("%d,%s,%s,%d\n", p.Seq, Seconds(p.Sent), Seconds(p.Received), p.Size)
		}
		if again, err := Parse([]byte(clean)); err != nil || !slices.Equal(again.Packets, r.Packets) {
			t.Fatalf("written plainly, it reads otherwise: %v\n%s", err, clean)
		}
		for _, order := range []ippm.Order{ippm.ByMessage, ippm.ByByte, ippm.ByTime} {
			_, _ = ippm.Analyze(r.Packets, ippm.Config{Threshold: time.Second, Order: order})
		}
		if r.Kind == Sender {
			if s, err := r.Stream(); err == nil {
				_, _ = s.Measure(nil, nil)
			}
		}
	})
}
