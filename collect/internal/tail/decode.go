package tail

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

const (
	// maxWindow bounds a decoder's memory. It admits xz -9, and zstd --ultra -22 and --long.
	maxWindow = 128 << 20
	// maxLayers admits a compressed export that was compressed again.
	maxLayers = 2
	// magicSize is enough to tell any format, and UTF-16.
	magicSize = 10
)

// format is a kind of compression. Each decoder reads on through members that follow the first.
type format struct {
	name string
	// magic is what a file begins with; ? stands for any byte.
	magic string
	open  func(io.Reader) (io.Reader, error) // nil if the format is only recognised
}

var formats = []format{
	{"gzip", "\x1f\x8b", func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"zstd", "\x28\xb5\x2f\xfd", openZstd},
	{"zstd", "?\x2a\x4d\x18", openZstd}, // a skippable frame, as pzstd begins with
	{"xz", "\xfd7zXZ\x00", func(r io.Reader) (io.Reader, error) { return xz.NewReader(r, maxWindow) }},
	{"bzip2", "BZh?1AY&SY", openBzip2},
	{"bzip2", "BZh?\x17\x72\x45\x38\x50\x90", openBzip2}, // an empty member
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

func openZstd(r io.Reader) (io.Reader, error) {
	// With no concurrency the decoder has no goroutines, and so needs no closing.
	return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(maxWindow))
}

func openBzip2(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }

// agrees reports whether start and the magic are the same as far as both go.
func (f format) agrees(start []byte) bool {
	for i := range min(len(start), len(f.magic)) {
		if f.magic[i] != '?' && f.magic[i] != start[i] {
			return false
		}
	}
	return true
}

func formatOf(start []byte) (format, bool) {
	i := slices.IndexFunc(formats, func(f format) bool { return len(start) >= len(f.magic) && f.agrees(start) })
	if i < 0 {
		return format{}, false
	}
	return formats[i], true
}

// isHalfMagic reports whether a file's whole content may be the beginning of a magic number.
func isHalfMagic(content []byte) bool {
	if len(content) == 1 {
		return strings.IndexByte("\x1f\xfd\xfe\xff", content[0]) >= 0
	}
	return len(content) > 1 && slices.ContainsFunc(formats, func(f format) bool {
		return f.open != nil && len(content) < len(f.magic) && f.magic[0] != '?' && f.agrees(content)
	})
}

// detectUTF16 goes by the byte-order mark, or else by the NULs between the first ASCII characters.
func detectUTF16(start []byte) encoding.Encoding {
	asciiAt := func(i int) bool {
		return len(start) >= 8 && bytes.Count(start[:8], zeros[:1]) == 4 &&
			start[i] != 0 && start[i+2] != 0 && start[i+4] != 0 && start[i+6] != 0
	}
	switch {
	case bytes.HasPrefix(start, []byte{0xff, 0xfe}), asciiAt(0):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(start, []byte{0xfe, 0xff}), asciiAt(1):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// decode returns the UTF-8 text of raw. Whatever goes wrong in a decompressor is a *decodeError.
func decode(raw io.Reader) io.Reader {
	for layer := 0; ; layer++ {
		var start []byte
		start, raw = peek(raw)
		format, compressed := formatOf(start)
		switch {
		case !compressed:
			if utf16 := detectUTF16(start); utf16 != nil {
				return utf16.NewDecoder().Reader(raw)
			}
			return raw
		case format.open == nil:
			return failed{&decodeError{format.name, errUnknownFormat}}
		case layer == maxLayers:
			return failed{&decodeError{format.name, errTooManyLayers}}
		}
		text, err := format.open(bufio.NewReaderSize(raw, 32<<10))
		if err != nil {
			text = failed{err}
		}
		raw = &decompressor{text, format.name}
	}
}

// peek returns the first bytes of r, and a reader of all of them.
func peek(r io.Reader) (start []byte, whole io.Reader) {
	start = make([]byte, magicSize)
	n, err := readFull(r, start)
	if err != nil {
		r = failed{err}
	}
	return start[:n], io.MultiReader(bytes.NewReader(start[:n]), r)
}

// readFull is io.ReadFull, but keeps the end of the text apart from a decoder's io.ErrUnexpectedEOF.
func readFull(r io.Reader, p []byte) (n int, err error) {
	for err == nil && n < len(p) {
		var more int
		more, err = r.Read(p[n:])
		n += more
	}
	return n, err
}

// failed is a reader that has ended.
type failed struct{ err error }

func (f failed) Read([]byte) (int, error) { return 0, f.err }

// decompressor names the format in a decoder's errors.
type decompressor struct {
	text   io.Reader
	format string
}

func (d *decompressor) Read(p []byte) (int, error) {
	n, err := d.text.Read(p)
	if _, named := errors.AsType[*decodeError](err); err != nil && !named && !errors.Is(err, io.EOF) {
		err = &decodeError{d.format, err}
	}
	return n, err
}

var (
	errUnknownFormat = errors.New("only gzip, zstd, xz and bzip2 are read")
	errTooManyLayers = fmt.Errorf("it is compressed more than %d times over", maxLayers)
)

// decodeError is why compressed text cannot be had.
type decodeError struct {
	format string
	cause  error
}

func (e *decodeError) Error() string { return e.format + ": " + e.cause.Error() }

func (e *decodeError) Unwrap() error { return e.cause }

func needsTooMuchMemory(err error) bool {
	return errors.Is(err, xz.ErrMemlimit) || errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded)
}

// isUnsupported tells a file that another program could read from one that is damaged.
func isUnsupported(err error) bool {
	return errors.Is(err, errUnknownFormat) || errors.Is(err, errTooManyLayers) || needsTooMuchMemory(err)
}
