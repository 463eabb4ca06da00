package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestARefusalThatOutlastsTheHeartbeatIntervalStillLeadsOn(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusRequestEntityTooLarge, http.StatusBadRequest} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			r.Decide(func(p *harness.Post) int {
				if slices.ContainsFunc(p.Entries, func(e oracle.Entry) bool { return e.Number() == 1 }) {
					time.Sleep(1100 * time.Millisecond)
					return status
				}
				return http.StatusOK
			})
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, withHeartbeats(r, "siem"))
			n.Write(2)
			n.Start()
			awaitEvent(t, r, 2)
		})
	}
}

func TestTimeoutsThatTheOtherSideReportsShrinkBatches(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusRequestTimeout, http.StatusGatewayTimeout} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			r.Decide(func(p *harness.Post) int {
				if len(p.Entries) > 30 {
					return status
				}
				return http.StatusOK
			})
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
			n.Write(50)
			n.Start()
			awaitEvent(t, r, 50)
			n.Stop()
			n.WantOnce(r.Entries())
		})
	}
}

func TestHeartbeatsOfTwoDestinationsToOneServerShareNoKey(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, withHeartbeats(r, "one"), withHeartbeats(r, "two"))
	n.Start()
	r.AwaitPosts(8)
	n.Stop()
	bodies := map[string][]byte{}
	for _, p := range r.Posts() {
		key := p.Header.Get("Idempotency-Key")
		if other, used := bodies[key]; used && !bytes.Equal(other, p.Wire) {
			t.Errorf("%s has two bodies", key)
		}
		bodies[key] = p.Wire
	}
}
