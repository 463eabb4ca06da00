package reconcile

import (
	"cmp"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/internal/health"
)

// record is all that is kept of a copy of an entry.
type record struct {
	seq      uint64
	observed int64 // in Unix nanoseconds
	content  content
}

func (r record) time() time.Time { return time.Unix(0, r.observed).UTC() }

// isOtherEvent allows for a store that keeps milliseconds, and for OTLP stores that keep only the event's time.
func (r record) isOtherEvent(other record) bool {
	return r.observed/1e6 != other.observed/1e6 && !r.content.isReshaped() && !other.content.isReshaped()
}

func compareRecords(a, b record) int {
	if a.seq != b.seq {
		return cmp.Compare(a.seq, b.seq)
	}
	return cmp.Or(cmp.Compare(a.observed, b.observed), cmp.Compare(a.content, b.content))
}

// addToSet appends item. Before the slice grows its repeats are dropped, and it then grows by
// little, so that memory follows the number of distinct items closely.
func addToSet[T comparable](set []T, item T, compare func(a, b T) int) []T {
	if len(set) == cap(set) {
		if set = sortSet(set, compare); len(set) >= cap(set)-cap(set)/8 {
			set = append(make([]T, 0, len(set)+len(set)/4+8), set...)
		}
	}
	return append(set, item)
}

func sortSet[T comparable](set []T, compare func(a, b T) int) []T {
	slices.SortFunc(set, compare)
	return slices.Compact(set)
}

// stream is what has been read of one spool id.
type stream struct {
	id string
	// names are the node ids that it came under, and nodeID the one that was heard last.
	names                 []string
	nodeID                string
	firstHeard, lastHeard time.Time

	records []record
	// ahead has the copies that were sent ahead of their turn, until the stream is judged.
	ahead []record
	// copies counts the entries of the judged period, with their repeats.
	copies uint64

	statements []statement
	// passes numbers the passes that statements belong to, from 1.
	passes map[pass]uint32
	// destinations are those that heartbeats and seals named.
	destinations []string

	// origin is the first entry that the destination was owed, if anything says so, and originTime
	// when the destination was added.
	origin     uint64
	originTime time.Time
	copiedFrom string
	copiedAt   uint64
	// reach is the last entry that an account or a notice has passed, at the latest by reachTime.
	reach     uint64
	reachTime time.Time

	notices map[noticeKey]notice
	runs    map[string]*run
	// pending is what the last heartbeat said was still in the spool, at beatTime.
	pending  uint64
	beatTime time.Time
	// afterIdle is the first entry to follow a heartbeat, from Since on, that had nothing left to send.
	afterIdle uint64
	// firstIdle and lastIdle are the times of the first and the last such heartbeat.
	firstIdle, lastIdle time.Time
	// maxInFlight is as the last heartbeat gave it, and sources as the last before Until did, at sourcesTime.
	maxInFlight int
	sources     []health.Source
	sourcesTime time.Time
	// hubFiltered is what a hub's destination left out.
	hubFiltered []interval
}

func (r *Reconciler) stream(id []byte) *stream {
	s := r.streams[string(id)]
	if s == nil {
		s = &stream{id: string(id)}
		r.streams[s.id] = s
	}
	return s
}

func (r *Reconciler) take(d *documents.Document) {
	if r.checker != nil {
		r.checker.AddDocument(d)
	}
	s := r.stream(d.SpoolID)
	s.hear(d.NodeID, d.ObservedAt.UTC())
	if d.Seq != 0 {
		set := &s.records
		if d.Ahead {
			set = &s.ahead
		}
		*set = addToSet(*set, record{d.Seq, d.ObservedAt.UnixNano(), contentOf(d)}, compareRecords)
		if r.options.includes(d.ObservedAt) {
			s.copies++
		}
	}
	if d.IsOwn() {
		r.takeOwn(s, d)
	}
}

// mergeAhead adds to the records the urgent copies whose turn has come, and leaves the others in ahead.
// Those say nothing about the entries before them, which may still be in the node's spool.
func (s *stream) mergeAhead() {
	reach := s.reach
	for _, r := range s.records {
		reach = max(reach, r.seq)
	}
	s.ahead = sortSet(s.ahead, compareRecords)
	for len(s.ahead) > 0 && s.ahead[0].seq <= reach+1 {
		reach = max(reach, s.ahead[0].seq)
		s.records, s.ahead = append(s.records, s.ahead[0]), s.ahead[1:]
	}
	s.ahead = slices.CompactFunc(s.ahead, func(a, b record) bool { return a.seq == b.seq })
}

// holdBackInFlight moves to ahead the records that have overtaken a batch which may still be under way.
// That is so if no account has passed the gaps yet, and they are fewer than the batches allowed at once.
func (s *stream) holdBackInFlight() (found bool) {
	var gaps []int
	next := s.reach + 1
	for i := s.indexOf(next); i < len(s.records) && len(gaps) < s.maxInFlight; i++ {
		if s.records[i].seq != next {
			gaps = append(gaps, i)
		}
		next = s.records[i].seq + 1
	}
	if found = len(gaps) > 0 && len(gaps) < s.maxInFlight; found {
		s.ahead, s.records = append(s.ahead, s.records[gaps[0]:]...), s.records[:gaps[0]]
	}
	return found
}

// maxNames bounds a list of names that input could make as long as it likes.
const maxNames = 8

func addName(names []string, name string) []string {
	if len(names) == maxNames || slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

func (s *stream) hear(nodeID []byte, at time.Time) {
	if s.names == nil || string(nodeID) != s.nodeID {
		name := string(nodeID)
		if s.names = addName(s.names, name); cmp.Or(at.Compare(s.lastHeard), cmp.Compare(name, s.nodeID)) > 0 {
			s.nodeID = name
		}
	}
	s.firstHeard, s.lastHeard = earliest(s.firstHeard, at), latest(s.lastHeard, at)
}

func (s *stream) beginsAt(seq uint64) {
	if seq != 0 && (s.origin == 0 || seq < s.origin) {
		s.origin = seq
	}
}

func (s *stream) reaches(seq uint64, at time.Time) {
	if seq > s.reach || seq == s.reach && at.Before(s.reachTime) {
		s.reach, s.reachTime = seq, at
	}
}

// earliest takes a zero time for one that is not known.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
