package worker

import (
	"bytes"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// These bound a file of rejected entries, and so memory, and what a crash during a resend repeats.
	maxRunEntries, maxRunBytes = 250, 1 << 20
	// An entry of up to maxRunEntry bytes fits the room for rejected entries of the smallest spool.
	maxRunEntry = 32 << 10
)

// rejectedRun gathers the rejected entries of one answer, which may be thousands, into few files.
type rejectedRun struct {
	w       *Worker
	entries []cursor.Rejected
	bytes   int
}

// keep is a keeper. The entry is on disk only after flush.
func (r *rejectedRun) keep(e *entry.Entry, id string, answer error) (note string, err error) {
	size := len(e.Raw) + len(e.Subject) + len(e.Object) + len(e.Detail)
	if size > maxRunEntry || len(r.entries) == maxRunEntries || r.bytes+size > maxRunBytes {
		if err := r.flush(); err != nil {
			return "", err
		}
	}
	if size > maxRunEntry {
		return r.w.keep(e, id, answer)
	}
	note, own := answer.Error(), *e
	own.Raw, own.Subject, own.Object, own.Detail = bytes.Clone(e.Raw), bytes.Clone(e.Subject), bytes.Clone(e.Object), bytes.Clone(e.Detail)
	r.entries = append(r.entries, cursor.Rejected{Destination: r.w.Name, ID: id, Answer: note, Time: time.Now().UTC(), Entry: own})
	r.bytes += size
	return note, nil
}

func (r *rejectedRun) flush() error {
	err := r.w.env.Cursors.RejectAll(r.entries)
	if err == nil && len(r.entries) > 0 {
		r.w.noteRejection(r.entries[0].ID, r.entries[0].Answer)
	}
	r.entries, r.bytes = r.entries[:0], 0
	return err
}
