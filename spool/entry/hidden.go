package entry

import (
	"encoding/binary"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

var hiddenClasses = []*unicode.RangeTable{
	unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector,
}

// hiddenBMP has a bit for each hidden character below U+10000, so that text in any script stays cheap.
var hiddenBMP = func() (set [1 << 16 / 8]byte) {
	for _, class := range hiddenClasses {
		for _, span := range class.R16 {
			for r := int(span.Lo); r <= int(span.Hi); r += int(span.Stride) {
				set[r/8] |= 1 << (r % 8)
			}
		}
	}
	return set
}()

// IsHidden reports whether r acts on a terminal, breaks a line, reorders the text around it or does
// not show. Audited text could mislead its reader with such a character, so it is always escaped.
func IsHidden(r rune) bool {
	if u := uint32(r); u < 1<<16 {
		return hiddenBMP[u/8]&(1<<(u%8)) != 0
	}
	return unicode.In(r, hiddenClasses...)
}

// appendEscape appends r as JSON's \u escape, or two of them.
func appendEscape(dst []byte, r rune) []byte {
	if high, low := utf16.EncodeRune(r); high != utf8.RuneError {
		return appendEscape(appendEscape(dst, high), low)
	}
	const hex = "0123456789abcdef"
	return append(dst, '\\', 'u', hex[r>>12], hex[r>>8&15], hex[r>>4&15], hex[r&15])
}

// EscapeHidden escapes the hidden characters that JSON lets stand in a string. The value is
// unchanged, except that bytes which are not UTF-8 become U+FFFD. It returns json itself if there is
// nothing to escape, and else a longer copy.
func EscapeHidden(json []byte) []byte {
	var escaped []byte
	copied := 0
	for i := 0; i < len(json); {
		if json[i] < 0x7f {
			i += plainPrefix(json[i:])
			continue
		}
		r, size := utf8.DecodeRune(json[i:])
		if IsHidden(r) || r == utf8.RuneError && size == 1 {
			escaped, copied = appendEscape(append(escaped, json[copied:i]...), r), i+size
		}
		i += size
	}
	if escaped == nil {
		return json
	}
	return append(escaped, json[copied:]...)
}

// plainPrefix returns how many bytes text starts with that are below DEL.
func plainPrefix(text []byte) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	rest := text[plainVectors(text):]
	for ; len(rest) >= 32; rest = rest[32:] {
		a, b := binary.LittleEndian.Uint64(rest), binary.LittleEndian.Uint64(rest[8:])
		c, d := binary.LittleEndian.Uint64(rest[16:]), binary.LittleEndian.Uint64(rest[24:])
		if (a|b|c|d|(a+ones)|(b+ones)|(c+ones)|(d+ones))&highs != 0 {
			break
		}
	}
	for len(rest) > 0 && rest[0] < 0x7f {
		rest = rest[1:]
	}
	return len(text) - len(rest)
}
