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
func (w *Worker) write(c cursor.Cursor) {
	awaitBefore := w.awaitSaved
	w.awaitSaved = sync.OnceValue(func() error {
		wasWorking := awaitBefore() == nil
		err := w.env.Cursors.Save(map[string]cursor.Cursor{w.Name: c})
		if err != nil && wasWorking {
			w.log.logger.Error("cursor cannot be saved; delivery continues, and a restart may repeat entries", "error", err)
		}
		return err
	})
	go w.awaitSaved() //nolint:errcheck // It is logged, and returned to whoever waits.
}
