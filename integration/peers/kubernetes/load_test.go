package kubernetes

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
)

const configMaps = "/api/v1/namespaces/default/configmaps"

// load is clients that create ConfigMaps. With their bodies in the log, a hundred fill a file.
type load struct {
	t    *testing.T
	stop func()

	mu       sync.Mutex
	answered []string
}

func startLoad(t *testing.T, c *cluster.Cluster) *load {
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	l := &load{t: t, stop: func() { cancel(); clients.Wait() }}
	t.Cleanup(l.stop)
	for client := range 3 {
		body := fmt.Sprintf(`{"metadata":{"generateName":"prices-"},"data":{"list":%q}}`, events.Noise(client, 4000))
		clients.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
				if answer := c.Do(http.MethodPost, configMaps, body); answer.Status == http.StatusCreated {
					l.mu.Lock()
					l.answered = append(l.answered, answer.AuditID)
					l.mu.Unlock()
				}
			}
		})
	}
	return l
}

// ids returns the audit ids of the requests that have succeeded.
func (l *load) ids() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.answered)
}

// await waits for more requests to succeed. Tests are paced by it, and not by the clock, so that they
// do as much on a busy machine as on an idle one.
func (l *load) await(more int) {
	l.t.Helper()
	want := len(l.ids()) + more
	harness.Await(l.t, fmt.Sprint(more, " more requests"), func() bool { return len(l.ids()) >= want })
}
