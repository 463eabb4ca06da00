package spool

import (
	"cmp"
	"slices"
)

const (
	// maxLead is how many bytes may be committed with no answer from a destination that keeps up.
	maxLead = 4 << 20
	// maxQuickBytes bounds what is packed loosely when an outage begins.
	maxQuickBytes = 128 << 20
)

func (s *Spool) blockSize(how codec) int {
	if how == quick {
		return int(min(s.opts.SegmentSize, quickBlockSize))
	}
	return int(min(s.opts.SegmentSize, denseBlockSize))
}

// chooseCodec returns quick if a block that is committed now will soon be freed: every destination is
// taking entries, and the backlog is small beside the cap.
func (s *Spool) chooseCodec() codec {
	s.mu.Lock()
	defer s.mu.Unlock()
	lags := func(h *Hold) bool { return h.orphan || s.committed-h.committed > maxLead }
	if len(s.holds) == 0 || s.opts.KeepDelivered > 0 || slices.ContainsFunc(s.holds, lags) ||
		s.bytes > cmp.Or(min(s.opts.MaxSize/8, maxQuickBytes), maxQuickBytes) {
		return dense
	}
	return quick
}
