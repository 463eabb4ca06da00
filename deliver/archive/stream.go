package archive

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// streamKey includes the key, so that one node's key cannot fill a gap in another's archive.
type streamKey struct{ keyID, spoolID, destination string }

type stream struct {
	Stream
	origin  uint64
	follows *seal.Range
	spans   []span // in the order of reading
	intact  []*batch
	seen    map[string]bool
}

// span is the range of the spool that a batch accounts for, and where the batch stands.
type span struct {
	first, last         uint64
	tagged              bool
	path                string
	firstLine, lastLine int
}

func (v *verifier) streamOf(s *seal.Statement) *stream {
	key := streamKey{s.KeyID, s.SpoolID, s.Destination}
	found := v.streams[key]
	if found == nil {
		found = &stream{origin: s.Origin, seen: map[string]bool{}, Stream: Stream{
			SpoolID: s.SpoolID, Destination: s.Destination, KeyID: s.KeyID, FirstSeq: s.First, Losses: []entry.Loss{},
		}}
		v.streams[key] = found
	}
	if s.Last >= found.LastSeq {
		found.NodeID, found.LastSeq = s.NodeID, s.Last
	}
	if s.Follows != nil && (found.follows == nil || s.Follows.First < found.follows.First) {
		if found.follows = s.Follows; s.Follows.SpoolID != s.SpoolID {
			found.CopiedFrom = s.Follows.SpoolID
		}
	}
	found.origin, found.FirstSeq = min(found.origin, s.Origin), min(found.FirstSeq, s.First)
	return found
}

// count takes note of an intact batch, and reports whether it is new.
func (st *stream) count(s *seal.Statement) bool {
	if st.seen[string(s.Signature)] {
		st.Resent++
		return false
	}
	st.seen[string(s.Signature)] = true
	st.Batches++
	st.Entries += s.Entries
	return true
}

// judgeGaps finds the holes in one stream. With whole set, its beginning must be there too.
func (v *verifier) judgeGaps(st *stream, whole bool) {
	next := st.origin
	for i, s := range merge(st.spans) {
		if s.first > next && (i > 0 || whole) {
			p := s.missing(next, s.first-1, st.NodeID)
			if i == 0 && st.follows == nil {
				p.Detail += ", where the archive began"
			}
			v.add(p)
		}
		next = max(next, s.last+1)
	}
}

// missing is the problem of a range that should stand before s.
func (s span) missing(first, last uint64, nodeID string) Problem {
	return Problem{
		Kind: Missing, Path: s.path, FirstLine: s.firstLine, LastLine: s.firstLine,
		Detail: fmt.Sprintf("no batch accounts for %s of node %s", describeRange(first, last), nodeID),
	}
}

// judgeOrder finds batches that go back in their file. The forwarder goes back only to repeat, so
// what such a batch holds must also stand in order somewhere.
func (v *verifier) judgeOrder(st *stream) {
	var inOrder, backward []span
	var next uint64
	for i, s := range st.spans {
		if i == 0 || s.path != st.spans[i-1].path {
			next = 0
		}
		repeated, fresh := s, s
		repeated.first, repeated.last, fresh.first = max(s.first, st.origin), min(s.last, next-1), max(s.first, next)
		// A replay may be of what a partial archive no longer has.
		if s.first < next && repeated.first <= repeated.last && (!s.tagged || !v.Partial) {
			backward = append(backward, repeated)
		}
		if fresh.first <= fresh.last {
			inOrder = append(inOrder, fresh)
		}
		next = max(next, s.last+1)
	}
	covered := merge(inOrder)
	for _, s := range backward {
		i := sort.Search(len(covered), func(i int) bool { return covered[i].last >= s.last })
		if i == len(covered) || covered[i].first > s.first {
			v.add(Problem{
				Kind: Reordered, Path: s.path, FirstLine: s.firstLine, LastLine: s.lastLine,
				Detail: "the batch of " + describeRange(s.first, s.last) + " comes after a later one",
			})
		}
	}
}

// merge returns the spans in order, with those that touch joined. Each keeps the place of its first.
func merge(spans []span) []span {
	var merged []span
	for _, s := range slices.SortedStableFunc(slices.Values(spans), func(a, b span) int { return cmp.Compare(a.first, b.first) }) {
		if n := len(merged) - 1; n >= 0 && s.first <= merged[n].last+1 {
			merged[n].last = max(merged[n].last, s.last)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

func describeRange(first, last uint64) string {
	switch {
	case last < first:
		return fmt.Sprintf("own entries after seq %d", last)
	case last == first:
		return fmt.Sprintf("seq %d", first)
	}
	return fmt.Sprintf("seq %d-%d", first, last)
}

func (st *stream) summary() Stream {
	slices.SortStableFunc(st.Losses, func(a, b entry.Loss) int { return a.OutageStart.Compare(b.OutageStart) })
	return st.Stream
}
