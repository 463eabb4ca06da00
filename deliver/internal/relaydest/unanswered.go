package relaydest

import (
	"slices"
	"sort"
	"sync"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/relay"
)

// unanswered is the frames that a hub may have committed without the node knowing. A hub knows an equal
// frame by its digest. But a batch that has shrunk or grown has other frames, and only the node can say
// which of their entries were in the earlier ones. It says so from memory alone: a node that is restored
// or rolled back may have other events under the same numbers.
type unanswered struct {
	mu     sync.Mutex
	frames []sentFrame
}

type sentFrame struct {
	digest       relay.Digest
	spoolID, tag string
	first, last  uint64
}

func (f *sentFrame) isOfSamePass(b *wire.Batch) bool { return f.spoolID == b.SpoolID && f.tag == b.Tag }

// numbered returns the sequence numbers of b. Entries that have none come last.
func numbered(b *wire.Batch) []uint64 {
	return b.Seqs[:sort.Search(len(b.Seqs), func(i int) bool { return b.Seqs[i] == 0 })]
}

// exchange returns the earlier frames that had entries of b, and remembers the frames that b is now sent in.
func (u *unanswered) exchange(b *wire.Batch, frames []relay.Frame) (resends []relay.Resend) {
	u.mu.Lock()
	defer u.mu.Unlock()
	seqs := numbered(b)
	indexOf := func(seq uint64) uint64 {
		i, _ := slices.BinarySearch(seqs, seq)
		return uint64(i)
	}
	for _, f := range u.frames {
		if first, end := indexOf(f.first), indexOf(f.last+1); f.isOfSamePass(b) && first < end {
			resends = append(resends, relay.Resend{Of: f.digest, First: first, Count: end - first})
		}
	}
	for _, frame := range frames {
		count := min(frame.Count, len(seqs))
		isKnown := slices.ContainsFunc(u.frames, func(f sentFrame) bool { return f.digest == frame.Digest })
		if count > 0 && !isKnown {
			u.frames = append(u.frames, sentFrame{frame.Digest, b.SpoolID, b.Tag, seqs[0], seqs[count-1]})
		}
		seqs = seqs[count:]
	}
	u.frames = u.frames[max(0, len(u.frames)-relay.Remembered):]
	return resends
}

// settle forgets the frames that end within b, which a hub has acknowledged.
func (u *unanswered) settle(b *wire.Batch) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.frames = slices.DeleteFunc(u.frames, func(f sentFrame) bool {
		seqs := numbered(b)
		return f.isOfSamePass(b) && len(seqs) > 0 && f.last >= seqs[0] && f.last <= seqs[len(seqs)-1]
	})
}
