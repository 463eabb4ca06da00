package reconcile

import (
	"cmp"
	"slices"
	"sort"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
)

const maxSeq = documents.MaxSeq

// interval is the sequence numbers from first to last. It is empty if last is less.
type interval struct{ first, last uint64 }

func (i interval) size() uint64 { return max(i.last+1, i.first) - i.first }

func (i interval) clip(to interval) interval {
	return interval{max(i.first, to.first), min(i.last, to.last)}
}

// ranges is a set of sequence numbers: intervals in order, of which none is empty and no two touch.
type ranges []interval

// union returns the set of intervals that come in any order. It reuses their memory.
func union(intervals []interval) ranges {
	slices.SortFunc(intervals, func(a, b interval) int { return cmp.Compare(a.first, b.first) })
	set := ranges(intervals[:0])
	for _, i := range intervals {
		set = set.plus(i)
	}
	return set
}

// plus appends an interval that begins no earlier than the others.
func (r ranges) plus(i interval) ranges {
	switch n := len(r) - 1; {
	case i.size() == 0:
	case n >= 0 && i.first <= r[n].last+1:
		r[n].last = max(r[n].last, i.last)
	default:
		return append(r, i)
	}
	return r
}

// touching returns the intervals that overlap i, whole.
func (r ranges) touching(i interval) ranges {
	if i.size() == 0 {
		return nil
	}
	r = r[sort.Search(len(r), func(n int) bool { return r[n].last >= i.first }):]
	return r[:sort.Search(len(r), func(n int) bool { return r[n].first > i.last })]
}

func (r ranges) within(i interval) ranges {
	inside := slices.Clone(r.touching(i))
	for n := range inside {
		inside[n] = inside[n].clip(i)
	}
	return inside
}

func (r ranges) countWithin(i interval) (count uint64) {
	for _, part := range r.touching(i) {
		count += part.clip(i).size()
	}
	return count
}

func (r ranges) count() uint64 { return r.countWithin(interval{1, maxSeq}) }

// hull is the least interval that holds a set which is not empty.
func (r ranges) hull() interval { return interval{r[0].first, r[len(r)-1].last} }

func (r ranges) minus(other ranges) (rest ranges) {
	for _, i := range r {
		for _, cut := range other.touching(i) {
			rest, i.first = rest.plus(interval{i.first, cut.first - 1}), cut.last+1
		}
		rest = rest.plus(i)
	}
	return rest
}

// lowest returns the set's first members, up to the given count.
func (r ranges) lowest(count uint64) (some ranges) {
	for _, i := range r {
		taken := min(count, i.size())
		some, count = some.plus(interval{i.first, i.first + taken - 1}), count-taken
	}
	return some
}
