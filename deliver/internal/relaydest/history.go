package relaydest

import (
	"net/http"
	"sync"

	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/internal/relay"
)

// maxPause is the most requests that go alone after a hub lacked the history.
const maxPause = 256

// history is the node's copy of what its hub remembers of its small frames.
type history struct {
	mu     sync.Mutex
	shared relay.History
	// pause requests go alone. It doubles while hubs keep lacking the history, as behind a balancer that
	// picks one for each request, since each miss sends a frame twice.
	pause, nextPause int
}

// post sends a small frame as the next of the history if it can, and else alone.
func (h *history) post(frame relay.Frame, post func(...relay.Frame) (*transport.Answer, error)) (*transport.Answer, error) {
	if !h.mu.TryLock() {
		return postAlone(frame, post)
	}
	defer h.mu.Unlock()
	if h.pause > 0 {
		h.pause--
		return postAlone(frame, post)
	}
	for {
		linked, next, err := h.shared.Link(frame)
		if err != nil {
			return nil, err
		}
		h.shared = relay.History{} // until it is known what the hub has
		answer, err := post(linked)
		isMiss := err == nil && answer.Status == http.StatusPreconditionFailed && linked.Linkage == relay.Continues
		if isMiss {
			h.pause, h.nextPause = h.nextPause, min(2*h.nextPause+1, maxPause)
			continue
		}
		if err == nil && answer.OK() {
			h.shared = next
			if linked.Linkage == relay.Continues {
				h.nextPause = max(h.nextPause-1, 0)
			}
		}
		return answer, err
	}
}

// postAlone compresses a frame as well as the start of a history, and has the hub keep nothing of it.
func postAlone(frame relay.Frame, post func(...relay.Frame) (*transport.Answer, error)) (*transport.Answer, error) {
	frame, _, err := relay.History{}.Link(frame)
	if err != nil {
		return nil, err
	}
	frame.Linkage = relay.Alone
	return post(frame)
}
