package entry

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"time"
	"unicode/utf8"
	"unsafe"
)

var (
	earliest = time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)
	latest   = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
)

// ClampTime returns t in UTC, within the years that RFC 3339 can write.
func ClampTime(t time.Time) time.Time {
	switch {
	case t.Before(earliest):
		return earliest
	case t.After(latest):
		return latest
	}
	return t.UTC()
}

// AppendString appends s as a JSON string, as AppendBytes does.
func AppendString(dst []byte, s string) []byte {
	dst, _ = AppendBytes(dst, unsafe.Slice(unsafe.StringData(s), len(s)))
	return dst
}

// AppendBytes appends text as a JSON string, and reports whether the string holds it exactly: each
// byte that is not UTF-8 becomes U+FFFD. Every hidden character is escaped.
func AppendBytes(dst, text []byte) (out []byte, exact bool) {
	dst, exact = append(dst, '"'), true
	if len(text) < 16 && needsNoEscape(text) { // as most labels are
		return append(append(dst, text...), '"'), true
	}
	for len(text) > 0 {
		dst, text = appendPlain(dst, text)
		if len(text) == 0 {
			break
		}
		r, size := utf8.DecodeRune(text)
		switch {
		case r == utf8.RuneError && size == 1:
			dst, exact = append(dst, "\uFFFD"...), false
		case r == '"' || r == '\\':
			dst = append(dst, '\\', text[0])
		case r == '\n':
			dst = append(dst, '\\', 'n')
		case IsHidden(r):
			dst = appendEscape(dst, r)
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return append(dst, '"'), exact
}

func needsNoEscape(text []byte) bool {
	for _, c := range text {
		if c-' ' >= 0x7f-' ' || c == '"' || c == '\\' {
			return false
		}
	}
	return true
}

// appendPlain escapes printable ASCII from the start of text, by vectors, words and then bytes, and
// returns the rest. Kubernetes events have a quote every few bytes, so quotes stay inside this loop.
func appendPlain(dst, text []byte) (out, rest []byte) {
	const ones, highs, stride = 0x0101010101010101, 0x8080808080808080, 4096
	part := text[:min(len(text), stride)]
	n := len(dst)
	dst = slices.Grow(dst, 2*len(part)+8)
	dst = dst[:cap(dst)]
	written, i := escapeVectors(dst[n:], part)
	n += written
	for ; i+8 <= len(part); i += 8 {
		word := binary.LittleEndian.Uint64(part[i:])
		if (word|(word+ones)|(word-' '*ones))&highs != 0 {
			break
		}
		// No byte has its high bit set, so these sums carry into no neighbour.
		special := ^(((word ^ '"'*ones) + 0x7f*ones) & ((word ^ '\\'*ones) + 0x7f*ones)) & highs
		binary.LittleEndian.PutUint64(dst[n:], word)
		for ; special != 0; special &= special - 1 {
			shift := bits.TrailingZeros64(special) & 56
			dst[n+shift/8] = '\\'
			n++
			binary.LittleEndian.PutUint64(dst[n+shift/8:], word>>shift)
		}
		n += 8
	}
	for ; i < len(part) && part[i] >= ' ' && part[i] < 0x7f; i++ {
		if part[i] == '"' || part[i] == '\\' {
			dst[n] = '\\'
			n++
		}
		dst[n] = part[i]
		n++
	}
	return dst[:n], text[i:]
}
