package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// matches measures a pattern with many idle logs, while new ones come and go as a node's pods do.
func matches() {
	const (
		idle      = 5000
		perSecond = 50
		lifetime  = 5 * time.Second
		duration  = 20 * time.Second
	)
	n := newNode()
	defer n.remove()
	written := 0
	pod := func(number int) string { return n.path(fmt.Sprint("pods/pod-", number)) }
	addPod := func() {
		written++
		check(os.MkdirAll(pod(written), 0o700))
		check(os.WriteFile(filepath.Join(pod(written), "0.log"), events.Kubernetes(nil, written), 0o600))
	}
	awaitSpooled := func() { await("every event", func() bool { return n.status().LastSeq >= uint64(written) }) }
	measure := func(name string, work func()) {
		began, cpu := time.Now(), n.cpu()
		work()
		share := (n.cpu() - cpu) / time.Since(began).Seconds()
		fmt.Printf("%-40s %5.1f%% of a core %6.1f MiB peak\n", name, 100*share, n.proc("status", "VmHWM")/1024)
	}
	for range idle {
		addPod()
	}
	n.forward("1GiB", "[[source]]\ntype = 'k8s-log'\npath = 'pods/*/0.log'")
	awaitSpooled()
	measure(fmt.Sprint(idle, " idle matches"), func() { time.Sleep(duration / 2) })
	measure(fmt.Sprint("and ", perSecond, " new ones a second"), func() {
		began := time.Now()
		for i := range int(duration.Seconds()) * perSecond {
			time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / perSecond)))
			addPod()
			if oldest := written - int(lifetime.Seconds())*perSecond; oldest > idle {
				check(os.RemoveAll(pod(oldest)))
			}
		}
	})
	awaitSpooled()
	fmt.Printf("%d entries for %d events\n", n.status().LastSeq, written)
}
