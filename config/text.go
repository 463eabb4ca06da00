package config

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// plainText undoes what editors and shells do to a file: byte-order marks, UTF-16, CRLF and a DOS
// end-of-file mark. Bytes of a legacy code page become U+FFFD, which is harmless in a comment and
// refused in a value.
func plainText(data []byte) string {
	text := string(data)
	if order := utf16Order(data); order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	text = lineEnds.Replace(strings.ToValidUTF8(text, "\uFFFD"))
	// Files joined with cat have a mark at the start of each part.
	text = strings.ReplaceAll(strings.TrimLeft(text, "\uFEFF"), "\n\uFEFF", "\n")
	return strings.TrimRight(text, "\x1a")
}

// utf16Order is nil for a file that is not UTF-16. Without a mark, the zero half of the first
// character tells: both formats begin with ASCII.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	default:
		return nil
	}
}
