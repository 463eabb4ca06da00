package hub

import (
	"slices"
	"testing"
	"testing/synctest"

	"github.com/auditfwd/auditfwd/internal/relay"
)

func TestANodeWaitsForOneFrameOfANoisyOneAndNotForAllItsRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &source{frames: make(chan *job), active: map[string]*requests{}}
		senders := append(slices.Repeat([]string{"noisy"}, 8), "quiet")
		for _, name := range senders {
			go func() {
				defer s.leave(name)
				_ = s.submit(&job{from: &sender{Header: relay.Header{NodeID: name}}, done: make(chan error, 1)}, s.enter(name))
			}()
			synctest.Wait()
		}
		var order []string
		for range senders {
			j := <-s.frames
			order = append(order, j.from.NodeID)
			j.done <- nil
			synctest.Wait()
		}
		if order[1] != "quiet" || len(s.active) > 0 {
			t.Errorf("the frames were committed as %v, and %d senders are still counted", order, len(s.active))
		}
	})
}
