package spool

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// commitOverhead is a generous count of the pages that a transaction writes beside its blocks: a
// new file's own, and copies of the tree and the free list.
const commitOverhead = 12 * boltfile.PageSize

// admit frees what was delivered, and takes from the queue the requests that there is room for,
// evicting if it may. It also returns when time alone may change that, if ever.
func (s *Spool) admit() (group []*request, again time.Time) {
	now := time.Now()
	checkpoint, epochAgain := s.dueCheckpoint(now)
	drop := s.release(now)
	if checkpoint != nil {
		s.freeSegments(drop)
		return []*request{checkpoint}, epochAgain
	}
	count, other := s.checkpointRoom()
	other += s.head.size
	if s.opts.OtherBytes != nil {
		other += s.opts.OtherBytes()
	}

	s.mu.Lock()
	s.chargeLocked(now)
	limit, again := s.evictionLimitLocked(now)
	floor := s.state.First
	size, stateSize := other+commitOverhead, s.stateSize
	if n := len(s.segments); n > 0 {
		size += s.segments[n-1].journalSize // it is on disk twice while it is folded
	}
	for _, r := range s.queue {
		count, size = count+r.count, size+r.footprint()
		if r.position != nil {
			stateSize += r.positionSize - s.committedPositionSize(r.source)
		}
		headGrowth := max(min(stateSize, maxHeadSize)-s.head.size, 0)
		needFloor, needDrop := s.roomLocked(count, size+max(stateSize, r.positionSize)+headGrowth)
		if needFloor > limit && len(group) == 0 {
			again = earlier(again, s.blameLocked(needFloor, now))
		}
		if needFloor > limit || len(group) > 0 && s.exceedsOneCommit(count, size-other) {
			break
		}
		group, floor, drop = append(group, r), needFloor, max(drop, needDrop)
	}
	s.queue = slices.Delete(s.queue, 0, len(group))
	if full := len(group) == 0 && len(s.queue) > 0; full != s.full {
		s.full = full
		s.announceLocked()
	}
	if !s.full {
		again = time.Time{}
	}
	if s.opts.KeepDelivered > 0 && len(s.segments) > 0 && s.segments[0].delivered && s.state.First < s.endLocked(0) {
		again = earlier(again, s.segments[0].since.Add(s.opts.KeepDelivered))
	}
	evicted := s.raiseLocked(floor)
	s.mu.Unlock()

	s.noteEvictions(evicted)
	s.freeSegments(drop)
	return group, earlier(again, epochAgain)
}

// footprint allows a page for each block's rounding. The pages of a transaction are more than a
// journal's step.
func (r *request) footprint() int64 { return r.size + int64(len(r.blocks)+1)*boltfile.PageSize }

func (s *Spool) exceedsOneCommit(count uint64, size int64) bool {
	return size > s.opts.SegmentSize+commitOverhead || s.opts.MaxEntries > 0 && count > s.opts.MaxEntries
}

// roomLocked returns how far the spool's start must rise, and how many segments must go, for a
// commit of count entries and size bytes to stay under the cap.
func (s *Spool) roomLocked(count uint64, size int64) (floor uint64, drop int) {
	floor = s.state.First
	if after := s.state.Next + count; s.opts.MaxEntries > 0 && after > s.opts.MaxEntries {
		floor = max(floor, min(after-s.opts.MaxEntries, s.state.Next))
	}
	for size += s.bytes + s.asideBytes; s.opts.MaxSize > 0 && size > s.opts.MaxSize && drop < len(s.segments); drop++ {
		size -= s.segments[drop].size
		floor = max(floor, s.endLocked(drop))
	}
	return floor, drop
}

// release raises the spool's start past what every destination has and need not be kept. It returns
// the number of segments that hold nothing any more, never counting the newest.
func (s *Spool) release(now time.Time) (drop int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	floor := s.deliveredLocked()
	if s.opts.KeepDelivered > 0 {
		floor = s.expiredLocked(floor, now)
	}
	s.raiseLocked(floor)
	for drop+1 < len(s.segments) && s.endLocked(drop) <= s.state.First {
		drop++
	}
	return drop
}

