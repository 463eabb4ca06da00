package main

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd"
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
	more         int // destinations beside the control plane
	open         func(*node) (config string, send func(n int) int)
}

func appended(keys string) func(*node) (string, func(int) int) {
	return func(*node) (string, func(int) int) {
		l := newKubernetesLoad(events.Kubernetes, 0)
		file := must(os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND, 0))
		return l.source() + keys, func(n int) int { return must(file.Write(events.Kubernetes(nil, n))) }
	}
}

// posted waits for each answer, so every event is a commit of its own.
func posted(kind string, format events.Format, wrap func([]byte) []byte) func(*node) (string, func(int) int) {
	return func(*node) (string, func(int) int) {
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

// piped passes the kernel's records as auditd does to a plugin.
func piped(to *node) (string, func(int) int) {
	input, auditd, err := os.Pipe()
	check(err)
	to.input = input
	return "[[source]]\ntype = 'auditd-plugin'", func(n int) int {
		records := events.Auditd(nil, n)
		stamp := bytes.Fields(records)[1]
		return must(fmt.Fprintf(auditd, "%stype=EOE %s \n", records, stamp))
	}
}

func refund(dst []byte, n int) []byte {
	return fmt.Appendf(dst, `{"source":"billing","subject":"user-%d","action":"refund","object":"orders/%d","outcome":"success","detail":{"reason":%q},"receipt":1}`+"\n",
		n%400, n, events.Noise(n, 64))
}

// quiet runs forwarders side by side: for each way of getting events an offline one and one that
// delivers, and two that are idle after work.
func quiet() {
	sources := []dripSource{
		{"a file", "auditID", often, 0, appended("")},
		{"a file, commit_interval 10s", "auditID", often, 0, appended("commit_interval = '10s'")},
		{"a file, commit_interval 1m", "auditID", often, 0, appended("commit_interval = '1m'")},
		{"a file, three destinations", "auditID", often, 2, appended("")},
		{"webhook posts", "auditID", often, 0, posted("k8s-webhook", events.Kubernetes, eventList)},
		{"app posts", "receipt", often, 0, posted("app", refund, func(event []byte) []byte { return event })},
		{"auditd's plugin", "type=SYSCALL", often, 0, piped},
		{"webhook posts", "auditID", seldom, 0, posted("k8s-webhook", events.Kubernetes, eventList)},
	}
	idlers := []func() string{startIdle(0), startIdle(4)}
	lines := make([]string, 2*len(sources)+len(idlers))
	var all sync.WaitGroup
	for i, idle := range idlers {
		all.Go(func() { lines[2*len(sources)+i] = idle() })
	}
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
	r := newReceiver(d.marker, 0)
	r.away.Store(offline)
	n := newNode()
	config, send := d.open(n)
	n.forward("1GiB", config, r.controlPlane(), r.destinations(d.more))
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
			r.awaitEvents((1 + d.more) * count)
		}
		return fmt.Sprintf("%-51s %5.0f bytes written an event, %.2f%% of a core, %.1f MiB peak%s",
			fmt.Sprintf("%s, every %s, %s", d.name, d.every, state), n.proc("io", "write_bytes")/float64(count), share, n.proc("status", "VmHWM")/1024, backlog)
	}
}

// startIdle has a forwarder deliver a log to the control plane and to so many more destinations, which
// get heartbeats. The last batch is partial, and so leaves late. It returns the function that measures from then on.
func startIdle(more int) func() string {
	l, r := newKubernetesLoad(events.Kubernetes, 50_100), newReceiver("auditID", 0)
	parts := []string{l.source(), r.controlPlane(), "[monitor]\nlisten = '127.0.0.1:0'"}
	for i := range more {
		parts = append(parts, fmt.Sprintf("[[destination]]\nname = 'd%d'\ntype = 'http'\nurl = %q", i, r.URL))
	}
	n := newNode().forward("1GiB", parts...)
	await("the log's delivery", func() bool {
		status := n.status()
		lags := func(d auditfwd.DestinationStatus) bool { return d.Cursor < uint64(l.events) }
		return len(status.Destinations) > more && !slices.ContainsFunc(status.Destinations, lags)
	})
	return func() string {
		defer r.Close()
		defer n.remove()
		time.Sleep(settling)
		soon, start, cpu, written := n.proc("status", "VmRSS"), time.Now(), n.cpu(), n.proc("io", "write_bytes")
		time.Sleep(max(*trickle-settling, settling/4))
		return fmt.Sprintf("idle, with %d more destinations: %.1f MiB a minute after %d events; then %.1f MiB (%.1f MiB not of files), %.3f%% of a core, %.0f bytes written",
			more, soon/1024, l.events, n.proc("status", "VmRSS")/1024, n.proc("status", "RssAnon")/1024,
			100*(n.cpu()-cpu)/time.Since(start).Seconds(), n.proc("io", "write_bytes")-written)
	}
}
