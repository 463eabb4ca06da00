// Package pack turns a batch's lines into the body of a request or an object.
package pack

import (
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/deflate"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/compression"
)

const (
	// BestGzipLevel comes within 3% of gzip -6 on audit entries; the library's own 6 is 7% above it.
	BestGzipLevel = 8
	// The windows are small, since they are held in memory and audit entries repeat their neighbours.
	fastZstdWindow, bestZstdWindow = 256 << 10, 2 << 20
)

// Packer makes bodies, one at a time. A compressor is large, so only the last one used is kept.
type Packer struct {
	compressor compressor
	kind       compressorKind
	out        appender
}

type compressor interface {
	io.WriteCloser
	Reset(io.Writer)
}

type compressorKind struct {
	compression config.Compression
	best        bool
}

func newCompressor(kind compressorKind) (compressor, error) {
	level, window := zstd.SpeedFastest, fastZstdWindow
	switch {
	case kind.compression == config.CompressionGzip && kind.best:
		return gzip.NewWriterLevel(nil, BestGzipLevel)
	case kind.compression == config.CompressionGzip:
		return deflate.NewWriter(), nil
	case kind.best:
		level, window = zstd.SpeedBetterCompression, bestZstdWindow
	}
	return zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1),
		zstd.WithWindowSize(window), zstd.WithLowerEncoderMem(true), zstd.WithZeroFrames(true))
}

type appender struct{ data []byte }

func (a *appender) Write(p []byte) (int, error) {
	a.data = append(a.data, p...)
	return len(p), nil
}

// Pack sets b.Body to whatever write writes, with the compression none, gzip or zstd at b's level.
// Writing goes to memory and cannot fail. Equal input gives equal bytes.
func (p *Packer) Pack(b *wire.Batch, compression config.Compression, write func(io.Writer)) error {
	p.out.data = b.Body[:0]
	defer func() { b.Body, p.out.data = p.out.data, nil }()
	if compression == config.CompressionNone {
		write(&p.out)
		return nil
	}
	if kind := (compressorKind{compression, b.Best}); p.compressor == nil || p.kind != kind {
		made, err := newCompressor(kind)
		if err != nil {
			return err
		}
		p.compressor, p.kind = made, kind
	}
	p.compressor.Reset(&p.out)
	write(p.compressor)
	return p.compressor.Close()
}

var arrayStart, arrayComma, arrayEnd = []byte("["), []byte(","), []byte("]")

// Entries packs b as a JSON array, or else as JSON lines.
func (p *Packer) Entries(b *wire.Batch, encoding config.Encoding, compression config.Compression) error {
	switch {
	case encoding == config.EncodingArray:
		return p.Pack(b, compression, func(w io.Writer) {
			_, _ = w.Write(arrayStart)
			for i := range b.Items {
				if i > 0 {
					_, _ = w.Write(arrayComma)
				}
				_, _ = w.Write(b.Line(i))
			}
			_, _ = w.Write(arrayEnd)
		})
	case compression != config.CompressionNone:
		return p.Pack(b, compression, func(w io.Writer) { _, _ = w.Write(b.Lines) })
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

// CompressionOf tells how a body is compressed. Neither JSON nor a message of OTLP starts as gzip or zstd does.
func CompressionOf(body []byte) config.Compression {
	format, _ := compression.Detect(body)
	if found := config.Compression(format.Name); found == config.CompressionGzip || found == config.CompressionZstd {
		return found
	}
	return config.CompressionNone
}

// ContentType is the media type of an encoding.
func ContentType(encoding config.Encoding) string {
	if encoding == config.EncodingArray {
		return "application/json"
	}
	return "application/x-ndjson"
}

// Empty is a body with no entries, for trying a destination.
func Empty(encoding config.Encoding, compression config.Compression) []byte {
	var b wire.Batch
	_ = new(Packer).Entries(&b, encoding, compression) // fails only for options that are not ours
	return b.Body
}
