// Package compression recognises compressed input by its first bytes, and opens it.
package compression

import (
	"compress/bzip2"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
)

const (
	// MaxWindow bounds a decoder's memory. It admits xz -9, and zstd --ultra -22 and --long.
	MaxWindow = 128 << 20
	// MagicSize is how many bytes are enough to tell any format.
	MagicSize = 10
)

// ErrUnsupported is returned for a format that is only recognised.
var ErrUnsupported = errors.New("only gzip, zstd, xz and bzip2 are read")

// Format is a kind of compression.
type Format struct {
	Name string
	// magic is what the input begins with; ? stands for any byte.
	magic string
	open  func(*Decoder, io.Reader) (io.Reader, error) // nil if the format is only recognised
}

var formats = []Format{
	{"gzip", "\x1f\x8b", (*Decoder).openGzip},
	{"zstd", "\x28\xb5\x2f\xfd", (*Decoder).openZstd},
	{"zstd", "?\x2a\x4d\x18", (*Decoder).openZstd}, // a skippable frame, as pzstd begins with
	{"xz", "\xfd7zXZ\x00", (*Decoder).openXZ},
	{"bzip2", "BZh?1AY&SY", (*Decoder).openBzip2},
	{"bzip2", "BZh?\x17\x72\x45\x38\x50\x90", (*Decoder).openBzip2}, // an empty member
	{"lz4", "\x04\x22\x4d\x18", nil},
	{"lz4", "\x02\x21\x4c\x18", nil},
	{"zip", "PK\x03\x04", nil},
	{"7z", "7z\xbc\xaf\x27\x1c", nil},
	{"rar", "Rar!\x1a\x07", nil},
	{"compress (.Z)", "\x1f\x9d", nil},
	{"lzip", "LZIP\x01", nil},
	{"lzma", "\x5d\x00\x00", nil},
	{"lzop", "\x89LZO\x00", nil},
	{"snappy", "\xff\x06\x00\x00sNaPpY", nil},
}

// agrees reports whether start and the magic are the same as far as both go.
func (f Format) agrees(start []byte) bool {
	for i := range min(len(start), len(f.magic)) {
		if f.magic[i] != '?' && f.magic[i] != start[i] {
			return false
		}
	}
	return true
}

// Detect returns the format of the input that begins with start, if it is compressed.
func Detect(start []byte) (_ Format, compressed bool) {
	i := slices.IndexFunc(formats, func(f Format) bool { return len(start) >= len(f.magic) && f.agrees(start) })
	if i < 0 {
		return Format{}, false
	}
	return formats[i], true
}

// IsPartialMagic reports whether content may be the beginning of the magic number of a format that is read.
func IsPartialMagic(content []byte) bool {
	return slices.ContainsFunc(formats, func(f Format) bool {
		return f.open != nil && len(content) < len(f.magic) && f.magic[0] != '?' && f.agrees(content)
	})
}

// NeedsTooMuchMemory reports whether err says that the input's window is above MaxWindow.
func NeedsTooMuchMemory(err error) bool {
	return errors.Is(err, xz.ErrMemlimit) || errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded)
}

// Decoder opens one input after another, and keeps its buffers between them. It needs no closing.
type Decoder struct {
	gzip *gzip.Reader
	zstd *zstd.Decoder
}

// Open returns the content of all members of r, which is valid until the next call.
func (d *Decoder) Open(f Format, r io.Reader) (io.Reader, error) {
	if f.open == nil {
		return nil, ErrUnsupported
	}
	return f.open(d, r)
}

func (d *Decoder) openGzip(r io.Reader) (io.Reader, error) {
	if d.gzip == nil {
		d.gzip = new(gzip.Reader)
	}
	return d.gzip, d.gzip.Reset(r)
}

func (d *Decoder) openZstd(r io.Reader) (_ io.Reader, err error) {
	if d.zstd != nil {
		return d.zstd, d.zstd.Reset(r)
	}
	// With no concurrency the decoder starts no goroutine.
	d.zstd, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(MaxWindow))
	return d.zstd, err
}

func (*Decoder) openXZ(r io.Reader) (io.Reader, error) { return xz.NewReader(r, MaxWindow) }

func (*Decoder) openBzip2(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }
