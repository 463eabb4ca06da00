package destinations

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func hecPeer(t *testing.T, handler http.Handler, keys string) *peer {
	p := destination("splunk", "token_file = 'token'\nindex = 'audit'\n%s\n", keys)
	p.files = map[string]string{"token": "SECRET"}
	p.section += fmt.Sprintf("url = %q", p.serve(t, nil, handler))
	return p
}

func splunkPeer(t *testing.T) *peer {
	c := startCollector(t)
	p := hecPeer(t, c, "ack = true")
	p.received = func() (entries []oracle.Entry) {
		for _, indexed := range c.events(t) {
			var own struct{ Timestamp time.Time }
			harness.Must(t, json.Unmarshal(indexed.event, &own))
			if indexed.time.Sub(own.Timestamp).Abs() > time.Millisecond || indexed.metadata["com.splunk.index"] != "audit" {
				t.Fatalf("an event of %s was indexed at %s with %v", own.Timestamp, indexed.time, indexed.metadata)
			}
			entries = append(entries, harness.Parse(t, string(indexed.event))...)
		}
		return entries
	}
	return p
}

// fakeHEC is for what OpenTelemetry's collector does not do: take a part of a batch, and lose one.
type fakeHEC struct {
	t  *testing.T
	mu sync.Mutex
	// handle is given the events of a post, which are none for a poll.
	handle  func(w http.ResponseWriter, r *http.Request, batch []oracle.Entry)
	indexed []oracle.Entry
}

func (f *fakeHEC) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var batch []oracle.Entry
	if r.Header.Get("Content-Encoding") == "gzip" {
		for decoder := json.NewDecoder(bytes.NewReader(harness.Gunzip(f.t, body))); decoder.More(); {
			var envelope struct{ Event oracle.Entry }
			if err := decoder.Decode(&envelope); err != nil {
				f.t.Error(err)
				return
			}
			batch = append(batch, envelope.Event)
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.handle(w, r, batch)
}

func (f *fakeHEC) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func TestSplunkHoldsEverythingForABadIndexAndRejectsOnlyTheEventThatItNames(t *testing.T) {
	t.Parallel()
	f := &fakeHEC{t: t}
	f.handle = func(w http.ResponseWriter, _ *http.Request, _ []oracle.Entry) {
		http.Error(w, `{"text":"Incorrect index","code":7,"invalid-event-number":1}`, http.StatusBadRequest)
	}
	n := hecPeer(t, f, "").node(t)
	n.Write(60)
	n.Start().AwaitError("peer", "create the index")
	f.locked(func() {
		f.handle = func(w http.ResponseWriter, _ *http.Request, batch []oracle.Entry) {
			for i, e := range batch {
				if e.Seq == 28 {
					http.Error(w, fmt.Sprintf(`{"code":13,"invalid-event-number":%d}`, i), http.StatusBadRequest)
					return
				}
				f.indexed = append(f.indexed, e)
			}
			fmt.Fprint(w, `{"code":0}`)
		}
	})
	n.AwaitCursor("peer")
	f.locked(func() {
		if v, kept := n.Judge(f.indexed), n.Dump("--rejected"); v != (oracle.Verdict{Delivered: 59, Lost: 1}) || len(kept) != 1 || kept[0].Seq != 28 {
			t.Errorf("%+v, with %d rejected entries kept", v, len(kept))
		}
	})
}

func TestBehindALoadBalancerOnlyTheBatchThatAnIndexerLostIsResent(t *testing.T) {
	t.Parallel()
	f := &fakeHEC{t: t}
	// Posts alternate between two indexers, which each count their acknowledgements from 0.
	var acked [2][]bool
	posts := 0
	f.handle = func(w http.ResponseWriter, r *http.Request, batch []oracle.Entry) {
		if r.Header.Get("X-Splunk-Request-Channel") == "" {
			t.Error("a request has no channel")
		}
		indexer := posts % 2
		if batch != nil {
			posts++
			kept := posts != 2
			if kept {
				f.indexed = append(f.indexed, batch...)
			}
			http.SetCookie(w, &http.Cookie{Name: "indexer", Value: strconv.Itoa(indexer)})
			fmt.Fprintf(w, `{"code":0,"ackId":%d}`, len(acked[indexer]))
			acked[indexer] = append(acked[indexer], kept)
			return
		}
		if cookie, err := r.Cookie("indexer"); err == nil {
			indexer, _ = strconv.Atoi(cookie.Value)
		}
		acks := map[int]bool{}
		for id, kept := range acked[indexer] {
			acks[id] = kept
		}
		_ = json.NewEncoder(w).Encode(map[string]map[int]bool{"acks": acks})
	}
	n := hecPeer(t, f, "ack = true").node(t, "timeout = '5s'")
	n.Write(80)
	n.Start().AwaitCursor("peer")
	f.locked(func() {
		if n.WantOnce(f.indexed); posts != 5 {
			t.Errorf("four batches took %d posts", posts)
		}
	})
}
