package scan

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

// IsString reports whether a value that Scanner returned is a string.
func IsString(value []byte) bool { return len(value) > 0 && value[0] == '"' }

// IsPlain reports whether a string that Scanner returned is printable ASCII with no escapes.
func IsPlain(value []byte) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	if len(value) < 8 {
		var padded [8]byte
		copy(padded[:], value)
		value = padded[:]
	}
	var found uint64
	for i := 0; i < len(value); i += 8 {
		word := binary.LittleEndian.Uint64(value[min(i, len(value)-8):])
		found |= word | (word + ones) | ((word ^ '\\'*ones) - ones)
	}
	return found&highs == 0
}

// ArePlain reports whether an array of strings and nulls that Scanner returned has only plain strings,
// and no white space. It is also false for one below 10 bytes, or with ",n" in a string.
func ArePlain(array []byte) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	if len(array) < 10 || array[1] != '"' {
		return false
	}
	var found uint64
	for i := 0; i < len(array)-1; i += 8 {
		pair := array[min(i, len(array)-9):]
		word, next := binary.LittleEndian.Uint64(pair), binary.LittleEndian.Uint64(pair[1:])
		null := (word ^ ','*ones) | (next ^ 'n'*ones)
		found |= word | (word + ones) | (word - '!'*ones) | ((word ^ '\\'*ones) - ones) | (null - ones)
	}
	return found&highs == 0
}

// Text returns the contents of a string that Scanner returned, and nil for any other value. It
// allocates only if the string has escapes. Bytes that are not UTF-8 stay as they are.
func Text(value []byte) []byte {
	if !IsString(value) {
		return nil
	}
	if bytes.IndexByte(value, '\\') >= 0 {
		return AppendText(nil, value)
	}
	return value[1 : len(value)-1]
}

// AppendText appends what Text returns.
func AppendText(dst, value []byte) []byte {
	if !IsString(value) {
		return dst
	}
	return appendUnescaped(dst, value[1:len(value)-1])
}

func appendUnescaped(dst, rest []byte) []byte {
	dst = slices.Grow(dst, len(rest))
	for {
		i := bytes.IndexByte(rest, '\\')
		if i < 0 {
			return append(dst, rest...)
		}
		dst = append(dst, rest[:i]...)
		r, size := unescape(rest[i:])
		dst, rest = utf8.AppendRune(dst, r), rest[i+size:]
		dst, rest = appendQuoted(dst, rest)
	}
}

// appendQuoted takes words of eight bytes as long as their only escapes are of quotes, as in JSON within a string.
// A search for each of those would be slower, since a processor cannot predict where they are.
func appendQuoted(dst, text []byte) (out, rest []byte) {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	zeros := func(word uint64) uint64 { return highs &^ ((word&^highs + ones*0x7f) | word) }
	for ; len(text) > 8; text = text[8:] {
		word, next := binary.LittleEndian.Uint64(text), binary.LittleEndian.Uint64(text[1:])
		backslashes := zeros(word ^ '\\'*ones)
		if backslashes&^zeros(next^'"'*ones) != 0 {
			break
		}
		count := int(backslashes >> 7 * ones >> 56)
		// Few words have more than the two of \":\", so those are dropped without a test.
		word, backslashes = dropFirst(dropFirst(word, backslashes))
		for backslashes != 0 {
			word, backslashes = dropFirst(word, backslashes)
		}
		dst = binary.LittleEndian.AppendUint64(dst, word)
		dst = dst[:len(dst)-count]
	}
	return dst, text
}

// dropFirst takes the first byte whose high bit is set in marks, if there is one, out of word and marks.
func dropFirst(word, marks uint64) (shorter, left uint64) {
	before := (marks&-marks)>>7 - 1
	return word&before | word>>8&^before, marks & (marks - 1) >> 8
}

func unescape(text []byte) (r rune, size int) {
	switch c := at(text, 1); c {
	case '"', '\\', '/':
		return rune(c), 2
	case 'b':
		return '\b', 2
	case 'f':
		return '\f', 2
	case 'n':
		return '\n', 2
	case 'r':
		return '\r', 2
	case 't':
		return '\t', 2
	case 'u':
		if r = hexRune(text[2:]); r < 0 {
			break
		}
		if utf16.IsSurrogate(r) && bytes.HasPrefix(text[6:], []byte(`\u`)) {
			if pair := utf16.DecodeRune(r, hexRune(text[8:])); pair != utf8.RuneError {
				return pair, 12
			}
		}
		return r, 6
	}
	return '\\', 1
}

// hexRune reads four hexadecimal digits, or returns -1.
func hexRune(text []byte) (r rune) {
	if len(text) < 4 {
		return -1
	}
	for _, c := range text[:4] {
		switch {
		case c-'0' <= 9:
			r = r<<4 | rune(c-'0')
		case (c|0x20)-'a' <= 5:
			r = r<<4 | rune((c|0x20)-'a'+10)
		default:
			return -1
		}
	}
	return r
}
