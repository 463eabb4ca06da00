package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// endToEnd times a log from a process's start to the last event's arrival.
func endToEnd(l load, copies int, start func(*node, *receiver)) func() sample {
	return func() sample {
		r, n := newReceiver(l.marker, 0), newNode()
		defer r.Close()
		l.warm()
		start(n, r)
		defer n.remove()
		done, written := r.awaitEvents(copies*l.events), n.proc("io", "write_bytes")
		s := n.stop(l.events, done)
		s.written, s.sent = written, float64(r.received.Load())
		return s
	}
}

func toControlPlane(l load) func() sample {
	return endToEnd(l, 1, func(n *node, r *receiver) { n.forward("1GiB", l.source(), r.controlPlane()) })
}

func toDestinations(l load, count int) func() sample {
	return endToEnd(l, count, func(n *node, r *receiver) { n.forward("1GiB", l.source(), r.destinations(count)) })
}

// Large reads make fewer syncs, and so favour it over its default of 32 KB.
const fluentBitConfig = `
[SERVICE]
    flush 1
    grace 1
    storage.path storage
    storage.sync full
    storage.checksum on
[INPUT]
    name tail
    path %s
    db offsets.db
    read_from_head on
    buffer_chunk_size 1M
    buffer_max_size 1M
    storage.type filesystem
[OUTPUT]
    name http
    match *
    host 127.0.0.1
    port %d
    format json
    compress gzip
    workers 2
    log_response_payload off
`

func throughput() { eachKubernetesLoad(besideFluentBit) }

func besideFluentBit(l load) {
	schemas := []string{"plexd", "full"}
	jobs := []func() sample{toControlPlane(l), toDestinations(l, 1)}
	if *fluentBit != "" {
		jobs = append(jobs, endToEnd(l, 1, func(n *node, r *receiver) {
			n.start(fmt.Sprintf(fluentBitConfig, l.path, r.Listener.Addr().(*net.TCPAddr).Port), *fluentBit)
		}))
	}
	results := repeat(*runs, jobs...)
	for i, schema := range schemas {
		results[i].print("auditfwd, " + schema)
	}
	for _, peer := range results[len(schemas):] {
		peer.print("Fluent Bit")
		for i, schema := range schemas {
			ours := results[i]
			fmt.Printf("with %s, auditfwd has %.2f× its rate, %.3f× its CPU and %.2f× its memory, and sends %.2f× the bytes\n",
				schema, ours.rate()/peer.rate(), ours.cpu/peer.cpu, ours.peak/peer.peak, ours.sent/peer.sent)
		}
	}
}

func variants() {
	l := kubernetes()
	redacted := endToEnd(l, 1, func(n *node, r *receiver) { n.forward("1GiB", l.source(), "redact_secrets = true", r.controlPlane()) })
	secure := endToEnd(l, 1, func(n *node, r *receiver) { n.forward("1GiB", l.source(), r.secureControlPlane(n)) })
	results := repeat(*runs, toControlPlane(newLoad("auditd-log", "type=SYSCALL", events.Auditd, *count)), secure, redacted, toDestinations(l, 4))
	for i, name := range []string{"auditd's log", "over TLS", "redact_secrets", "full, four destinations"} {
		results[i].print(name)
	}
}

func awaitListener(address string) {
	await("a listener", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}

func post(client *http.Client, address string, body []byte) {
	response, err := client.Post("http://"+address, "application/json", bytes.NewReader(body))
	check(err)
	if answer := must(io.ReadAll(response.Body)); response.Body.Close() != nil || response.StatusCode != http.StatusOK {
		log.Panicf("%s: %s", response.Status, answer)
	}
}

func eventList(items []byte) []byte {
	return fmt.Appendf(nil, `{"kind":"EventList","apiVersion":"audit.k8s.io/v1","items":[%s]}`, items)
}

// webhook posts as 15 API servers would: each waits for its answer, and a list has 400 events.
func webhook() {
	const senders, each = 15, 400
	var lists [][]byte
	for first := 1; first+each-1 <= *count; first += each {
		items := bytes.ReplaceAll(bytes.TrimSpace(events.Kubernetes.Range(first, first+each-1)), []byte("\n"), []byte(","))
		lists = append(lists, eventList(items))
	}
	client := http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: senders}, Timeout: time.Minute}
	var p99s []float64
	repeat(*runs, func() sample {
		r, address := newReceiver("auditID", 0), freeAddress()
		defer r.Close()
		n := newNode().forward("1GiB", fmt.Sprintf("[[source]]\ntype = 'k8s-webhook'\nlisten = %q", address), r.controlPlane())
		defer n.remove()
		awaitListener(address)
		n.started = time.Now()
		waits := make([]float64, len(lists))
		var taken atomic.Int64
		var all sync.WaitGroup
		for range senders {
			all.Go(func() {
				for i := taken.Add(1) - 1; i < int64(len(lists)); i = taken.Add(1) - 1 {
					start := time.Now()
					post(&client, address, lists[i])
					waits[i] = time.Since(start).Seconds()
				}
			})
		}
		all.Wait()
		done := time.Now()
		r.awaitEvents(len(lists) * each)
		slices.Sort(waits)
		p99s = append(p99s, waits[len(waits)*99/100])
		return n.stop(len(lists)*each, done)
	})[0].print("acknowledged, 15 senders")
	fmt.Printf("p99 answer time: %.0f ms\n", 1000*median(p99s))
}
