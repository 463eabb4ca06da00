// Package loose compresses blocks that will be delivered in a moment, to S2's block format.
//
// Audit events repeat long stretches of earlier ones, and those begin at punctuation. The vector code
// looks for nothing else. That takes under half the time of S2's own encoder, which other processors
// get, and its fewer matches are quicker to read. It makes up to twice the bytes.
package loose

import (
	"slices"

	"github.com/klauspost/compress/s2"
)

// Append appends text, which is at most a few MiB, to dst as one block. It first makes room for the
// worst case, which is a little more than text.
func Append(dst, text []byte) []byte {
	if vectors {
		return appendWithVectors(dst, text)
	}
	dst = slices.Grow(dst, s2.MaxEncodedLen(len(text)))
	return dst[:len(dst)+len(s2.Encode(dst[len(dst):cap(dst)], text))]
}
