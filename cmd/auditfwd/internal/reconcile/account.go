package reconcile

import (
	"cmp"
	"slices"
	"sort"
)

// pass names one unbroken run of a destination's cursor.
type pass struct{ destination, name string }

// statement says that so many entries of a range were filtered. Those of one pass begin at the same
// entry, and each extends the one before. A seal's has pass 0, and stands alone.
type statement struct {
	pass uint32
	interval
	// relayed is the part of filtered that a hub passed on as other nodes' entries.
	filtered, relayed uint64
}

func compareStatements(a, b statement) int {
	return cmp.Or(cmp.Compare(a.pass, b.pass), cmp.Compare(a.first, b.first), cmp.Compare(a.last, b.last), cmp.Compare(a.filtered, b.filtered))
}

func (s *stream) number(p pass) uint32 {
	if s.passes == nil {
		s.passes = map[pass]uint32{}
	}
	if s.passes[p] == 0 {
		s.passes[p] = uint32(len(s.passes) + 1)
	}
	return s.passes[p]
}

func (s *stream) state(st statement) {
	if st.size() > 0 {
		s.statements = addToSet(s.statements, st, compareStatements)
	}
}

// steps returns what each statement adds to the one before it, which places a gap between two heartbeats.
func (s *stream) steps() (steps []statement) {
	var before statement
	for _, st := range sortSet(s.statements, compareStatements) {
		step := st
		if st.pass != 0 && st.pass == before.pass && st.first == before.first {
			// One that contradicts its predecessor, as after a rollback, is checked as a whole.
			if added := st.filtered - before.filtered; st.last > before.last && added <= st.last-before.last {
				step.first, step.filtered = before.last+1, added
				step.relayed -= min(st.relayed, before.relayed)
			}
		}
		steps, before = append(steps, step), st
	}
	return steps
}

// absence is the entries that did not arrive.
type absence struct {
	// unexplained are in no notice, and doubted only in the unconfirmed part of one.
	unexplained, doubted, lost ranges
}

// hole is a range in which so many of the absent entries are missing, and not filtered.
type hole struct {
	interval
	count       uint64
	unaccounted bool
}

// holes sets the absent entries against the counts of filtered ones. It returns the holes in order.
func (a absence) holes(steps []statement) []hole {
	var accounted, cleared []interval
	var short []hole
	weigh := func(st statement, absent uint64) {
		if absent < st.filtered {
			// Another pass may have declared lost what this one filtered.
			absent += a.lost.countWithin(st.interval)
		}
		switch {
		case absent < st.filtered:
			// More arrived than this pass sent, by a replay under other filters. So the count proves nothing.
			return
		case absent == st.filtered:
			cleared = append(cleared, st.interval)
		default:
			short = append(short, hole{interval: st.interval, count: absent - st.filtered})
		}
		accounted = append(accounted, st.interval)
	}
	// A pass ends before a loss that it is unsure of, so a step that holds doubted entries counted them
	// as sent or filtered. They may not have arrived, so it is used only where no other step helps.
	var doubtful []statement
	for _, st := range steps {
		if a.doubted.countWithin(st.interval) > 0 {
			doubtful = append(doubtful, st)
		} else {
			weigh(st, a.unexplained.countWithin(st.interval))
		}
	}
	unaccounted := a.unexplained.minus(union(slices.Clone(accounted)))
	for _, st := range doubtful {
		if unaccounted.countWithin(st.interval) > 0 {
			weigh(st, a.unexplained.countWithin(st.interval)+a.doubted.countWithin(st.interval))
		}
	}

	holes := a.narrow(short, union(cleared))
	for _, i := range unaccounted.minus(union(accounted)) {
		holes = append(holes, hole{i, i.size(), true})
	}
	slices.SortFunc(holes, func(a, b hole) int { return cmp.Compare(a.first, b.first) })
	return holes
}

// narrow turns ranges that are short of entries, and may overlap, into holes that do not.
func (a absence) narrow(short []hole, cleared ranges) (holes []hole) {
	open := a.unexplained.minus(cleared)
	var certain, suspected []interval
	var vague []hole
	for _, h := range short {
		suspects := open.within(h.interval)
		if suspects.count() < h.count {
			suspects = a.unexplained.within(h.interval) // the passes had different filters
		}
		if suspects.count() <= h.count {
			certain = append(certain, suspects...)
		} else {
			suspected, vague = append(suspected, suspects...), append(vague, h)
		}
	}
	known := union(certain)
	suspects := union(suspected).minus(known)
	var rest []hole
	for _, h := range vague {
		if found := known.countWithin(h.interval); found < h.count {
			rest = append(rest, hole{interval: suspects.within(h.interval).hull(), count: h.count - found})
		}
	}
	holes = join(rest)
	// What is known to be missing inside a vague hole becomes part of it.
	var hulls ranges
	for i, h := range holes {
		holes[i].count, hulls = h.count+known.countWithin(h.interval), hulls.plus(h.interval)
	}
	for _, i := range known.minus(hulls) {
		holes = append(holes, hole{interval: i, count: i.size()})
	}
	return holes
}

// join makes one hole of those that overlap. Its count is the least that satisfies them all, which
// is found by placing each missing entry as late as it can be.
func join(holes []hole) (joined []hole) {
	slices.SortFunc(holes, func(a, b hole) int { return cmp.Compare(a.last, b.last) })
	placed := make([]uint64, len(holes)+1) // in the holes before each
	for i, h := range holes {
		firstInside := sort.Search(i, func(n int) bool { return holes[n].last >= h.first })
		h.count -= min(h.count, placed[i]-placed[firstInside])
		placed[i+1] = placed[i] + h.count
		for n := len(joined) - 1; n >= 0 && joined[n].last >= h.first; n-- {
			h.first, h.count, joined = min(h.first, joined[n].first), h.count+joined[n].count, joined[:n]
		}
		joined = append(joined, h)
	}
	return joined
}
