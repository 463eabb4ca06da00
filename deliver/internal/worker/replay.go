package worker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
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
		w.cursor.ResendRejected, w.resend = true, nil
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

// nextResent returns a batch of the next rejected entry that is to be tried again, or nil.
func (w *Worker) nextResent() *batch {
	for w.cursor.ResendRejected {
		var r cursor.Rejected
		var err error
		if w.resend == nil {
			w.resend, err = cursor.ListRejected(w.env.Spool.Dir(), w.Name)
		}
		if len(w.resend) > 0 {
			if r, err = cursor.ReadRejected(w.resend[0]); err == nil {
				return w.resentBatch(r)
			}
		}
		if err != nil {
			w.log.Error("rejected entry cannot be read", "error", err)
		}
		w.finishResent(false)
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

func (w *Worker) finishResent(delivered bool) {
	if delivered {
		w.cursor.Delivered++
		w.cursor.Rejected -= min(w.cursor.Rejected, 1)
		if err := w.env.Cursors.RemoveRejected(w.resend[0]); err != nil {
			w.log.Error("rejected entry was delivered, but cannot be removed", "error", err)
		}
	}
	if w.dirty = true; len(w.resend) > 1 {
		w.resend = w.resend[1:]
	} else {
		w.cursor.ResendRejected, w.resend = false, nil
	}
}
