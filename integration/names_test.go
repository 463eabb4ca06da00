package integration

import (
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// bodiesByKey fails the test if an Idempotency-Key came with two bodies.
func bodiesByKey(t *testing.T, r *harness.Receiver) map[string]string {
	t.Helper()
	bodies := map[string]string{}
	for _, p := range r.Posts() {
		key, body := p.Header.Get("Idempotency-Key"), string(p.Wire)
		if was, seen := bodies[key]; seen && was != body {
			t.Errorf("%s names two bodies", key)
		}
		bodies[key] = body
	}
	return bodies
}

func TestDestinationsOfOneServerNeverShareAKey(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog,
		r.Destination("full"), r.Destination("plexd"), "schema = 'plexd'", r.Destination("array"), "encoding = 'array'")
	n.Write(10)
	n.Once(0)
	if bodies := bodiesByKey(t, r); len(bodies) != 3 {
		t.Errorf("%d keys for three bodies", len(bodies))
	}
}

func TestABatchThatChangesBetweenAttemptsGetsAnotherKey(t *testing.T) {
	t.Parallel()
	// Without its cursor, a node cannot tell that the first body is the one which had the plain name.
	for name, c := range map[string]struct {
		loseCursors bool
		keys        int
	}{"resent": {false, 2}, "after the cursors were lost": {true, 3}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			r.AnswerBusy(http.StatusBadGateway)
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
			n.Write(10)
			n.Once(0)
			plain := n.Status().SpoolID + ":1-10"
			for _, schema := range []string{"full", "plexd", "full", "plexd"} {
				n.Configure(harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"), "schema = '"+schema+"'")
				n.Start()
				r.AwaitMorePosts(2)
				n.Kill()
				if c.loseCursors {
					files, _ := filepath.Glob(n.Path("spool/cursors*"))
					harness.Must(t, os.Remove(files[0]))
				}
			}
			if bodies := bodiesByKey(t, r); len(bodies) != c.keys || bodies[plain] != string(r.Posts()[0].Wire) {
				t.Errorf("of two bodies the first must be named %s, but the keys are %v", plain, slices.Collect(maps.Keys(bodies)))
			}
		})
	}
}
