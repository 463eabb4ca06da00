// Package pack turns a batch's lines into the body of a request or an object.
package pack

import (
	"bytes"
	"io"

	"github.com/klauspost/compress/gzip"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// gzipLevel is for every destination. Compression is the largest cost of delivery.
const gzipLevel = 1

// Packer makes bodies, one at a time. Its compressor is large, so it is made on first use and kept.
type Packer struct {
	gzip *gzip.Writer
	out  appender
}

type appender struct{ data []byte }

func (a *appender) Write(p []byte) (int, error) {
	a.data = append(a.data, p...)
	return len(p), nil
}

// Pack sets b.Body to whatever write writes, gzipped if asked. Writing goes to memory and cannot
// fail. Equal input gives equal bytes.
func (p *Packer) Pack(b *wire.Batch, compress bool, write func(io.Writer)) error {
	p.out.data = b.Body[:0]
	defer func() { b.Body, p.out.data = p.out.data, nil }()
	if !compress {
		write(&p.out)
		return nil
	}
	if p.gzip == nil {
		var err error
		if p.gzip, err = gzip.NewWriterLevel(nil, gzipLevel); err != nil {
			return err
		}
	}
	p.gzip.Reset(&p.out)
	write(p.gzip)
	return p.gzip.Close()
}

var arrayStart, arrayComma, arrayEnd = []byte("["), []byte(","), []byte("]")

// Entries packs b as a JSON array, or else as JSON lines.
func (p *Packer) Entries(b *wire.Batch, encoding config.Encoding, compress bool) error {
	switch {
	case encoding == config.EncodingArray:
		return p.Pack(b, compress, func(w io.Writer) {
			before := arrayStart
			for i := range b.Items {
				_, _ = w.Write(before)
				_, _ = w.Write(b.Line(i))
				before = arrayComma
			}
			_, _ = w.Write(arrayEnd)
		})
	case compress:
		return p.Pack(b, true, func(w io.Writer) { _, _ = w.Write(b.Lines) })
	}
	b.Body = b.Body[:0]
	return nil
}

// Body returns the bytes to send for a batch that was packed.
func Body(b *wire.Batch) []byte {
	if len(b.Body) == 0 {
		return b.Lines
	}
	return b.Body
}

// IsGzip reports whether a body is compressed. No JSON text starts with gzip's magic number.
func IsGzip(body []byte) bool { return bytes.HasPrefix(body, []byte{0x1f, 0x8b}) }

// ContentType is the media type of an encoding.
func ContentType(encoding config.Encoding) string {
	if encoding == config.EncodingArray {
		return "application/json"
	}
	return "application/x-ndjson"
}

// Empty is a body with no entries, for trying a destination.
func Empty(encoding config.Encoding) []byte {
	if encoding == config.EncodingArray {
		return []byte("[]")
	}
	return nil
}
