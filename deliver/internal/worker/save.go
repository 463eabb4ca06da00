package worker

import "github.com/auditfwd/auditfwd/cursor"

// save is one write of the cursor. Writes happen in order, beside the worker's goroutine.
type save struct {
	done chan struct{}
	err  error
}

func (s *save) wait() error {
	<-s.done
	return s.err
}

// save writes the cursor if it has changed, or always, and returns the write that holds it.
func (w *Worker) save(always bool) *save {
	if c, changed := w.plan.Checkpoint(); changed || always {
		return w.write(c)
	}
	return w.lastSave
}

// write goes on after an error, because on a full disk delivering is the only way to get space back.
func (w *Worker) write(c cursor.Cursor) *save {
	before, s := w.lastSave, &save{done: make(chan struct{})}
	w.lastSave = s
	go func() {
		defer close(s.done)
		wasWorking := before.wait() == nil
		s.err = w.env.Cursors.Save(map[string]cursor.Cursor{w.Name: c})
		if s.err != nil && wasWorking {
			w.log.logger.Error("cursor cannot be saved; delivery goes on, and a restart may repeat entries", "error", s.err)
		}
	}()
	return s
}
