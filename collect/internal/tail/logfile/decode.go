package logfile

import (
	"bufio"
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
		in := bufio.NewReaderSize(raw, 32<<10)
		start, _ := in.Peek(compression.MagicSize) // an error comes again at the next read
		format, compressed := compression.Detect(start)
		switch {
		case !compressed:
			if utf16 := charset.UTF16(start); utf16 != nil {
				return utf16.NewDecoder().Reader(in)
			}
			return in
		case layer == maxLayers:
			return failed{&DecodeError{format.Name, errTooManyLayers}}
		}
		text, err := new(compression.Decoder).Open(format, in)
		if err != nil {
			text = failed{err}
		}
		raw = &decompressor{text, format.Name}
	}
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
