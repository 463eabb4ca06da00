package unwrap

import (
	"bytes"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// appendUnescaped appends the inside of a JSON string. Unlike encoding/json it keeps bytes that are
// not UTF-8, and takes a string that was cut.
func appendUnescaped(dst, text []byte) []byte {
	for {
		i := bytes.IndexByte(text, '\\')
		if i < 0 || i == len(text)-1 {
			return append(dst, text...)
		}
		dst, text = append(dst, text[:i]...), text[i:]
		if r, ok := escapedUnit(text); ok {
			text = text[len(`\u0000`):]
			if low, ok := escapedUnit(text); ok && utf16.DecodeRune(r, low) != utf8.RuneError {
				r, text = utf16.DecodeRune(r, low), text[len(`\u0000`):]
			}
			dst = utf8.AppendRune(dst, r)
			continue
		}
		switch c := text[1]; c {
		case '"', '\\', '/':
			dst = append(dst, c)
		case 'b', 'f', 'n', 'r', 't':
			dst = append(dst, "\b\f\n\r\t"[bytes.IndexByte([]byte("bfnrt"), c)])
		default:
			dst = append(dst, '\\', c)
		}
		text = text[2:]
	}
}

// escapeQuotes gives text the look that it has within a JSON string, as far as marks go.
func escapeQuotes(text []byte) []byte { return bytes.ReplaceAll(text, []byte(`"`), []byte(`\"`)) }

func escapedUnit(text []byte) (rune, bool) {
	if len(text) < len(`\u0000`) || text[0] != '\\' || text[1] != 'u' {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(text[2:6]), 16, 16)
	return rune(unit), err == nil
}

// closingQuote returns the offset of the quote that ends the string at the start of text, or -1.
func closingQuote(text []byte) int {
	if end := stringEnd(text, 1); end < len(text) {
		return end
	}
	return -1
}

// unquoteField reads the field that text starts with, quoted as in CSV or as in JSON. What follows it
// must be short and plain, or the field may be a detail of some larger record.
func unquoteField(text []byte) (field []byte, ok bool) {
	end := closingQuote(text)
	if end > 0 && !bytes.HasPrefix(text[end:], []byte(`""`)) {
		field = appendUnescaped(nil, text[1:end])
	} else {
		for end = 1; end < len(text) && (text[end] != '"' || bytes.HasPrefix(text[end:], []byte(`""`))); end++ {
			if field = append(field, text[end]); text[end] == '"' {
				end++
			}
		}
	}
	return field, end < len(text) && len(text)-end <= maxBesideField && !bytes.ContainsAny(text[end:], "{}[]") && !mayBeEvent(text[end:])
}

// appendCompact appends JSON, which may be damaged, without the space between its tokens.
func appendCompact(dst, text []byte) []byte {
	for len(text) > 0 {
		size := 1
		switch text[0] {
		case ' ', '\t', '\r', '\n':
			text = text[1:]
			continue
		case '"':
			if size += closingQuote(text); size == 0 {
				size = len(text)
			}
		}
		dst, text = append(dst, text[:size]...), text[size:]
	}
	return dst
}

func containsAny(text []byte, parts ...string) bool {
	for _, part := range parts {
		if bytes.Contains(text, []byte(part)) {
			return true
		}
	}
	return false
}

func hasSuffix(text []byte, suffix string) bool { return bytes.HasSuffix(text, []byte(suffix)) }

func hasPrefix(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && string(text[:len(prefix)]) == prefix
}
