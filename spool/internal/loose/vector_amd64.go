//go:build !purego

package loose

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/cpu"
)

var vectors = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2

// An element's first byte has a tag in its low two bits. For literals and a copy the others are the
// length less 1, and then come the literals, or the copy's distance in four bytes. A repeat makes the
// copy before it longer: after a zero comes by how much, less its least, in one byte or in two.
const (
	tagLiterals, maxLiterals = 0, 60
	tagCopy, maxCopy         = 3, 64
	shortRepeat, leastShort  = 5<<2 | 1, 8
	longRepeat, leastLong    = 6<<2 | 1, 260
)

//nolint:unused // The assembly reads them.
const (
	// minMatch is also how much is hashed. Less would find a nearer match, which often ends sooner.
	minMatch = 16
	maxMatch = 1<<16 - reach
	// reach is how far one step looks, ahead for punctuation or back from a match.
	reach = 32
	// margin is how much is read or written at once. The end of the text is left as literals.
	margin = 64
	// minStep passes the punctuation that comes in a row.
	minStep = 4
	// Below firstPlain are white space, quotes and commas, but not a UUID's dash.
	firstPlain = '-'

	tableBits    = 13
	firstFactor  = 0x1e3779b185ebca87
	secondFactor = 0x5ddfea08eb382d69
)

// table has the last place of each hash, which is a guess that must be checked.
type table [1 << tableBits]uint32

// room is for the elements of so much text. A match saves more than it adds by parting literals.
func room(size int) int { return size + size/maxLiterals + 2*margin }

func appendWithVectors(dst, text []byte) []byte {
	dst = slices.Grow(binary.AppendUvarint(dst, uint64(len(text))), room(len(text)))
	written, done := encodeAVX2(new(table), dst[len(dst):cap(dst)], text)
	dst = dst[:len(dst)+written]
	for part := range slices.Chunk(text[done:], maxLiterals) {
		dst = append(append(dst, byte(len(part)-1)<<2|tagLiterals), part...)
	}
	return dst
}

// encodeAVX2 writes the elements of text[:done], which ends with the last match, to the start of dst.
// seen must be empty, and dst have the room.
//
//go:noescape
func encodeAVX2(seen *table, dst, text []byte) (written, done int)
