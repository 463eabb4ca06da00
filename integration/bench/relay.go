package main

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/link"
)

// hub is a running hub that delivers to a file.
type hub struct {
	*node
	address string
	secure  bool
}

// loopbackIdentity is httptest's certificate and its key.
var loopbackIdentity = sync.OnceValues(func() (certificate, key []byte) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey))})
})

func nodeName(i int) string { return fmt.Sprintf("edge-%02d", i) }

// tokenOf is as long as the manual's tokens.
func tokenOf(i int) string { return fmt.Sprintf("%032x", i) }

// newHub returns a hub with tokens for the nodes from 1 to count.
func newHub(secure bool, count int, destinations ...string) *hub {
	h := &hub{node: newNode(), address: freeAddress(), secure: secure}
	var tokens []byte
	for i := 1; i <= count; i++ {
		tokens = fmt.Appendln(tokens, nodeName(i), tokenOf(i))
	}
	certificate, key := loopbackIdentity()
	for name, text := range map[string][]byte{"nodes": tokens, "token": []byte(tokenOf(1)), "hub.pem": certificate, "hub.key": key} {
		check(os.WriteFile(h.path(name), text, 0o600))
	}
	config := fmt.Sprintf("node_id = 'hub'\n[spool]\ndir = 'spool'\nmax_size = '4GiB'\n%s\n[[source]]\ntype = 'relay'\nlisten = %q\ntokens_file = 'nodes'\n",
		strings.Join(destinations, "\n"), h.address)
	if secure {
		config += "cert_file = 'hub.pem'\nkey_file = 'hub.key'\n"
	}
	h.start(config, *binary, "run")
	awaitListener(h.address)
	return h
}

// destination is the hub as the first node reaches it at an address.
func (h *hub) destination(address string) string {
	text := fmt.Sprintf("[[destination]]\nname = 'hub'\ntype = 'relay'\ntoken_file = %q\n", h.path("token"))
	if h.secure {
		return text + fmt.Sprintf("url = 'https://%s'\nca_file = %q\n", address, h.path("hub.pem"))
	}
	return text + fmt.Sprintf("url = 'http://%s'\n", address)
}

// drainToHub spools a whole log, and then sends it over a link. It returns how many events that was, and the time from the first connection.
func drainToHub(l load, settings link.Settings) (events int, took time.Duration, counts link.Counts) {
	h, n := newHub(false, 1), newNode()
	defer h.remove()
	over := must(link.Open(h.address, settings))
	defer over.Close()
	config := "node_id = 'edge-01'\n[spool]\ndir = 'spool'\nmax_size = '4GiB'\n" + l.source()
	check(n.start(config, *binary, "run", "--once").cmd.Wait())
	defer n.remove()
	events = int(n.status().LastSeq)
	n.start(config+h.destination(over.Address()), *binary, "run", "--once")
	await("a connection", func() bool { return over.Counts().Connections > 0 })
	began := time.Now()
	check(n.cmd.Wait())
	took = time.Since(began)
	if got := int(h.status().LastSeq); got < events {
		log.Panicf("the hub has %d entries of %d", got, events)
	}
	return events, took, over.Counts()
}

// fluentBitBytes is what Fluent Bit's HTTP output moves for a log, both ways.
func fluentBitBytes(l load, compression string) int64 {
	r, n := newReceiver(`"log":"`, 0), newNode()
	defer r.Close()
	over := must(link.Open(r.Listener.Addr().String(), link.Settings{}))
	defer over.Close()
	config := fmt.Sprintf(fluentBitConfig, l.path, must(net.ResolveTCPAddr("tcp", over.Address())).Port)
	n.start(strings.Replace(config, "compress gzip", "compress "+compression, 1), *fluentBit)
	defer n.remove()
	r.awaitEvents(bytes.Count(must(os.ReadFile(l.path)), []byte("\n")))
	return over.Counts().Bytes()
}

// loadOf returns a log as a load, which does not know its number of events.
func loadOf(text []byte) load {
	kind := "k8s-log"
	if bytes.Contains(text[:min(len(text), 200)], []byte("msg=audit(")) {
		kind = "auditd-log"
	}
	return newLoad(kind, "", func([]byte, int) []byte { return text }, 1)
}

func ofLevel(level string, lines [][]byte) [][]byte {
	return slices.DeleteFunc(lines, func(line []byte) bool { return !bytes.Contains(line, []byte(`"level":"`+level+`"`)) })
}

