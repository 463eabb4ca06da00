package logfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/auditfwd/auditfwd/internal/charset"
	"github.com/auditfwd/auditfwd/internal/compression"
)

// maxLayers admits a compressed export that was compressed again.
const maxLayers = 2

// isHalfMagic reports whether a file's whole content may be the beginning of a magic number or a byte-order mark.
func isHalfMagic(content []byte) bool {
	if len(content) == 1 {
		return strings.IndexByte("\x1f\xfd\xfe\xff", content[0]) >= 0
	}
	return len(content) > 1 && compression.IsPartialMagic(content)
}

// Decode returns the UTF-8 text of raw. Whatever goes wrong in a decompressor is a *DecodeError.
func Decode(raw io.Reader) io.Reader {
	for layer := 0; ; layer++ {
		var start []byte
		start, raw = peek(raw)
		format, compressed := compression.Detect(start)
		switch {
		case !compressed:
			if utf16 := charset.UTF16(start); utf16 != nil {
				return utf16.NewDecoder().Reader(raw)
			}
			return raw
		case layer == maxLayers:
			return failed{&DecodeError{format.Name, errTooManyLayers}}
		}
		text, err := new(compression.Decoder).Open(format, bufio.NewReaderSize(raw, 32<<10))
		if err != nil {
			text = failed{err}
		}
		raw = &decompressor{text, format.Name}
	}
}

// peek returns the first bytes of r, and a reader of all of them.
func peek(r io.Reader) (start []byte, whole io.Reader) {
	start = make([]byte, compression.MagicSize)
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
	if _, named := errors.AsType[*DecodeError](err); err != nil && !named && !errors.Is(err, io.EOF) {
		err = &DecodeError{d.format, err}
	}
	return n, err
}

var errTooManyLayers = fmt.Errorf("it is compressed more than %d times over", maxLayers)

// DecodeError is why compressed text cannot be had.
type DecodeError struct {
	Format string
	Cause  error
}

func (e *DecodeError) Error() string { return e.Format + ": " + e.Cause.Error() }

func (e *DecodeError) Unwrap() error { return e.Cause }

// IsUnsupported tells a file that another program could read from one that is damaged.
func IsUnsupported(err error) bool {
	return errors.Is(err, compression.ErrUnsupported) || errors.Is(err, errTooManyLayers) || compression.NeedsTooMuchMemory(err)
}
