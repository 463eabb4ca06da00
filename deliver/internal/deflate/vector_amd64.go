//go:build !purego

package deflate

import "golang.org/x/sys/cpu"

var vectors = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2

func (m *matcher) search(at, stop, end int) int {
	if vectors {
		return searchAVX2(m, at, stop, end)
	}
	return m.searchPortable(at, stop, end)
}

// searchAVX2 gives the same tokens as searchPortable.
//
//go:noescape
func searchAVX2(m *matcher, at, stop, end int) int

func (c *coder) writePairs(out *bitWriter, tokens []token) {
	if vectors {
		writePairsBMI2(c, out, tokens)
	} else {
		c.writePairsPortable(out, tokens)
	}
}

//go:noescape
func writePairsBMI2(c *coder, out *bitWriter, tokens []token)
