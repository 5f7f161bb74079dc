// Package rttfile keeps round trips in the ring file of pppd 2.5's lcp-rtt-file,
// which its lcp_rtt_dump and lcp_rtt_exporter read.
//
// The file is 2048 big-endian words. Four are a header: a magic number, 1 while
// the link is up, the place of the latest entry, and the seconds between entries.
// Each entry is two: a Unix time, and the echoes lost in the top octet over a
// round trip in microseconds.
package rttfile

import (
	"encoding/binary"
	"errors"
	"os"
	"time"
)

const (
	magic      = 0x19450425
	fileSize   = 8192
	headerSize = 16
	ringWords  = (fileSize - headerSize) / 4
)

// An Entry is the measure of one period.
type Entry struct {
	Time          time.Time
	Period, Delay time.Duration
	Lost          int64
}

// Append adds an entry, and makes the file if need be.
func Append(path string, e Entry) error {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	header := make([]byte, headerSize)
	if _, err := file.ReadAt(header, 0); err != nil || binary.BigEndian.Uint32(header) != magic {
		clear(header)
		if err := errors.Join(file.Truncate(0), file.Truncate(fileSize)); err != nil {
			return err
		}
	}
	place := (binary.BigEndian.Uint32(header[8:])&^1 + 2) % ringWords
	measure := uint32(min(e.Lost, 0xff))<<24 | uint32(min(e.Delay.Microseconds(), 0xffffff))
	return errors.Join(
		writeWords(file, headerSize+4*int64(place), uint32(e.Time.Unix()), measure),
		writeWords(file, 0, magic, 1, place, uint32(max(e.Period.Round(time.Second)/time.Second, 1))),
	)
}

// MarkDown notes that the link has ended, if there is a file.
func MarkDown(path string) {
	if file, err := os.OpenFile(path, os.O_RDWR, 0); err == nil {
		_ = writeWords(file, 4, 0) // Append reports a file that cannot be written
		_ = file.Close()
	}
}

func writeWords(file *os.File, offset int64, words ...uint32) error {
	var b []byte
	for _, word := range words {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	_, err := file.WriteAt(b, offset)
	return err
}
