// Package charset tells UTF-16 from UTF-8, for logs and configuration files alike.
package charset

import (
	"bytes"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// UTF16 returns the encoding of the text that begins with start, or nil if that is not UTF-16.
//
// It goes by the byte-order mark, or else by the NULs between the first four characters, which are
// ASCII in all that is read. The library's BOMOverride knows only the mark, and without one each
// character of a log would become a line of its own, since a NUL ends a line.
func UTF16(start []byte) encoding.Encoding {
	asciiAt := func(i int) bool {
		return len(start) >= 8 && bytes.Count(start[:8], []byte{0}) == 4 &&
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
