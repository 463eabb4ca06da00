package deflate

import (
	"encoding/binary"
	"math/bits"
)

const (
	// minMatch is a word, and far above the format's 3. Shorter matches cost time, and hide longer ones.
	minMatch   = 8
	maxMatch   = 258
	tableBits  = 13
	hashFactor = 0x1e3779b185ebca87
	// maxTokens bounds a block. One is written once it has blockTokens.
	maxTokens   = 1 << 15
	blockTokens = maxTokens * 3 / 4
)

// A token has its kind in the low half: a literal byte, firstLength plus a match's length less 3, or
// firstDistance plus a distance's symbol. The high half holds a distance's extra bits.
type token uint32

const (
	firstLength   = 256
	firstDistance = firstLength + 256
	tokenKinds    = 1024
)

// matcher holds no pointers, so that the collector does not scan it.
type matcher struct {
	// table has the last place of each hash, modulo maxDistance. An old one is just a poor guess.
	table [1 << tableBits]uint16
	// Loads of whole words and vectors reach a little to either side of window, which changes no result.
	window [windowSize + 8]byte
	tokens [maxTokens]token
	count  int
}

func (m *matcher) word(at int) uint64 {
	at &= windowSize - 1
	return binary.LittleEndian.Uint64(m.window[at : at+8])
}

// tokenize adds tokens for the window from at, up to end or until they fill a block, and returns how far it came.
func (m *matcher) tokenize(at, end int) int {
	if at == 0 {
		at = m.addLiterals(0, 1) // which nothing is before
	}
	// No token stands for less than a byte, so this leaves room for a last match and the last literals.
	at = m.search(at, min(end-minMatch, at+maxTokens-m.count-2*minMatch), end)
	if at >= end-minMatch {
		at = m.addLiterals(at, end)
	}
	return at
}

func (m *matcher) addLiterals(at, end int) int {
	for _, literal := range m.window[at:end] {
		m.tokens[m.count] = token(literal)
		m.count++
	}
	return end
}

// searchPortable adds the tokens that start from at and before stop, and returns where the last ends,
// which is not after end.
func (m *matcher) searchPortable(at, stop, end int) int {
	n := m.count
	for literals := at; at < stop; {
		word := m.word(at)
		slot := &m.table[word*hashFactor>>(64-tableBits)]
		from := at + ((int(*slot) - at) | -maxDistance)
		*slot = uint16(at)
		if m.word(from) != word {
			m.tokens[n&(maxTokens-1)] = token(byte(word))
			n, at = n+1, at+1
			continue
		}
		length := minMatch
		for ; length < maxMatch; length += 8 {
			if diff := m.word(at+length) ^ m.word(from+length); diff != 0 {
				length += bits.TrailingZeros64(diff) >> 3
				break
			}
		}
		// The match may also take back up to a word of literals.
		before := min(bits.LeadingZeros64(m.word(at-8)^m.word(from-8))>>3, at-literals, from&^7)
		length = min(before+min(length, end-at), maxMatch)
		n -= before
		m.tokens[n&(maxTokens-1)] = token(firstLength + length - 3)
		m.tokens[(n+1)&(maxTokens-1)] = distanceToken(at - from - 1)
		n, at = n+2, at-before+length
		literals = at
	}
	m.count = n
	return at
}

// distanceToken is for the distance back+1.
func distanceToken(back int) token {
	extra := uint(bits.Len32(uint32(back)|2)-2) & 31
	return token(firstDistance+2*int(extra)+back>>extra) | token(back&(1<<extra-1))<<16
}
