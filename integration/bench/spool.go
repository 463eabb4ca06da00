package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// impatient keeps the waits for a partial batch, and for a destination to be down, out of the figures.
const impatient = "[audit_fwd]\ncollect_interval = '1s'\nreport_interval = '1s'"

// fill spools a log while the control plane is away.
func fill(n *node, l load, maxSize string) sample {
	r := newReceiver(l.marker, 0)
	defer r.Close()
	r.away.Store(true)
	l.warm()
	n.forward(maxSize, impatient, l.source(), r.controlPlane())
	// The last entries wait for others to share their commit, which is no cost of the filling.
	var progress uint64
	var reached time.Time
	await("the backlog", func() bool {
		last := n.status().LastSeq
		if last > progress && (last < uint64(l.events) || reached.IsZero()) {
			progress, reached = last, time.Now()
		}
		return last == uint64(l.events)
	})
	s := n.stop(l.events, reached)
	s.seconds *= float64(l.events) / float64(progress)
	return s
}

// drain delivers a spool that is not in the page cache.
func drain(n *node, l load, delay time.Duration, keys string) sample {
	r := newReceiver(l.marker, delay)
	defer r.Close()
	n.chill()
	n.forward("4GiB", impatient, l.source(), r.controlPlane(), keys)
	return n.stop(l.events, r.awaitEvents(l.events))
}

// density gives the size of a backlog that arrived in bulk: in an outage, and behind a slow link.
func density() {
	eachKubernetesLoad(func(l load) {
		report := func(name string, status auditfwd.Status) {
			each := float64(status.BytesOnDisk) / float64(status.Entries)
			fmt.Printf("%s: %d MiB of spool, %.1f× smaller than the log, %.0f bytes an event\n",
				name, status.BytesOnDisk>>20, float64(l.size)/float64(l.events)/each, each)
		}
		away := newNode()
		fill(away, l, "4GiB")
		defer away.remove()
		report("an outage", away.status())

		r := newReceiver(l.marker, 100*time.Millisecond)
		defer r.Close()
		slow := newNode().forward("4GiB", l.source(), r.controlPlane())
		defer slow.remove()
		await("the backlog", func() bool { return slow.status().LastSeq == uint64(l.events) })
		report("each answer 100 ms late", slow.status())
	})
}

func backlog() {
	small, large := kubernetes(), newKubernetesLoad(events.Kubernetes, *count*10)
	defer os.Remove(large.path)
	var jobs []func() sample
	var left int64
	for _, l := range []load{large, small} {
		var n *node
		jobs = append(jobs, func() sample {
			n = newNode()
			return fill(n, l, "4GiB")
		}, func() sample {
			defer n.remove()
			defer func() { left = max(left, n.status().BytesOnDisk) }()
			return drain(n, l, 0, "")
		})
	}
	results := repeat(min(*runs, 3), jobs...)
	fmt.Printf("a drained spool has at most %d KiB\n", left>>10)
	for i, name := range []string{"fill", "cold drain"} {
		one, ten := results[2+i], results[i]
		one.print(name)
		ten.print(name + ", 10×")
		fmt.Printf("10× takes %.2f× the time an event and %.2f× the memory\n", one.rate()/ten.rate(), ten.peak/one.peak)
	}

	short := newKubernetesLoad(events.Kubernetes, *count/10)
	for _, keys := range []string{"", "batch_size = 2000"} {
		repeat(min(*runs, 3), func() sample {
			n := newNode()
			fill(n, short, "4GiB")
			defer n.remove()
			return drain(n, short, 100*time.Millisecond, keys)
		})[0].print("100 ms " + keys)
	}
}

// startup uses entries that hardly compress, since it is the spool's size that counts.
func startup() {
	l, n, r := newKubernetesLoad(events.Padded(8000), 190_000), newNode(), newReceiver("auditID", 0)
	defer os.Remove(l.path)
	defer r.Close()
	fill(n, l, "1GiB")
	defer n.remove()
	r.away.Store(true)
	inspect := func() float64 {
		start := time.Now()
		check(exec.Command(*binary, "spool", "inspect", "--spool", n.path("spool")).Run())
		return time.Since(start).Seconds()
	}
	var starts, stopped, running []float64
	for range *runs {
		n.chill()
		stopped = append(stopped, inspect())
		n.chill()
		socket := n.path("spool/control.sock")
		_ = os.Remove(socket)
		n.forward("1GiB", l.source(), r.controlPlane())
		await("the control socket", func() bool { return must(filepath.Glob(socket)) != nil })
		starts, running = append(starts, time.Since(n.started).Seconds()), append(running, inspect())
		check(n.cmd.Process.Kill())
		_ = n.cmd.Wait()
	}
	fmt.Printf("a cold spool of %d MiB, after a kill: start-up %.0f ms; spool inspect %.0f ms stopped and %.0f ms running\n",
		n.status().BytesOnDisk>>20, 1000*median(starts), 1000*median(stopped), 1000*median(running))
}
