package soak

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
)

func TestAnIdleNodeSendsItsHeartbeatsOverOneConnection(t *testing.T) {
	if os.Getenv("SOAK") == "" {
		t.Skip("it waits for three heartbeats, a minute apart: set SOAK")
	}
	t.Parallel()
	const heartbeats, aDay, mostBytesADay = 2, 24 * 60, 1_500_000
	ca := harness.NewAuthority(t)
	r := harness.NewReceiver(t, ca.Server())
	destination, l := r.Behind("siem", link.Settings{RoundTrip: 600 * time.Millisecond})
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, strings.Replace(destination, "own_events = false", "ca_file = 'ca'", 1))
	n.Put("ca", ca.PEM)
	n.Start()
	r.AwaitPosts(2) // START and the first heartbeat, so that whole intervals follow
	before := l.Counts()
	for range heartbeats {
		r.AwaitMorePosts(1)
	}
	after := l.Counts()
	if after.Connections != 1 {
		t.Errorf("the node made %d connections", after.Connections)
	}
	if daily := (after.Bytes() - before.Bytes()) / heartbeats * aDay; daily > mostBytesADay {
		t.Errorf("a day would cost %d bytes, want at most %d", daily, mostBytesADay)
	}
}
