//go:build !purego

package entry

import "golang.org/x/sys/cpu"

var vectors = cpu.X86.HasAVX2 && cpu.X86.HasPOPCNT

// escapeShuffles has, for each set of eight bytes' places that need a backslash, where each byte of
// the result comes from. It is applied to the bytes interleaved with backslashes, which come first.
//
//nolint:unused // The assembly reads it.
var escapeShuffles = func() (shuffles [256][16]byte) {
	for set := range shuffles {
		from := shuffles[set][:0]
		for place := range byte(8) {
			if set>>place&1 != 0 {
				from = append(from, 2*place)
			}
			from = append(from, 2*place+1)
		}
	}
	return shuffles
}()

// escapeVectors copies printable ASCII from the start of text, with a backslash before each quote and
// backslash. It may stop anywhere. dst has room for twice text.
func escapeVectors(dst, text []byte) (written, read int) {
	if !vectors || len(text) < 32 {
		return 0, 0
	}
	return escapeAVX2(dst[:2*len(text)], text)
}

// plainVectors returns a number of bytes at the start of text that are all below DEL.
func plainVectors(text []byte) int {
	if !vectors || len(text) < 64 {
		return 0
	}
	return plainAVX2(text)
}

//go:noescape
func escapeAVX2(dst, text []byte) (written, read int)

//go:noescape
func plainAVX2(text []byte) int