// relayBytes sends each log as a backlog, with the defaults, over a link slow enough for them to compress hard.
func relayBytes() {
	row := func(name string, l load) {
		count, _, counts := drainToHub(l, link.Settings{Rate: 2 * link.Mbit})
		each := func(total int64) float64 { return float64(total) / float64(count) }
		fmt.Printf("%-40s %6d events of %5.0f B: relay %6.1f", name, count, each(l.size), each(counts.Bytes()))
		if packed, err := exec.Command("xz", "-c", l.path).Output(); err == nil {
			fmt.Printf(", xz of the log %6.1f", each(int64(len(packed))))
		}
		if *fluentBit != "" {
			fmt.Printf(", Fluent Bit with gzip %6.1f and zstd %6.1f", each(fluentBitBytes(l, "gzip")), each(fluentBitBytes(l, "zstd")))
		}
		fmt.Println()
	}
	fmt.Println("bytes an event, both ways, with HTTP's headers")
	if *recorded != "" {
		text := must(os.ReadFile(*recorded))
		row("a real API server's log", loadOf(text))
		for _, level := range []string{"Metadata", "RequestResponse"} {
			row("its "+level+" events alone", loadOf(slices.Concat(ofLevel(level, slices.Collect(bytes.Lines(text)))...)))
		}
	}
	row("generated system calls", loadOf(events.Auditd.Range(1, backlogEvents)))
	for _, path := range filepath.SplitList(*otherLogs) {
		row(filepath.Base(path), loadOf(must(os.ReadFile(path))))
	}
}

// relayTrickle counts from the end of the first request, since a connection lasts for days.
func relayTrickle() {
	h, n := newHub(true, 1), newNode()
	defer h.remove()
	over := must(link.Open(h.address, link.Settings{RoundTrip: 600 * time.Millisecond}))
	defer over.Close()
	l := newBacklogLoad(0)
	file := must(os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND, 0))
	defer file.Close()
	n.forward("1GiB", l.source(), h.destination(over.Address()))
	defer n.remove()
	// The middle of a real log is past the API server's start-up, whose requests are all alike.
	lines := ofLevel("Metadata", linesOf(newBacklogLoad(backlogEvents / 2))[backlogEvents/4:])
	type reading struct{ cursor, bytes float64 }
	var readings []reading
	for _, line := range lines[:min(len(lines), int(trickle.Seconds()))] {
		must(file.Write(line))
		time.Sleep(time.Second)
		for _, d := range n.status().Destinations {
			if now := (reading{float64(d.Cursor), float64(over.Counts().Bytes())}); d.Cursor > 1 && (readings == nil || now.cursor > readings[len(readings)-1].cursor) {
				readings = append(readings, now)
			}
		}
	}
	if len(readings) < 2 {
		fmt.Println("too few requests for a rate: raise -trickle")
		return
	}
	first, last := readings[0], readings[len(readings)-1]
	fmt.Printf("one Metadata event a second, with TLS and heartbeats: %.0f bytes an event, over %.0f events in %d requests; the node's peak is %.0f MiB\n",
		(last.bytes-first.bytes)/(last.cursor-first.cursor), last.cursor-first.cursor, len(readings)-1, n.proc("status", "VmHWM")/1024)
}

func relayShare() {
	for _, l := range []load{newBacklogLoad(backlogEvents), newKubernetesLoad(events.Kubernetes, 10*backlogEvents)} {
		count, took, counts := drainToHub(l, longLink)
		fmt.Printf("%.0f%% of 2 Mbit/s, 700 ms away: %d events in %.1f s from the first connection, for %d bytes sent\n",
			100*float64(counts.Up)/float64(longLink.Rate.BytesIn(took)), count, took.Seconds(), counts.Up)
	}
}

// relayCPU measures the node alone. Its hub keeps what it gets.
func relayCPU() {
	eachKubernetesLoad(func(l load) {
		jobs := []func() sample{func() sample {
			h, n := newHub(false, 1), newNode()
			defer h.remove()
			l.warm()
			// The last batch is not full, and would wait for the usual report_interval.
			n.forward("1GiB", l.source(), h.destination(h.address), "report_interval = '1s'")
			defer n.remove()
			await("the hub to have all", func() bool { return int(h.status().LastSeq) > l.events })
			return n.stop(l.events, time.Now())
		}, toDestinations(l, 1)}
		if *fluentBit != "" {
			jobs = append(jobs, endToEnd(l, 1, func(n *node, r *receiver) {
				n.start(fmt.Sprintf(fluentBitConfig, l.path, r.Listener.Addr().(*net.TCPAddr).Port), *fluentBit)
			}))
		}
		results := repeat(*runs, jobs...)
		results[0].print("auditfwd, to a hub")
		results[1].print("auditfwd, over http")
		for _, peer := range results[2:] {
			peer.print("Fluent Bit")
			fmt.Printf("the node has %.3f× its CPU\n", results[0].cpu/peer.cpu)
		}
	})
}
