package relay

import (
	"encoding/binary"
	"slices"

	"github.com/auditfwd/auditfwd/internal/field"
)

// A compressor finds the nearest match more cheaply than the best one. So the texts of entries that are
// alike are put together in a group, which saves more than a far slower level of compression does.
//
// All texts begin in group 0. A new group states its size, and takes that much off the end of group 0.

// ungrouped is how many bytes of texts stay in group 0, since a few entries gain less than groups cost.
const ungrouped = 32 << 10

// groups is the part of a Builder that knows each text's group. The texts themselves stay in the entries' order.
type groups struct {
	groupOf map[string]int
	// sizeAt has the place in heads of each group's size, from group 1.
	sizeAt []int
	runs   []run
}

// run is the texts of neighbours in one group. It ends where the next begins.
type run struct{ group, start int }

// enterGroup puts the next texts with those of the same key, and reports whether that is a change of group.
func (b *Builder) enterGroup(key []byte) bool {
	if len(b.runs) == 0 {
		b.runs = append(b.runs, run{})
		b.groupOf = map[string]int{}
	}
	group, known := b.groupOf[string(key)]
	if len(b.texts) < ungrouped || known && group == b.runs[len(b.runs)-1].group {
		return false
	}
	if !known {
		group = len(b.groupOf) + 1
		b.groupOf[string(key)] = group
	}
	b.runs = append(b.runs, run{group, len(b.texts)})
	b.heads = binary.AppendUvarint(b.heads, uint64(group))
	if !known {
		b.sizeAt = append(b.sizeAt, len(b.heads))
		b.heads = le.AppendUint32(b.heads, 0)
	}
	return true
}

// groupedTexts returns the pieces of the column of texts in their order, and writes the groups' sizes into heads.
func (b *Builder) groupedTexts() [][]byte {
	pieces := make([][][]byte, 1+len(b.sizeAt))
	sizes := make([]uint32, len(pieces))
	for i, r := range b.runs {
		text := b.texts[r.start:]
		if i+1 < len(b.runs) {
			text = b.texts[r.start:b.runs[i+1].start]
		}
		pieces[r.group] = append(pieces[r.group], text)
		sizes[r.group] += uint32(len(text))
	}
	for i, at := range b.sizeAt {
		le.PutUint32(b.heads[at:], sizes[i+1])
	}
	slices.Reverse(pieces[1:])
	return slices.Concat(pieces...)
}

// enterGroup reads what Builder.enterGroup wrote, and reports whether it is valid.
func (j *joiner) enterGroup() bool {
	group := j.heads.Uvarint()
	if group == uint64(len(j.groups)) {
		first := j.groups[0]
		size := j.heads.Take(4)
		if size == nil || uint64(le.Uint32(size)) > uint64(len(first.Rest)) {
			return false
		}
		cut := len(first.Rest) - int(le.Uint32(size))
		j.groups = append(j.groups, &field.Reader{Rest: first.Rest[cut:]})
		first.Rest = first.Rest[:cut]
	}
	if group >= uint64(len(j.groups)) {
		return false
	}
	j.texts = j.groups[group]
	return true
}
