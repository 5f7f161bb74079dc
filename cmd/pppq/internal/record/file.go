package record

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"pppq/cmd/pppq/internal/trace"
	"pppq/internal/textfile"
)

const (
	// maxSize holds the longest stream, of ten million packets, with room to spare.
	maxSize = 2<<30 - 1<<10 // and fits an int
	// maxHead is how far into a file the header may be.
	maxHead = 1 << 20
)

var errTooLarge = errors.New("it is larger than 2 GiB; split it, with the header in each part")

// Read reads a record, which may be gzipped. size is that of the file, or 0 if
// it is not known.
func Read(r io.Reader, size int64) (*Record, error) {
	if size > maxSize {
		return nil, errTooLarge
	}
	r, err := trace.Unzipped(r)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReaderSize(r, maxHead)
	head, err := in.Peek(maxHead)
	switch {
	case errors.Is(err, io.EOF):
		return Parse(head)
	case err != nil:
		return nil, err
	}
	if _, err := tableIn(head); err != nil { // before the wrong file has filled memory
		return nil, err
	}
	data := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	if _, err := data.ReadFrom(io.LimitReader(in, maxSize+1)); err != nil {
		return nil, err
	}
	if data.Len() > maxSize {
		return nil, errTooLarge
	}
	return Parse(data.Bytes())
}

func tableIn(data []byte) (*table, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook or an archive; save the sheet as CSV")
	}
	return findTable(textfile.Decode(data))
}