// expiredLocked returns the end of the segments that have been wholly delivered for KeepDelivered.
// The file's modification time remembers across restarts when that began.
func (s *Spool) expiredLocked(delivered uint64, now time.Time) (floor uint64) {
	expired := true
	for i, g := range s.segments {
		if s.endLocked(i) > delivered {
			break
		}
		if !g.delivered && s.endLocked(i) > s.deliveredAtStartLocked() {
			g.since = now
			if i+1 < len(s.segments) || s.active == nil {
				_ = os.Chtimes(s.path(g.name()), now, now)
			}
		}
		g.delivered = true
		if expired = expired && now.Sub(g.since) >= s.opts.KeepDelivered; expired {
			floor = s.endLocked(i)
		}
	}
	return floor
}

// raiseLocked moves the spool's start up to floor, and returns how many entries that took from a
// configured destination that lacked them.
func (s *Spool) raiseLocked(floor uint64) (evicted uint64) {
	if floor <= s.state.First {
		return 0
	}
	evicted = floor - min(floor, max(s.state.First, s.neededLocked()))
	s.state.First = floor
	s.announceLocked()
	return evicted
}

// freeForFullDisk treats a full disk as the cap, and reports whether it gave any space back.
func (s *Spool) freeForFullDisk() bool {
	s.mu.Lock()
	now := time.Now()
	limit, _ := s.evictionLimitLocked(now)
	if len(s.segments) == 0 || s.endLocked(0) > limit {
		if len(s.segments) > 0 {
			s.blameLocked(s.endLocked(0), now) // the commit's retry looks again
		}
		s.mu.Unlock()
		return false
	}
	evicted := s.raiseLocked(s.endLocked(0))
	s.mu.Unlock()
	s.noteEvictions(evicted)
	return s.freeSegments(1) > 0
}

// freeSegments unlinks the n oldest segments, which lie below the spool's start, and returns how
// many went.
func (s *Spool) freeSegments(n int) (freed int) {
	if n == 0 {
		return 0
	}
	// Without a durable start, the files would count as damage after a crash. The newest segment has
	// the positions, so it goes only if the head has them too. A disk that is too full even for the
	// head, as one that copies on write can be, must still be given space back.
	if err := s.head.write(s.snapshot(), s.id, true); errors.Is(err, errPositionsNotInHead) || isDiskFull(err) {
		n = min(n, len(s.segments)-1)
	} else if err != nil {
		return 0
	}
	if n == len(s.segments) {
		s.finishSegment()
	}
	for ; freed < n; freed++ {
		g := s.segments[0]
		if err := s.removeSegment(g); err != nil {
			s.faultLog.Do(func() { s.opts.Logger.Error("spool segment cannot be removed", "error", err) })
			break
		}
		s.mu.Lock()
		if s.segments, s.bytes = s.segments[1:], s.bytes-g.size; len(s.segments) == 0 {
			s.pieces = nil
		}
		s.mu.Unlock()
	}
	return freed
}

// removeSegment takes the journal first, which alone would be a sign of damage.
func (s *Spool) removeSegment(g *segment) error {
	if g.journalSize > 0 {
		if err := remove(s.path(g.journalName())); err != nil {
			return err
		}
	}
	return remove(s.path(g.name()))
}

func remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// noteEvictions logs the first eviction at once, and then sums them, so that an outage does not
// flood the log.
func (s *Spool) noteEvictions(count uint64) {
	if s.unloggedDrop += count; count > 0 {
		s.evictionLog.Do(s.logEvictions)
	}
}

func (s *Spool) logEvictions() {
	if s.unloggedDrop > 0 {
		s.opts.Logger.Warn("buffer overflow, dropping entries", "dropped", s.unloggedDrop, "max_entries", s.opts.MaxEntries, "max_size", s.opts.MaxSize,
			"remedy", "the spool has reached its cap or filled its disk; set a larger max_size in [spool], and check the destinations with auditfwd doctor")
		s.unloggedDrop = 0
	}
}

// earlier returns the earlier of two times, of which a zero one is never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// committedPositionSize packs only the position that an earlier run left, since a commit brings its own size.
func (s *Spool) committedPositionSize(source string) int64 {
	if _, known := s.positionSizes[source]; !known {
		s.positionSizes[source] = packedSize(s.state.Positions[source])
	}
	return s.positionSizes[source]
}
