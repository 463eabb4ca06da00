package worker

import (
	"sync"

	"github.com/auditfwd/auditfwd/cursor"
)

// save writes the cursor if it has changed, or always.
func (w *Worker) save(always bool) {
	if c, changed := w.plan.Checkpoint(); changed || always {
		w.write(c)
	}
}

// write saves c after the writes before it, beside the worker's goroutine. Delivery goes on after an
// error, because on a full disk that is the only way to get space back.
//
// The spool may free entries only after that. Otherwise a crash could leave a cursor that is behind the
// spool's start, and no record of which entries between the two were filtered or relayed.
func (w *Worker) write(c cursor.Cursor) {
	awaitBefore, advanced := w.awaitSaved, c.Seq > w.savedSeq
	w.savedSeq = c.Seq
	w.awaitSaved = sync.OnceValue(func() error {
		wasWorking := awaitBefore() == nil
		err := w.env.Cursors.Save(map[string]cursor.Cursor{w.Name: c})
		if err != nil && wasWorking {
			w.log.logger.Error("cursor cannot be saved; delivery continues, and a restart may repeat entries", "error", err)
		}
		if advanced {
			w.hold.Advance(c.Seq)
		}
		return err
	})
	go w.awaitSaved() //nolint:errcheck // It is logged, and returned to whoever waits.
}
