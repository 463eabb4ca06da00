package main

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// The nodes here are imitated in this process, since thousands of real ones would leave the hub no processor.

const hubToFile = "[[destination]]\nname = 'out'\ntype = 'file'\npath = 'out.jsonl'\n"

// imitation is one node with its own TLS connection.
type imitation struct {
	number  int
	seq     uint64
	client  *http.Client
	history relay.History
}

func newImitation(number int) *imitation {
	roots := x509.NewCertPool()
	certificate, _ := loopbackIdentity()
	roots.AppendCertsFromPEM(certificate)
	return &imitation{number: number, client: &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}}
}

func (n *imitation) spoolID() string { return fmt.Sprintf("%016x", n.number) }

// frames returns the node's next entries, which have these lines as their text.
func (n *imitation) frames(lines [][]byte) (frames []relay.Frame) {
	var builder relay.Builder
	mapper, now := kube.NewMapper(nodeName(n.number), nil, false), time.Now()
	for _, line := range lines {
		mapper.Map(bytes.TrimSpace(line), now, func(e *entry.Entry) {
			if !builder.Fits(e) {
				frames = append(frames, builder.Frame("", false))
				builder.Reset()
			}
			n.seq++
			builder.Add(e, entry.Origin{NodeID: nodeName(n.number), SpoolID: n.spoolID(), Seq: n.seq})
		})
	}
	return append(frames, builder.Frame("", false))
}

func (n *imitation) post(h *hub, frame relay.Frame) {
	header := relay.Header{NodeID: nodeName(n.number), SpoolID: n.spoolID()}
	request := must(http.NewRequest(http.MethodPost, "https://"+h.address, bytes.NewReader(relay.AppendEnd(frame.Append(header.Append(nil))))))
	request.Header.Set("Authorization", "Bearer "+tokenOf(n.number))
	response, err := n.client.Do(request)
	check(err)
	if answer := must(io.ReadAll(response.Body)); response.Body.Close() != nil || response.StatusCode != http.StatusNoContent {
		log.Panicf("%s: %s", response.Status, answer)
	}
}

func linesOf(l load) [][]byte { return slices.Collect(bytes.Lines(must(os.ReadFile(l.path)))) }

// awaitDelivered waits until the hub's file has so many entries.
func (h *hub) awaitDelivered(count int) {
	await("the hub's file", func() bool {
		destinations := h.status().Destinations
		return len(destinations) > 0 && int(destinations[0].Cursor) >= count
	})
}

// hubSpeed has eight nodes send backlogs, which they have compressed beforehand.
func hubSpeed() {
	const senders = 8
	lines := linesOf(kubernetes())
	lines = lines[:len(lines)/senders*senders]
	frames := map[*imitation][]relay.Frame{}
	for part := range slices.Chunk(lines, len(lines)/senders) {
		n := newImitation(len(frames) + 1)
		frames[n] = n.frames(part)
	}
	repeat(*runs, func() sample {
		h := newHub(true, senders, hubToFile, "report_interval = '100ms'")
		defer h.remove()
		h.started = time.Now()
		var all sync.WaitGroup
		for n, backlog := range frames {
			all.Go(func() {
				for _, frame := range backlog {
					n.post(h, frame)
				}
			})
		}
		all.Wait()
		h.awaitDelivered(len(lines))
		return h.stop(len(lines), time.Now())
	})[0].print("a hub, to a file")
}

// hubFleet has 5,000 nodes send one event a second, in a request every 15 s as by default.
func hubFleet() {
	const nodes, interval = 5000, 15 * time.Second
	rounds, each := int(*trickle/interval), int(interval.Seconds())
	lines := linesOf(newBacklogLoad(backlogEvents))
	monitor := freeAddress()
	h := newHub(true, nodes, hubToFile, fmt.Sprintf("[monitor]\nlisten = %q", monitor))
	defer h.remove()
	h.started = time.Now()
	var all sync.WaitGroup
	var slowest atomic.Int64
	// Encoding takes megabytes, so few nodes do it at once.
	encoding := make(chan struct{}, 2)
	for number := 1; number <= nodes; number++ {
		all.Go(func() {
			n := newImitation(number)
			for round := range rounds {
				time.Sleep(time.Until(h.started.Add(interval*time.Duration(round) + interval*time.Duration(number)/nodes)))
				first := (number*37 + round*each) % (len(lines) - each)
				encoding <- struct{}{}
				frame, next, err := n.history.Link(n.frames(lines[first : first+each])[0])
				<-encoding
				check(err)
				start := time.Now()
				n.post(h, frame)
				n.history = next
				slowest.Store(max(slowest.Load(), int64(time.Since(start))))
			}
		})
	}
	all.Wait()
	for _, path := range []string{"/metrics", "/fleet"} {
		response := must(http.Get("http://" + monitor + path)) //nolint:bodyclose // It is closed below.
		fmt.Printf("%s has %d bytes\n", path, must(io.Copy(io.Discard, response.Body)))
		check(response.Body.Close())
	}
	h.awaitDelivered(nodes * rounds * each)
	h.stop(nodes*rounds*each, time.Now()).print("a hub with 5,000 nodes")
	fmt.Printf("the slowest request took %.2f s\n", time.Duration(slowest.Load()).Seconds())
}
