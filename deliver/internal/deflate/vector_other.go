//go:build !amd64 || purego

package deflate

func (m *matcher) search(at, stop, end int) int { return m.searchPortable(at, stop, end) }

func (c *coder) writePairs(out *bitWriter, tokens []token) { c.writePairsPortable(out, tokens) }
