package auditd

import (
	"context"
	"sync"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
)

// reportUrgency tells the spool, until stop is called, whenever waiting for it would soon cost
// events: while the queue is pressed, and once ctx has ended, since the last commit has little time.
// It has a goroutine of its own, because the queue's reader may wait for no lock of the spool's.
func reportUrgency(ctx context.Context, env *feed.Env, q *queue) (stop func()) {
	stopped := make(chan struct{})
	var reporter sync.WaitGroup
	reporter.Go(func() {
		for ended := ctx.Done(); ; {
			env.SetUrgent(q.pressed() || ctx.Err() != nil)
			select {
			case <-q.pressureChanged:
			case <-ended:
				ended = nil
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		reporter.Wait()
	}
}
