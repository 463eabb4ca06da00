package relaydest

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"sync"

	"github.com/auditfwd/auditfwd/deliver/internal/durable"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/relay"
)

// unanswered is the frames that a hub may have committed without the node knowing. A hub knows an equal
// frame by its digest. But a batch that has shrunk has other frames, and only the node can say which of
// their entries were in the earlier ones.
//
// Batches shrink only after a failure, so that is when the list is saved for a later run.
type unanswered struct {
	path      string
	confirmed sync.Once

	mu            sync.Mutex
	frames, saved []sentFrame
}

type sentFrame struct {
	Digest  relay.Digest `json:"digest"`
	SpoolID string       `json:"spool_id"`
	Tag     string       `json:"tag"`
	First   uint64       `json:"first"`
	Last    uint64       `json:"last"`
	Count   int          `json:"count"`
}

func (f sentFrame) isOfSamePass(b *wire.Batch) bool { return f.SpoolID == b.SpoolID && f.Tag == b.Tag }

// hasGaps reports whether a filter left out a part of the frame's range. A later run's filter may not.
func (f sentFrame) hasGaps() bool { return f.Last-f.First+1 != uint64(f.Count) }

// loadUnanswered takes a file that is absent or damaged for an empty one, which can only cause repeats.
func loadUnanswered(dir, destination string) *unanswered {
	u := &unanswered{path: filepath.Join(dir, fmt.Sprintf("unanswered-%.8x", sha256.Sum256([]byte(destination))))}
	text, err := os.ReadFile(u.path)
	if err != nil || len(text) < sha256.Size {
		return u
	}
	if list := text[sha256.Size:]; sha256.Sum256(list) == [sha256.Size]byte(text) && json.Unmarshal(list, &u.saved) == nil {
		u.frames = slices.Clone(u.saved)
	}
	return u
}

// confirm forgets the saved frames that the first batch of a run shows the cursor not to know of. A spool
// that was restored without this file may have other events under their numbers.
func (u *unanswered) confirm(first *wire.Batch) (err error) {
	u.confirmed.Do(func() {
		u.mu.Lock()
		u.frames = slices.DeleteFunc(u.frames, func(f sentFrame) bool { return f.Last > first.Unsure })
		u.mu.Unlock()
		err = u.save()
	})
	return err
}

// save writes the list after its checksum, if it has changed. Frames that are settled later may stay in
// the file, since what it says of them is still true.
func (u *unanswered) save() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	frames := slices.DeleteFunc(slices.Clone(u.frames), sentFrame.hasGaps)
	if slices.Equal(frames, u.saved) {
		return nil
	}
	list, err := json.Marshal(frames)
	if err != nil {
		return err
	}
	sum := sha256.Sum256(list)
	if err := durable.WriteFile(u.path, slices.Concat(sum[:], list)); err != nil {
		return err
	}
	u.saved = frames
	return nil
}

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
		if first, end := indexOf(f.First), indexOf(f.Last+1); f.isOfSamePass(b) && first < end {
			resends = append(resends, relay.Resend{Of: f.Digest, First: first, Count: end - first})
		}
	}
	for _, frame := range frames {
		count := min(frame.Count, len(seqs))
		isKnown := slices.ContainsFunc(u.frames, func(f sentFrame) bool { return f.Digest == frame.Digest })
		if count > 0 && !isKnown {
			u.frames = append(u.frames, sentFrame{frame.Digest, b.SpoolID, b.Tag, seqs[0], seqs[count-1], count})
		}
		seqs = seqs[count:]
	}
	if len(u.frames) > relay.Remembered {
		// A batch that is halved again and again adds ever smaller frames, which must not displace its first ones.
		slices.SortStableFunc(u.frames, func(x, y sentFrame) int { return cmp.Compare(y.Count, x.Count) })
		u.frames = u.frames[:relay.Remembered]
	}
	return resends
}

// settle forgets the frames that end within b, which a hub has acknowledged, and those that the cursor has passed.
func (u *unanswered) settle(b *wire.Batch) {
	u.mu.Lock()
	defer u.mu.Unlock()
	seqs := numbered(b)
	u.frames = slices.DeleteFunc(u.frames, func(f sentFrame) bool {
		endsWithin := f.isOfSamePass(b) && len(seqs) > 0 && f.Last >= seqs[0] && f.Last <= seqs[len(seqs)-1]
		return endsWithin || f.Last <= b.Settled
	})
}
