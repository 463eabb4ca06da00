package relaydest

import (
	"cmp"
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

// numbered returns the items that have a sequence number. They come first, in order.
func numbered(items []wire.Item) []wire.Item {
	return items[:sort.Search(len(items), func(i int) bool { return items[i].Seq == 0 })]
}

// exchange returns the earlier frames that had entries of b, and remembers the frames that b is now sent in.
func (u *unanswered) exchange(b *wire.Batch, frames []relay.Frame) (resends []relay.Resend) {
	u.mu.Lock()
	defer u.mu.Unlock()
	items := numbered(b.Items)
	indexOf := func(seq uint64) uint64 {
		i, _ := slices.BinarySearchFunc(items, seq, func(item wire.Item, seq uint64) int { return cmp.Compare(item.Seq, seq) })
		return uint64(i)
	}
	for _, f := range u.frames {
		if first, end := indexOf(f.first), indexOf(f.last+1); f.isOfSamePass(b) && first < end {
			resends = append(resends, relay.Resend{Of: f.digest, First: first, Count: end - first})
		}
	}
	for _, frame := range frames {
		count := min(frame.Count, len(items))
		isKnown := slices.ContainsFunc(u.frames, func(f sentFrame) bool { return f.digest == frame.Digest })
		if count > 0 && !isKnown {
			u.frames = append(u.frames, sentFrame{frame.Digest, b.SpoolID, b.Tag, items[0].Seq, items[count-1].Seq})
		}
		items = items[count:]
	}
	u.frames = u.frames[max(0, len(u.frames)-relay.Remembered):]
	return resends
}

// settle forgets the frames that end within b, which a hub has acknowledged.
func (u *unanswered) settle(b *wire.Batch) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.frames = slices.DeleteFunc(u.frames, func(f sentFrame) bool {
		items := numbered(b.Items)
		return f.isOfSamePass(b) && len(items) > 0 && f.last >= items[0].Seq && f.last <= items[len(items)-1].Seq
	})
}
