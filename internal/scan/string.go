package scan

import (
	"encoding/binary"
	"math/bits"
)

const (
	// vectorSize is how many bytes markVectors takes at a time.
	vectorSize = 32
	// stretch is how much text is marked at once. It holds most events whole.
	stretch = 2048
)

// marks has a bit for each byte of a stretch of text, set if it is known to be no quote, backslash or
// control character. Most strings are too short to be worth a search with vectors each, so they share one.
type marks struct {
	from, to int
	bits     [stretch/8 + 8]byte
}

// mark makes the stretch begin at from.
func (m *marks) mark(data []byte, from int) {
	text := data[from:min(len(data), from+stretch)]
	whole := len(text) &^ (vectorSize - 1)
	markVectors(m.bits[:whole/8], text[:whole])
	var last [vectorSize]byte
	copy(last[:], text[whole:])
	markVectors(m.bits[whole/8:][:vectorSize/8], last[:])
	m.from, m.to = from, from+len(text)
}

// skip returns an offset from i on, with only ordinary bytes of a string in between. It is most often
// that of the closing quote, and it is inlined, so callers try it before stringEnd.
func (m *marks) skip(i int) int {
	place := min(uint(i-m.from), stretch)
	return i + bits.TrailingZeros64(^(binary.LittleEndian.Uint64(m.bits[place/8:]) >> (place % 8)))
}

// stringEnd returns the offset after the closing quote of the string whose contents start at i, or -1.
func (s *Scanner) stringEnd(i int) (end int, escaped bool) {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for data := s.data; ; {
		if vectors {
			if i >= s.marks.to {
				s.marks.mark(data, i)
			}
			i = s.marks.skip(i)
		} else {
			for ; i+8 <= len(data); i += 8 {
				word := binary.LittleEndian.Uint64(data[i : i+8])
				// Flipping bit 1 puts the quote just above the control characters, so one subtraction finds
				// both. A borrow can mark a wrong byte only above a right one, and only the lowest is used.
				if found := (((word ^ 2*ones) - 0x21*ones) | ((word ^ '\\'*ones) - ones)) &^ word & highs; found != 0 {
					i += bits.TrailingZeros64(found) >> 3
					break
				}
			}
		}
		switch c := at(data, i); {
		case c == '"':
			return i + 1, escaped
		case c < ' ':
			return -1, false
		case c != '\\':
			i++
			continue
		}
		escaped = true
		switch at(data, i+1) {
		case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
			i += 2
		case 'u':
			if hexRune(data[i+2:]) < 0 {
				return -1, false
			}
			i += 6
		default:
			return -1, false
		}
	}
}
