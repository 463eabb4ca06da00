package rejects

import (
	"bytes"
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// These bound a file of rejected entries, and so memory, and what a crash during a resend repeats.
	maxFileEntries, maxFileBytes = 250, 1 << 20
	// An entry of up to maxShared bytes fits the room for rejected entries of the smallest spool.
	maxShared = 32 << 10
	// maxPartNote bounds each note about a batch that was taken in part, since the cursor holds them all.
	maxPartNote = 200
)

// Set gathers the entries that one answer rejects, which may be thousands, into few files.
type Set struct {
	store   *Store
	answer  error
	partial *wire.Partial // nil if the answer is about all entries

	offered, count int
	losses         []entry.Loss
	file           []cursor.Rejected
	bytes          int
	err            error
}

// NewSet returns the set for an answer. Each entry of its batch is then added, in order.
func (s *Store) NewSet(answer error) *Set {
	partial, _ := errors.AsType[*wire.Partial](answer)
	return &Set{store: s, answer: answer, partial: partial}
}

func (s *Set) dropsSome() bool { return s.partial != nil && s.partial.Dropped > 0 }

// Add keeps e if the destination may lack it.
func (s *Set) Add(e *entry.Entry, id string) {
	note := s.answer.Error()
	s.offered++
	if s.partial != nil && !s.dropsSome() {
		failure := s.partial.Entries[s.offered-1]
		if failure == nil {
			return
		}
		note = failure.Error()
	}
	s.count++
	note = s.keep(cursor.Rejected{Destination: s.store.destination, ID: id, Answer: note, Time: time.Now().UTC(), Entry: *e})
	if s.partial != nil {
		note = strings.ToValidUTF8(note[:min(len(note), maxPartNote)], "")
	}
	loss := entry.Loss{Reason: entry.Rejected, Count: new(uint64(1)), FirstSeq: e.Seq, LastSeq: e.Seq, OutageStart: e.ObservedAt, OutageEnd: e.ObservedAt, Note: note}
	switch last := len(s.losses) - 1; {
	case e.IsLoss() && !s.dropsSome(): // a refused notice begets no other
	case last >= 0 && (s.dropsSome() || s.losses[last].LastSeq+1 == e.Seq):
		loss.Note = s.losses[last].Note
		s.losses[last].Merge(loss)
	default:
		s.losses = append(s.losses, loss)
	}
	if e.Origin.IsRelayed() && !e.IsLoss() && !s.dropsSome() {
		// A receiver knows the entry only by its own node's number.
		last := &s.losses[len(s.losses)-1]
		last.Relayed = new(entry.AddRelayed(*cmp.Or(last.Relayed, new([]entry.Relayed)), &e.Origin))
	}
}

// keep returns what to tell a person about r. A large entry gets a file of its own.
func (s *Set) keep(r cursor.Rejected) (note string) {
	e := &r.Entry
	size := len(e.Raw) + len(e.Subject) + len(e.Object) + len(e.Detail)
	if size > maxShared || len(s.file) == maxFileEntries || s.bytes+size > maxFileBytes {
		s.flush()
	}
	if size <= maxShared {
		e.Raw, e.Subject = bytes.Clone(e.Raw), bytes.Clone(e.Subject)
		e.Object, e.Detail = bytes.Clone(e.Object), bytes.Clone(e.Detail)
		s.file, s.bytes = append(s.file, r), s.bytes+size
		return r.Answer
	}
	err := s.store.cursors.Reject(r)
	if errors.Is(err, cursor.ErrTooLarge) {
		r.Answer, err = r.Answer+"; not kept: "+err.Error(), nil
	}
	s.note(r, err)
	return r.Answer
}

func (s *Set) flush() {
	if len(s.file) > 0 {
		s.note(s.file[0], s.store.cursors.RejectAll(s.file))
	}
	s.file, s.bytes = s.file[:0], 0
}

func (s *Set) note(r cursor.Rejected, err error) {
	if err != nil {
		s.err = err
		return
	}
	s.store.rejectionLog.Do(func() {
		s.store.logger.Warn(`entry rejected; see "auditfwd spool dump --rejected"`, "id", r.ID, "error", r.Answer)
	})
}

// Close returns, once the entries are on disk, how many the destination lacks and the losses to tell it of.
func (s *Set) Close() (count int, losses []entry.Loss, err error) {
	s.flush()
	if s.dropsSome() && len(s.losses) > 0 {
		s.count = min(s.count, s.partial.Dropped)
		all := &s.losses[0]
		all.Count, all.Unconfirmed = new(uint64(s.count)), all.LastSeq-all.FirstSeq+1
	}
	return s.count, s.losses, s.err
}
