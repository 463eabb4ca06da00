package archive

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
)

// history is the streams of one spool id to one destination, a stream for each key, oldest first.
// Each stream is judged by itself as well, so one node's key cannot fill a gap in another's stream.
type history []*stream

type historyKey struct{ spoolID, destination string }

func (v *verifier) judgeHistories() {
	streams := slices.SortedFunc(maps.Values(v.streams), func(a, b *stream) int {
		return cmp.Or(cmp.Compare(a.NodeID, b.NodeID), cmp.Compare(a.Destination, b.Destination),
			cmp.Compare(a.SpoolID, b.SpoolID), cmp.Compare(a.FirstSeq, b.FirstSeq), cmp.Compare(a.KeyID, b.KeyID))
	})
	var keys []historyKey
	histories := map[historyKey]history{}
	for _, st := range streams {
		key := historyKey{st.SpoolID, st.Destination}
		if histories[key] == nil {
			keys = append(keys, key)
		}
		histories[key] = append(histories[key], st)
	}
	for _, st := range streams {
		v.judgeOrder(st)
		v.judgeStart(st, histories)
		v.report.Streams = append(v.report.Streams, st.summary())
	}
	for _, key := range keys {
		v.judgeConflicts(histories[key])
	}
	v.judgeLastSeqs(keys, histories)
}

// judgeStart finds the holes in a stream, and between it and what it follows.
func (v *verifier) judgeStart(st *stream, histories map[historyKey]history) {
	// The seals of format 1 do not say what they follow, and then it is the earlier keys' streams.
	spoolID, first, end := st.SpoolID, uint64(math.MaxUint64), st.origin
	if f := st.follows; f != nil {
		spoolID, first, end = f.SpoolID, f.First, f.Last+1
	}
	var earlier history
	for _, other := range histories[historyKey{spoolID, st.Destination}] {
		if other != st && other.FirstSeq < end && other.origin < end {
			earlier = append(earlier, other)
		}
	}
	// A partial archive is whole from its oldest batch on.
	whole := !v.Partial || len(earlier) > 0
	// Each earlier stream answers for itself and for what it follows, which leaves what is after them.
	next := first
	if len(earlier) > 0 {
		next = earlier.lastSeq() + 1
	}
	if whole && next < end {
		p := merge(st.spans)[0].missing(next, end-1, st.NodeID)
		if spoolID == st.SpoolID {
			p.Detail += ", before its key was replaced"
		} else {
			p.Detail += " in spool " + spoolID + ", before that was copied"
		}
		v.add(p)
	}
	v.judgeGaps(st, whole)
}

func (h history) lastSeq() (last uint64) {
	for _, st := range h {
		last = max(last, st.LastSeq)
	}
	return last
}

// judgeLastSeqs finds the ends that were cut off.
func (v *verifier) judgeLastSeqs(keys []historyKey, histories map[historyKey]history) {
	copied, present := map[historyKey]bool{}, map[string]bool{}
	for _, st := range v.streams {
		copied[historyKey{st.CopiedFrom, st.Destination}], present[st.SpoolID] = true, true
	}
	for _, key := range keys {
		h, want := histories[key], v.LastSeqs[key.spoolID]
		if !copied[key] {
			want = max(want, v.LastSeqs[""])
		}
		if last := h.lastSeq(); last < want {
			p := span{}.missing(last+1, want, h[0].NodeID)
			p.Detail += fmt.Sprintf(": the batches of spool %s to %s end early", key.spoolID, key.destination)
			v.add(p)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(v.LastSeqs)) {
		if id != "" && !present[id] {
			v.add(Problem{Kind: Missing, Detail: "there is no batch of spool " + id})
		}
	}
}
