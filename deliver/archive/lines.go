package archive

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"os"

	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/internal/compression"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// ownMarker follows the timestamp of the forwarder's own entries, within ownMarkerWithin bytes.
	// Audited text cannot stand that early in a line.
	ownMarker       = `,"source":"` + entry.SourceSelf + `","event_type":"`
	ownMarkerWithin = 100
	// maxLine is above the seal of the largest batch, and all but the most extreme entries.
	maxLine = 64 << 20
)

// line is what is kept of a line of any length.
type line struct {
	hash seal.Hash
	size int64
	// torn is set if the file ends before the line's newline.
	torn bool
	// ownType is set for the forwarder's own entries only, and so is text unless all text is kept.
	ownType string
	text    []byte
}

type lineReader struct {
	*bufio.Reader
	io.Closer
	keepsText bool
}

func openLines(path string) (lineReader, error) {
	f, err := os.Open(path)
	if err != nil {
		return lineReader{}, err
	}
	raw := bufio.NewReaderSize(f, 64<<10)
	var plain io.Reader = raw
	magic, _ := raw.Peek(compression.MagicSize) // an error comes again on reading
	if format, compressed := compression.Detect(magic); compressed {
		plain, err = new(compression.Decoder).Open(format, raw)
	}
	if err != nil {
		return lineReader{}, errors.Join(err, f.Close())
	}
	return lineReader{Reader: bufio.NewReaderSize(plain, 64<<10), Closer: f}, nil
}

// next returns io.EOF after the last line.
func (r lineReader) next() (line, error) {
	var l line
	hash := sha256.New()
	for {
		part, err := r.ReadSlice('\n')
		part = bytes.TrimSuffix(part, []byte{'\n'})
		if l.size == 0 {
			l.ownType = ownType(part)
		}
		hash.Write(part)
		if l.size += int64(len(part)); (l.ownType != "" || r.keepsText) && l.size <= maxLine {
			l.text = append(l.text, part...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if l.torn = errors.Is(err, io.EOF) && l.size > 0; l.torn {
			err = nil
		}
		hash.Sum(l.hash[:0])
		return l, err
	}
}

func ownType(start []byte) string {
	_, rest, _ := bytes.Cut(start[:min(len(start), ownMarkerWithin)], []byte(ownMarker))
	name, _, _ := bytes.Cut(rest, []byte{'"'})
	return string(name)
}
