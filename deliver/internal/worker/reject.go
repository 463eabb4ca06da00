package worker

import (
	"errors"
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// reject keeps on disk the entries of a that the answer blames, and tells the plan.
func (w *Worker) reject(a *plan.Attempt, answer error) {
	set := w.rejects.NewSet(answer)
	var readErr error
	if a.Kind == plan.Notice {
		w.eachLoss(a, set.Add)
	}
	for i := 0; a.Kind == plan.Entries && i < len(a.Items) && readErr == nil; i++ {
		var e *entry.Entry
		w.reader.MoveTo(a.Items[i].Seq)
		if e, readErr = w.reader.Next(); readErr == nil {
			w.wants(e)
			set.Add(e, fmt.Sprintf("%s:%d", w.env.Spool.StreamOf(e.Seq).ID, e.Seq))
		}
	}
	count, losses, keepErr := set.Close()
	switch _, isGone := errors.AsType[*spool.Gap](readErr); {
	case isGone: // it has just been evicted, and is reported in its turn
	case readErr != nil || keepErr != nil:
		w.plan.Fail(time.Now(), fmt.Errorf("keep a rejected entry: %w", errors.Join(readErr, keepErr)))
	default:
		w.plan.Rejected(time.Now(), a, count, losses)
	}
}
