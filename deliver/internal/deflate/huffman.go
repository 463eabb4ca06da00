package deflate

import (
	"math/bits"
	"slices"
)

// code is a symbol's bits in the order of writing. An unused symbol's size is 0.
type code struct {
	value uint32
	size  uint8
}

// assignCodes fills codes, which are zero, with a canonical Huffman code of at most maxSize bits.
// It is always complete, since some readers refuse any other.
func assignCodes(codes []code, counts []uint32, maxSize int) {
	const symbolBits = 9
	used := make([]uint32, 0, textSymbols) // each symbol below its count, rarest first
	for symbol, count := range counts {
		if count > 0 {
			used = append(used, count<<symbolBits|uint32(symbol))
		}
	}
	for symbol := 0; len(used) < 2; symbol++ {
		if counts[symbol] == 0 {
			used = append(used, 1<<symbolBits|uint32(symbol))
		}
	}
	slices.Sort(used)

	// Raising the rarest counts makes the tree shallower, and keeps their order.
	var weights, depths [2 * textSymbols]uint32
	for floor := uint32(1); floor == 1 || int(depths[0]) > maxSize; floor *= 2 {
		for i, u := range used {
			weights[i] = max(u>>symbolBits, floor)
		}
		growTree(&weights, &depths, len(used))
	}

	var next [maxCodeSize + 2]uint32 // the next value of each size
	for i, u := range used {
		codes[u%(1<<symbolBits)].size = uint8(depths[i])
		next[depths[i]+1]++
	}
	for size := 1; size <= maxCodeSize; size++ {
		next[size] = (next[size-1] + next[size]) << 1
	}
	for i := range codes {
		if size := codes[i].size; size > 0 {
			codes[i].value = bits.Reverse32(next[size]) >> (32 - size)
			next[size]++
		}
	}
}

// growTree gives the depth of each of the leaves, whose weights ascend. None is deeper than the first.
// The inner nodes follow them in both arrays, and ascend too, so the lightest of all heads one of the two runs.
func growTree(weights, depths *[2 * textSymbols]uint32, leaves int) {
	var parents [2 * textSymbols]uint16
	root := 2*leaves - 2
	for leaf, inner, node := 0, leaves, leaves; node <= root; node++ {
		weights[node] = 0
		for range 2 {
			lightest := &inner
			if leaf < leaves && (inner == node || weights[leaf] <= weights[inner]) {
				lightest = &leaf
			}
			weights[node] += weights[*lightest]
			parents[*lightest] = uint16(node)
			*lightest++
		}
	}
	depths[root] = 0
	for node := root - 1; node >= 0; node-- {
		depths[node] = depths[parents[node]] + 1
	}
}
