package listen

import (
	"context"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
)

// urgentFor is how long before a waiting post is turned away that the spool is told of it. Senders
// give up and drop, so from then on waiting for a slow destination would cost all the others.
const urgentFor = time.Second

// ticket is one post's places, and all its waiting.
type ticket struct {
	*handler
	turnEnds time.Time
	tiers    int // in which it has a place
}

// weigh takes the places that a post of that weight needs.
func (t *ticket) weigh(weight config.Size) error {
	for ; t.tiers < len(t.places) && weight > t.limits.tiers[t.tiers].above; t.tiers++ {
		place := t.places[t.tiers]
		select {
		case place <- struct{}{}:
			continue
		default:
		}
		ctx, done := t.await(t.turnEnds)
		select {
		case place <- struct{}{}:
			done()
		case <-ctx.Done():
			done()
			return errBusy
		}
	}
	return nil
}

func (t *ticket) release() {
	for _, place := range t.places[:t.tiers] {
		<-place
	}
}

func (t *ticket) commit(writer feed.Writer) error {
	if writer.Len() == 0 {
		return nil
	}
	ctx, done := t.await(time.Now().Add(t.limits.patience))
	defer done()
	if writer.Commit(ctx, nil) != nil {
		return errNoRoom
	}
	return nil
}

// await returns the context for a wait, and makes the source urgent near its end. So does the end of
// the post's turn, since a post of many short waits outlasts its sender too.
//
// It is not the request's context: that also ends when a sender closes its half and waits for the answer.
func (t *ticket) await(deadline time.Time) (_ context.Context, done func()) {
	ctx, cancel := context.WithDeadline(t.env.Grace, deadline)
	timer := time.AfterFunc(min(time.Until(deadline), time.Until(t.turnEnds))-urgentFor, func() {
		t.urgency.add(1)
		<-ctx.Done()
		t.urgency.add(-1)
	})
	return ctx, func() {
		timer.Stop()
		cancel()
	}
}

// urgency keeps the source urgent while any post is.
type urgency struct {
	set func(bool)

	mu    sync.Mutex
	posts int
}

func (u *urgency) add(posts int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.posts += posts
	u.set(u.posts > 0)
}
