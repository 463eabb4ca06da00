package spool

import (
	"cmp"
	"slices"
	"time"
)

const (
	// maxLead is how many bytes may be committed with no answer from a destination that keeps up.
	maxLead = 4 << 20
	// maxWait is how long its backlog may take, at the rate of its answers. With up to smallBacklog entries
	// pending it has caught up, and that rate says only how fast they come.
	maxWait      = 5 * time.Second
	smallBacklog = 1000
	// maxQuickBytes bounds the size of a spool to which quick blocks are still added.
	maxQuickBytes = 128 << 20
)

// pace is what a destination's answers say about how long a new block would wait for it.
type pace struct {
	// committed is what the spool's was at the last answer.
	committed int64
	// The destination fell behind at this time and cursor. The time is zero while it has caught up.
	behindSince time.Time
	behindFrom  uint64
	slow        bool
	// failing means that an attempt has failed since the last answer.
	failing bool
}

// advance notes an answer. The rate is that since the destination fell behind, so one late answer matters little.
func (p *pace) advance(cursor, next uint64, committed int64) {
	switch {
	case next <= cursor+1+smallBacklog:
		*p = pace{}
	case p.behindSince.IsZero() || cursor <= p.behindFrom:
		p.behindSince, p.behindFrom = time.Now(), cursor
	default:
		rate := float64(cursor-p.behindFrom) / time.Since(p.behindSince).Seconds()
		p.slow = float64(next-1-cursor) > rate*maxWait.Seconds()
	}
	p.committed, p.failing = committed, false
}

func (p *pace) lags(committed int64) bool {
	return p.failing || p.slow || committed-p.committed > maxLead
}

func (s *Spool) blockSize(how codec) int {
	if how == quick {
		return int(min(s.opts.SegmentSize, quickBlockSize))
	}
	return int(min(s.opts.SegmentSize, denseBlockSize))
}

// chooseCodec returns quick if a block that is committed now will soon be freed: every destination
// keeps up, and the backlog is small beside the cap.
func (s *Spool) chooseCodec() codec {
	s.mu.Lock()
	defer s.mu.Unlock()
	lags := func(h *Hold) bool { return h.orphan || h.pace.lags(s.committed) }
	if len(s.holds) == 0 || s.opts.KeepDelivered > 0 || slices.ContainsFunc(s.holds, lags) ||
		s.bytes > cmp.Or(min(s.opts.MaxSize/8, maxQuickBytes), maxQuickBytes) {
		return dense
	}
	return quick
}
