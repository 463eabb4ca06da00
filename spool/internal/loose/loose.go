// Package loose compresses blocks that will be delivered in a moment, to S2's block format.
//
// Events in JSON repeat long stretches of earlier ones, and those begin at punctuation. The vector code
// looks for nothing else. That takes under half the time of S2's own encoder, which other processors
// get, and its fewer matches are quicker to read. It makes about half as many bytes again.
package loose

import (
	"slices"

	"github.com/klauspost/compress/s2"
)

// leastShrink protects the disk from text that the vector code is poor at, such as base64. If it does not
// make a block smaller by this factor, S2's encoder does the work again.
const leastShrink = 3

// Append appends text, which is at most a few MiB, to dst as one block. It first makes room for the
// worst case, which is a little more than text.
func Append(dst, text []byte) []byte {
	// On auditd's records, which are no JSON, it would write more and save no time.
	if vectors && len(text) > 0 && text[0] == '{' {
		if out := appendWithVectors(dst, text); (len(out)-len(dst))*leastShrink <= len(text) {
			return out
		}
	}
	dst = slices.Grow(dst, s2.MaxEncodedLen(len(text)))
	return dst[:len(dst)+len(s2.Encode(dst[len(dst):cap(dst)], text))]
}
