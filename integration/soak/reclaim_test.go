package soak

import (
	"math"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// The long form has a backlog of 2 GB.
func TestDrainingGivesTheDiskBackThoughItIsKilledMeanwhile(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	n := harness.NewNode(t, harness.Quick, "[spool]\ndir = 'spool'\nmax_size = '4GiB'", harness.K8sLog, r.Destination("siem"), "batch_size = 20").Fast()
	n.Format = events.Padded(20_000)
	for range harness.Rounds(3, 135) {
		n.Write(1000)
	}
	n.Once(3)
	if size := n.Status().BytesOnDisk; size < int64(n.Written)*15_000 {
		t.Fatalf("the backlog has only %d bytes", size)
	}
	accept := func(batches int) {
		r.Decide(func(p *harness.Post) int {
			p.Wire, p.Text = nil, nil // too much to keep
			for i := range p.Entries {
				p.Entries[i].Raw = ""
			}
			if batches--; batches < 0 {
				return harness.Hang
			}
			return http.StatusOK
		})
	}
	for range 5 {
		accept(20) // so that a late kill leaves a backlog for the next
		before := len(r.Posts())
		n.Start()
		r.AwaitPosts(before + 10)
		n.Kill()
	}
	accept(math.MaxInt)
	// The newest segment stays, and the first of these may fold the backlog's journal into it.
	for range 2 {
		n.Write(1)
		n.Once(0)
	}
	n.WantAll(r.Entries())
	files, _ := filepath.Glob(n.Path("spool/*.*"))
	if size := n.Status().BytesOnDisk; size > 256<<10 || len(files) > 3 {
		t.Errorf("%d bytes are left, in %v", size, files)
	}
}
