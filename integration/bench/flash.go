package main

import (
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// flash gives the bytes that a batch writes for its cursor and name.
func flash() {
	fmt.Printf("in a backlog: %.0f bytes written a batch\n", flashInBacklog())
	each, batches := flashOnQuietNode()
	fmt.Printf("with an event every %s: %.0f bytes written a batch, over %d batches (a node that delivers, less one that is offline)\n",
		seldom, each, batches)
}

// flashInBacklog drains a spool, which writes no entries. The start-up's writes are included.
func flashInBacklog() float64 {
	l, n := newBacklogLoad(*count/5), newNode()
	fill(n, l, "4GiB")
	defer n.remove()
	r := newReceiver(l.marker, 0)
	defer r.Close()
	n.forward("4GiB", l.source(), r.controlPlane())
	r.awaitEvents(l.events)
	return n.proc("io", "write_bytes") / float64(r.batches.Load())
}

// flashOnQuietNode gives two nodes the same events, of which each is a batch. Both write the same
// commits, so the difference is what delivery writes.
func flashOnQuietNode() (each float64, batches int64) {
	online, offline := newReceiver("auditID", 0), newReceiver("auditID", 0)
	defer online.Close()
	offline.Close() // a failure that costs traffic would be saved
	start := func(r *receiver) (*node, func(int) int) {
		n := newNode()
		source, send := posted("k8s-webhook", events.Kubernetes, eventList)(n)
		return n.forward("1GiB", source, r.controlPlane()), send
	}
	delivering, sendToDelivering := start(online)
	defer delivering.remove()
	waiting, sendToWaiting := start(offline)
	defer waiting.remove()
	extraAfter := func(event int) float64 {
		sendToDelivering(event)
		sendToWaiting(event)
		time.Sleep(seldom)
		online.awaitEvents(event)
		return delivering.proc("io", "write_bytes") - waiting.proc("io", "write_bytes")
	}
	// The first event creates files, and the offline node records its one batch.
	first := extraAfter(1)
	firstBatches := online.batches.Load()
	var last float64
	for event := 2; event <= max(2, int(*trickle/seldom)); event++ {
		last = extraAfter(event)
	}
	batches = online.batches.Load() - firstBatches
	return (last - first) / float64(batches), batches
}
