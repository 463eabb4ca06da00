package archive

import (
	"fmt"
	"sort"

	"github.com/dustin/go-humanize/english"

	"github.com/auditfwd/auditfwd/deliver/internal/seal"
)

// unmatched is the place of a line that is none of the sealed ones.
const unmatched = -1

// locate says how the lines of a run differ from those that s sealed, which they are known to.
func locate(r *run, s *seal.Statement) []Problem {
	places, present := match(r.hashes, s)
	batch := "the batch of " + describeRange(s.First, s.Last)
	var problems []Problem
	note := func(kind Kind, index int, detail string) {
		p := r.problem(kind, index, 1, detail)
		if n := len(problems) - 1; n >= 0 && problems[n].Kind == kind && problems[n].LastLine == p.FirstLine-1 {
			problems[n].LastLine = p.LastLine
		} else {
			problems = append(problems, p)
		}
	}
	// Between two lines that are in order, a strange line stands for an absent one while any is left.
	index, place := 0, 0
	for _, anchor := range append(longestRising(places), len(places)) {
		anchorPlace := s.Entries
		if anchor < len(places) {
			anchorPlace = places[anchor]
		}
		absent := 0
		for _, found := range present[place:anchorPlace] {
			if !found {
				absent++
			}
		}
		for ; index < anchor; index++ {
			switch {
			case places[index] != unmatched:
				note(Reordered, index, "out of place in "+batch)
			case absent > 0:
				absent--
				note(Changed, index, "not as sealed in "+batch)
			default:
				note(Inserted, index, "not part of "+batch)
			}
		}
		if absent > 0 {
			problems = append(problems, r.problem(Removed, anchor, 1, fmt.Sprintf("%s of %s should come before this line", english.Plural(absent, "entry", "entries"), batch)))
		}
		index, place = anchor+1, anchorPlace+1
	}
	if len(problems) == 0 { // a forged line has the mark of the real one
		problems = append(problems, r.problem(Changed, 0, len(r.hashes), "some of this is not as sealed in "+batch))
	}
	return problems
}

// match gives each line its place among the sealed ones, and tells which of those are present.
func match(hashes []seal.Hash, s *seal.Statement) (places []int, present []bool) {
	type mark = [seal.MarkSize]byte
	free := map[mark][]int{}
	for place := range s.Entries {
		m := mark(s.Marks[place*seal.MarkSize:])
		free[m] = append(free[m], place)
	}
	places, present = make([]int, len(hashes)), make([]bool, s.Entries)
	for i := range hashes {
		m := mark(hashes[i][:])
		if places[i] = unmatched; len(free[m]) > 0 {
			places[i], free[m] = free[m][0], free[m][1:]
			present[places[i]] = true
		}
	}
	return places, present
}

// longestRising returns the indexes of as many matched lines as are in their sealed order, so that
// the fewest are blamed for having moved.
func longestRising(places []int) []int {
	var tails []int // tails[n] ends the best sequence of n+1 lines so far
	before := make([]int, len(places))
	for i, place := range places {
		if place == unmatched {
			continue
		}
		n := sort.Search(len(tails), func(n int) bool { return places[tails[n]] >= place })
		if n > 0 {
			before[i] = tails[n-1]
		}
		if n == len(tails) {
			tails = append(tails, i)
		} else {
			tails[n] = i
		}
	}
	for n := len(tails) - 1; n > 0; n-- {
		tails[n-1] = before[tails[n]]
	}
	return tails
}
