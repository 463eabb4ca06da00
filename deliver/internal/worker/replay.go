package worker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/auditfwd/auditfwd/cursor"
)

var errStopped = errors.New("the forwarder is stopping")

// Rewind sends the entries after seq again.
func (w *Worker) Rewind(ctx context.Context, seq uint64) error {
	return w.command(ctx, func() error {
		if seq >= w.cursor.Seq {
			return nil
		}
		if err := w.hold.Rewind(seq); err != nil {
			return err
		}
		w.cursor.Rewind(seq)
		return nil
	})
}

// ResendRejected tries each rejected entry once more. Those that are refused again stay on disk.
func (w *Worker) ResendRejected(ctx context.Context) error {
	return w.command(ctx, func() error {
		w.storeResent()
		w.cursor.ResendRejected, w.resend = true, resend{}
		return nil
	})
}

// command runs change in the worker's goroutine, and returns once the cursor is saved.
func (w *Worker) command(ctx context.Context, change func() error) error {
	result := make(chan error, 1)
	run := func() {
		err := change()
		if err == nil {
			w.discard()
			w.limits, w.search = limits{}, search{}
			err = w.env.Cursors.Save(map[string]cursor.Cursor{w.Name: w.cursor})
			w.publish()
		}
		result <- err
	}
	select {
	case w.commands <- run:
		return <-result
	case <-w.done:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

// resend is the progress through a destination's rejected entries.
type resend struct {
	files []string // still to be tried; nil until they are listed
	// The entries of the first file are in untried or refused, or were delivered.
	untried, refused []cursor.Rejected
	delivered        bool
	// stillRefused counts those of all files so far.
	stillRefused uint64
}

// nextResent returns a batch of the next rejected entry that is to be tried again, or nil.
func (w *Worker) nextResent() *batch {
	for r := &w.resend; w.cursor.ResendRejected; {
		var err error
		if r.files == nil {
			r.files, err = cursor.ListRejected(w.env.Spool.Dir(), w.Name)
		}
		if len(r.untried) == 0 && len(r.files) > 0 {
			r.untried, err = cursor.ReadAllRejected(r.files[0])
		}
		if len(r.untried) > 0 {
			return w.resentBatch(r.untried[0])
		}
		if err != nil {
			w.log.Error("rejected entry cannot be read", "error", err)
		}
		w.finishResentFile()
	}
	return nil
}

func (w *Worker) resentBatch(r cursor.Rejected) *batch {
	b := w.single(resent, fmt.Sprintf("resent-%.6x", sha256.Sum256([]byte(r.ID))), cmp.Or(r.Entry.Seq, w.cursor.Seq+1))
	if id, _, _ := strings.Cut(r.ID, ":"); r.Entry.Seq != 0 && id != b.SpoolID {
		b.SpoolID, b.CopiedFrom, b.CopiedAt = id, "", 0 // a stream that the spool has forgotten
	}
	if r.Entry.Seq == 0 {
		b.add(&r.Entry, r.ID)
	} else {
		b.add(&r.Entry, "")
		b.First, b.Last = r.Entry.Seq, r.Entry.Seq
	}
	return b
}

// finishResent is done with the entry that nextResent gave.
func (w *Worker) finishResent(delivered bool) {
	r := &w.resend
	if !delivered {
		r.refused, r.stillRefused = append(r.refused, r.untried[0]), r.stillRefused+1
	}
	if r.untried, r.delivered = r.untried[1:], r.delivered || delivered; delivered && w.cursor.Rejected > 0 {
		w.cursor.Delivered++
		w.cursor.Rejected--
	}
	if len(r.untried) == 0 {
		w.finishResentFile()
	}
}

func (w *Worker) finishResentFile() {
	r := &w.resend
	w.storeResent()
	if w.dirty = true; len(r.files) > 1 {
		r.files = r.files[1:]
		return
	}
	// A batch of which some were dropped is kept whole, so the count went down for entries that were never in it.
	if r.stillRefused > w.cursor.Rejected {
		w.cursor.Delivered -= min(w.cursor.Delivered, r.stillRefused-w.cursor.Rejected)
		w.cursor.Rejected = r.stillRefused
	}
	w.cursor.ResendRejected, w.resend = false, resend{}
}

// storeResent lets go of the first file's entries, and leaves on disk only those that were not delivered.
func (w *Worker) storeResent() {
	r := &w.resend
	if r.delivered {
		err := w.env.Cursors.RejectAll(append(r.refused, r.untried...))
		if w.dirty = true; err == nil {
			err = w.env.Cursors.RemoveRejected(r.files[0])
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			w.log.Error("rejected entry was delivered, but cannot be removed", "error", err)
		}
	}
	r.untried, r.refused, r.delivered = nil, nil, false
}
