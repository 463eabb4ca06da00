package archive

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sort"

	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// streamKey includes the key, so that one node's key cannot fill a gap in another's archive.
type streamKey struct{ keyID, spoolID, destination string }

type stream struct {
	Stream
	origin uint64
	spans  []span // in the order of reading
	seen   map[string]bool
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

func (v *verifier) judgeStreams() {
	for _, st := range slices.SortedFunc(maps.Values(v.streams), func(a, b *stream) int {
		return cmp.Or(cmp.Compare(a.NodeID, b.NodeID), cmp.Compare(a.Destination, b.Destination),
			cmp.Compare(a.SpoolID, b.SpoolID), cmp.Compare(a.FirstSeq, b.FirstSeq), cmp.Compare(a.KeyID, b.KeyID))
	}) {
		v.judgeOrder(st)
		v.judgeGaps(st)
		slices.SortStableFunc(st.Losses, func(a, b entry.Loss) int { return a.OutageStart.Compare(b.OutageStart) })
		v.report.Streams = append(v.report.Streams, st.Stream)
	}
}

func (v *verifier) judgeGaps(st *stream) {
	next := st.origin
	for i, s := range merge(st.spans) {
		if s.first > next && (i > 0 || !v.Partial) {
			detail := fmt.Sprintf("no batch accounts for %s of node %s", describeRange(next, s.first-1), st.NodeID)
			if i == 0 {
				detail += ", where the archive began"
			}
			v.add(Problem{Kind: Missing, Path: s.path, FirstLine: s.firstLine, LastLine: s.firstLine, Detail: detail})
		}
		next = max(next, s.last+1)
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
				Detail: "the batch of " + describeRange(s.first, s.last) + " stands after a later one",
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
