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
// ASCII in every log. The library's BOMOverride knows only the mark, and without one each
// character of a log would become a line of its own, since a NUL ends a line.
func UTF16(start []byte) encoding.Encoding { return UTF16ByFirst(start, 4) }

// UTF16ByFirst is UTF16 for a text of which only the first count characters are known to be ASCII.
func UTF16ByFirst(start []byte, count int) encoding.Encoding {
	asciiAt := func(offset int) bool {
		for i := range 2 * count {
			if i >= len(start) || (start[i] != 0) != (i%2 == offset) {
				return false
			}
		}
		return true
	}
	switch {
	case bytes.HasPrefix(start, []byte{0xff, 0xfe}), asciiAt(0):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(start, []byte{0xfe, 0xff}), asciiAt(1):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
