package proof

import (
	"iter"
	"maps"
	"math/bits"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/chain"
)

const pageSize = 64

// standing is what is known of an entry. Of two, the later in this list prevails.
type standing uint8

const (
	// These are how an entry arrived.
	unsealed standing = iota
	textless          // it is called a checkpoint, and its text did not arrive
	reduced           // it was sealed, and what arrived does not give its leaf
	chained
	// These are what a checkpoint made of it.
	incomplete
	proved
	altered
	// refuted is an entry that is altered by its own evidence.
	refuted
)

// slot is one entry, with its copies merged.
type slot struct {
	leaf     chain.Leaf
	seconds  uint32
	arrived  standing
	standing standing
}

func (s *slot) time() time.Time { return time.Unix(int64(s.seconds), 0).UTC() }

// page holds only the entries that are present, so that a filtered stream costs no more than it has.
type page struct {
	present uint64
	slots   []slot
}

// slots holds entries by sequence number. They are all put before any is walked.
type slots struct {
	pages map[uint64]*page
	order []uint64
}

// put returns the slot for seq, which is valid until the next call.
func (s *slots) put(seq uint64) (_ *slot, isNew bool) {
	p := s.pages[seq/pageSize]
	if p == nil {
		p = new(page)
		s.pages[seq/pageSize] = p
	}
	bit := uint64(1) << (seq % pageSize)
	i := bits.OnesCount64(p.present & (bit - 1))
	if isNew = p.present&bit == 0; isNew {
		if n := len(p.slots); n == cap(p.slots) { // append would double it beyond a page
			p.slots = append(make([]slot, 0, min(n+max(n/2, 2), pageSize)), p.slots...)
		}
		p.present, p.slots = p.present|bit, slices.Insert(p.slots, i, slot{})
	}
	return &p.slots[i], isNew
}

// between walks the entries from first to last in order, in a time that does not depend on how many
// are absent.
func (s *slots) between(first, last uint64) iter.Seq2[uint64, *slot] {
	if s.order == nil {
		s.order = slices.Sorted(maps.Keys(s.pages))
	}
	return func(yield func(uint64, *slot) bool) {
		from, _ := slices.BinarySearch(s.order, first/pageSize)
		for _, number := range s.order[from:] {
			p := s.pages[number]
			for i, rest := 0, p.present; rest != 0; i, rest = i+1, rest&(rest-1) {
				seq := number*pageSize + uint64(bits.TrailingZeros64(rest))
				if seq > last || seq >= first && !yield(seq, &p.slots[i]) {
					return
				}
			}
		}
	}
}
