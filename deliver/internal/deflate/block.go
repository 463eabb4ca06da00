package deflate

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// The format's alphabets.
const (
	endOfBlock      = 256
	textSymbols     = 286 // literals, the end of a block and lengths
	distanceSymbols = 30
	sizeSymbols     = 19 // of the code in which the other two codes' sizes are written

	maxCodeSize     = 15
	maxSizeCodeSize = 7
)

// sizeOrder is the order in which a block gives the sizes of the sizes' code.
var sizeOrder = [sizeSymbols]uint8{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}

// bitWriter packs bits from the lowest of each byte.
type bitWriter struct {
	bytes   []byte
	pending uint64
	size    uint // of pending, and below 8 between calls
}

func (b *bitWriter) write(value uint32, size uint8) {
	b.pending |= uint64(value) << b.size
	for b.size += uint(size); b.size >= 8; b.size -= 8 {
		b.bytes, b.pending = append(b.bytes, byte(b.pending)), b.pending>>8
	}
}

func (b *bitWriter) align() { b.write(0, uint8(-b.size&7)) }

// spelling is how one kind of token is written: value, which has size bits, and then the token's own
// extra bits, which make it total.
type spelling struct {
	value       uint32
	size, total uint8
}

// coder writes blocks, each with Huffman codes of its own. Its fields are scratch space.
type coder struct {
	counts    [tokenKinds]uint32
	spellings [tokenKinds]spelling
}

// lengthSymbol is for a match of length over+3.
func lengthSymbol(over int) (symbol int, extra uint8) {
	if over == maxMatch-3 {
		return textSymbols - 1, 0
	}
	extra = uint8(bits.Len(uint(over)|4) - 3)
	return endOfBlock + 1 + 4*int(extra) + over>>extra, extra
}

func (c *coder) writeBlock(out *bitWriter, tokens []token, last bool) {
	const fixedCodes, ownCodes = 1 << 1, 2 << 1
	var mark uint32
	if last {
		mark = 1
	}
	if len(tokens) == 0 {
		out.write(mark|fixedCodes, 3+7) // in which the end of a block is seven zeros
		return
	}

	clear(c.counts[:])
	for _, t := range tokens {
		c.counts[t%tokenKinds]++
	}
	var counts [textSymbols]uint32
	copy(counts[:], c.counts[:firstLength])
	counts[endOfBlock] = 1
	for over, count := range c.counts[firstLength:firstDistance] {
		symbol, _ := lengthSymbol(over)
		counts[symbol] += count
	}
	var codes [textSymbols + distanceSymbols]code
	text, distances := codes[:textSymbols], codes[textSymbols:]
	assignCodes(text, counts[:], maxCodeSize)
	assignCodes(distances, c.counts[firstDistance:][:distanceSymbols], maxCodeSize)

	out.write(mark|ownCodes, 3)
	writeCodes(out, &codes)
	c.spell(text, distances)
	c.writeTokens(out, tokens)
	out.write(text[endOfBlock].value, text[endOfBlock].size)
}

func (c *coder) spell(text, distances []code) {
	for literal, code := range text[:endOfBlock] {
		c.spellings[literal] = spelling{code.value, code.size, code.size}
	}
	for over := range firstDistance - firstLength {
		symbol, extra := lengthSymbol(over)
		code := text[symbol]
		c.spellings[firstLength+over] = spelling{code.value | uint32(over)&(1<<extra-1)<<code.size, code.size, code.size + extra}
	}
	for symbol, code := range distances {
		c.spellings[firstDistance+symbol] = spelling{code.value, code.size, code.size + uint8(max(symbol/2-1, 0))}
	}
}

func (c *coder) writeTokens(out *bitWriter, tokens []token) {
	const maxPairBytes = 6 // a length has up to 20 bits and a distance 28, and no distance follows another
	out.bytes = slices.Grow(out.bytes, maxPairBytes*len(tokens)/2+8)
	pairs := len(tokens) &^ 1
	c.writePairs(out, tokens[:pairs])
	for _, t := range tokens[pairs:] {
		value, size := c.bitsOf(t)
		out.write(uint32(value), uint8(size))
	}
}

// writePairsPortable takes an even number of tokens, for which out has room and a word to spare.
func (c *coder) writePairsPortable(out *bitWriter, tokens []token) {
	dst, n, pending, size := out.bytes[:cap(out.bytes)], len(out.bytes), out.pending, out.size
	for i := 1; i < len(tokens); i += 2 {
		first, firstSize := c.bitsOf(tokens[i-1])
		second, secondSize := c.bitsOf(tokens[i])
		pending |= (first | second<<(firstSize&63)) << (size & 63)
		size += firstSize + secondSize
		binary.LittleEndian.PutUint64(dst[n:n+8], pending)
		n, pending, size = n+int(size>>3), pending>>(size&56), size&7
	}
	*out = bitWriter{dst[:n], pending, size}
}

func (c *coder) bitsOf(t token) (value uint64, size uint) {
	s := c.spellings[t%tokenKinds]
	return uint64(s.value) | uint64(t>>16)<<(s.size&63), uint(s.total)
}

// writeCodes gives the size of each code, from which a reader works out its value.
func writeCodes(out *bitWriter, codes *[textSymbols + distanceSymbols]code) {
	const fewZeros, manyZeros = 17, 18
	type item struct{ symbol, extra, extraSize uint8 }
	items := make([]item, 0, len(codes))
	var counts [sizeSymbols]uint32
	for i := 0; i < len(codes); {
		zeros := 0
		for i+zeros < len(codes) && zeros < 138 && codes[i+zeros].size == 0 {
			zeros++
		}
		next := item{symbol: codes[i].size}
		switch {
		case zeros >= 11:
			next, i = item{manyZeros, uint8(zeros - 11), 7}, i+zeros
		case zeros >= 3:
			next, i = item{fewZeros, uint8(zeros - 3), 3}, i+zeros
		default:
			i++
		}
		items = append(items, next)
		counts[next.symbol]++
	}
	var sizes [sizeSymbols]code
	assignCodes(sizes[:], counts[:], maxSizeCodeSize)

	out.write(textSymbols-257, 5)
	out.write(distanceSymbols-1, 5)
	out.write(sizeSymbols-4, 4)
	for _, symbol := range sizeOrder {
		out.write(uint32(sizes[symbol].size), 3)
	}
	for _, item := range items {
		code := sizes[item.symbol]
		out.write(code.value|uint32(item.extra)<<code.size, code.size+item.extraSize)
	}
}
