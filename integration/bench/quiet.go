package main

import (
	"fmt"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

const (
	often = time.Second / 20
	// seldom is so long that each event is a batch of its own, and shows what a batch costs.
	seldom = 20 * time.Second
	// settling is how soon after work the idle node is first looked at.
	settling = time.Minute
)

// dripSource is a way for events to arrive one at a time. Its open returns the source's configuration,
// and a function that passes it event n and returns that event's size.
type dripSource struct {
	name, marker string
	every        time.Duration
	open         func() (config string, send func(n int) int)
}

func appended(keys string) func() (string, func(int) int) {
	return func() (string, func(int) int) {
		l := newKubernetesLoad(events.Kubernetes, 0)
		file := must(os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND, 0))
		return l.source() + keys, func(n int) int { return must(file.Write(events.Kubernetes(nil, n))) }
	}
}

// posted waits for each answer, so every event is a commit of its own.
func posted(kind string, format events.Format, wrap func([]byte) []byte) func() (string, func(int) int) {
	return func() (string, func(int) int) {
		address, client := freeAddress(), &http.Client{Transport: new(http.Transport), Timeout: time.Minute}
		return fmt.Sprintf("[[source]]\ntype = %q\nlisten = %q", kind, address), func(n int) int {
			if n == 1 {
				awaitListener(address)
			}
			event := format(nil, n)
			post(client, address, wrap(event))
			return len(event)
		}
	}
}

func refund(dst []byte, n int) []byte {
	return fmt.Appendf(dst, `{"source":"billing","subject":"user-%d","action":"refund","object":"orders/%d","outcome":"success","detail":{"reason":%q},"receipt":1}`+"\n",
		n%400, n, events.Noise(n, 64))
}

// quiet runs forwarders side by side: for each way of getting events an offline one and one that
// delivers, and one that is idle after work.
func quiet() {
	sources := []dripSource{
		{"a file", "auditID", often, appended("")},
		{"a file, commit_interval 10s", "auditID", often, appended("commit_interval = '10s'")},
		{"webhook posts", "auditID", often, posted("k8s-webhook", events.Kubernetes, eventList)},
		{"app posts", "receipt", often, posted("app", refund, func(event []byte) []byte { return event })},
		{"webhook posts", "auditID", seldom, posted("k8s-webhook", events.Kubernetes, eventList)},
	}
	idle := startIdle()
	lines := make([]string, 2*len(sources)+1)
	var all sync.WaitGroup
	all.Go(func() { lines[len(lines)-1] = idle() })
	for i, source := range sources {
		for j, offline := range []bool{true, false} {
			drip := source.start(offline)
			all.Go(func() { lines[2*i+j] = drip() })
		}
	}
	all.Wait()
	fmt.Printf("events for %s; written is all that the process wrote, cursors included\n", *trickle)
	for _, line := range lines {
		fmt.Println(line)
	}
}

// start starts a forwarder, and returns the function that feeds and measures it.
func (d dripSource) start(offline bool) func() string {
	r := newReceiver(0)
	r.away.Store(offline)
	config, send := d.open()
	n := newNode().forward("1GiB", config, r.controlPlane())
	return func() string {
		defer r.Close()
		defer n.remove()
		count, size := max(1, int(*trickle/d.every)), 0
		for i, ticks := 1, time.Tick(d.every); i <= count; i++ {
			size += send(i)
			<-ticks
		}
		share := 100 * n.cpu() / time.Since(n.started).Seconds()
		await("the last event", func() bool { return n.status().LastSeq == uint64(count) })
		state, backlog := "delivered", ""
		if offline {
			state, backlog = "offline", fmt.Sprintf("; backlog %.1f× smaller than the events", float64(size)/float64(n.status().BytesOnDisk))
		} else {
			r.awaitEvents(count, d.marker)
		}
		return fmt.Sprintf("%-51s %5.0f bytes written an event, %.2f%% of a core, %.1f MiB peak%s",
			fmt.Sprintf("%s, every %s, %s", d.name, d.every, state), n.proc("io", "write_bytes")/float64(count), share, n.proc("status", "VmHWM")/1024, backlog)
	}
}

// startIdle has a forwarder deliver a log, and returns the function that measures it from then on.
func startIdle() func() string {
	l, r := newKubernetesLoad(events.Kubernetes, 50_000), newReceiver(0)
	n := newNode().forward("1GiB", l.source(), r.controlPlane(), "[monitor]\nlisten = '127.0.0.1:0'")
	r.awaitEvents(l.events, l.marker)
	return func() string {
		defer r.Close()
		defer n.remove()
		time.Sleep(settling)
		soon, start, cpu, written := n.proc("status", "VmRSS"), time.Now(), n.cpu(), n.proc("io", "write_bytes")
		time.Sleep(max(*trickle-settling, settling/4))
		return fmt.Sprintf("idle: %.1f MiB a minute after %d events; then %.1f MiB (%.1f MiB not of files), %.3f%% of a core, %.0f bytes written",
			soon/1024, l.events, n.proc("status", "VmRSS")/1024, n.proc("status", "RssAnon")/1024,
			100*(n.cpu()-cpu)/time.Since(start).Seconds(), n.proc("io", "write_bytes")-written)
	}
}
