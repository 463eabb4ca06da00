package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// Items of an answer of the _bulk API.
const (
	itemCreated      = `"status":201`
	itemDuplicate    = `"status":409,"error":{"type":"version_conflict_engine_exception"}`
	itemConflict     = `"status":400,"error":{"type":"document_parsing_exception","reason":"failed to parse field"}`
	itemBusy         = `"status":429,"error":{"type":"es_rejected_execution_exception"}`
	itemFailureStore = `"status":201,"failure_store":"used"`
	// noItem holds the whole request until the client gives up.
	noItem = ""
)

// fakeIndex is a _bulk API whose verdicts a test chooses. integration/peers has the real one.
type fakeIndex struct {
	url     string
	mu      sync.Mutex
	verdict func(*oracle.Entry) string
	ids     map[string]bool
	stored  []oracle.Entry
	// offered counts the entries of all requests, and held the requests that got no answer.
	offered, held int
}

func newFakeIndex(t *testing.T, verdict func(*oracle.Entry) string) *fakeIndex {
	x := &fakeIndex{verdict: verdict, ids: map[string]bool{}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		items := x.index(t, slices.Collect(bytes.Lines(harness.Gunzip(t, body))))
		if items == nil {
			<-r.Context().Done()
			return
		}
		fmt.Fprintf(w, `{"items":[{"create":{%s}}]}`, strings.Join(items, `}},{"create":{`))
	}))
	t.Cleanup(server.Close)
	x.url = server.URL
	return x
}

func (x *fakeIndex) index(t *testing.T, lines [][]byte) (items []string) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for pair := range slices.Chunk(lines, 2) {
		var action map[string]map[string]string
		e, err := oracle.ParseECS(pair[1])
		if err != nil || json.Unmarshal(pair[0], &action) != nil || !strings.HasPrefix(action["create"]["_id"], e.ID+":") {
			t.Errorf("%v in %.500q", err, pair)
		}
		x.offered++
		id, item := action["create"]["_id"], x.verdict(&e)
		switch {
		case item == noItem:
			x.held++
			return nil
		case item == itemCreated && x.ids[id]:
			item = itemDuplicate
		case item == itemCreated:
			x.ids[id], x.stored = true, append(x.stored, e)
		}
		items = append(items, item)
	}
	return items
}

// with runs f while no request is being judged.
func (x *fakeIndex) with(f func()) {
	x.mu.Lock()
	defer x.mu.Unlock()
	f()
}

func (x *fakeIndex) await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	harness.Await(t, what, func() (held bool) {
		x.with(func() { held = holds() })
		return held
	})
}

func (x *fakeIndex) decide(verdict func(*oracle.Entry) string) {
	x.with(func() { x.verdict = verdict })
}

// givingItem gives the events with the chosen numbers the item, and takes everything else.
func givingItem(item string, chosen func(number int) bool) func(*oracle.Entry) string {
	return func(e *oracle.Entry) string {
		if !e.Own() && chosen(e.Number()) {
			return item
		}
		return itemCreated
	}
}

func takingAll(*oracle.Entry) string { return itemCreated }

func (x *fakeIndex) node(t *testing.T, keys string) *harness.Node {
	return harness.NewNode(t, harness.Quick, harness.Roomy, "keep_delivered = '1h'", harness.K8sLog,
		fmt.Sprintf("[[destination]]\nname = 'search'\ntype = 'elasticsearch'\nurl = %q\nmanage_template = false", x.url), keys)
}

// wantRejected requires that so many events are kept as rejected and named by notices, and the rest stored once.
func (x *fakeIndex) wantRejected(t *testing.T, n *harness.Node, rejected int) {
	t.Helper()
	var stored []oracle.Entry
	x.with(func() { stored = slices.Clone(x.stored) })
	v, d, kept := n.Judge(stored), n.Destination("search"), n.Dump("--rejected")
	if v.Delivered != n.Written-rejected || v.Lost != rejected || v.Resent != 0 || d.Rejected != uint64(rejected) || len(kept) != rejected {
		t.Errorf("%+v; status has %d rejected, and %d are kept; want %d of %d", v, d.Rejected, len(kept), rejected, n.Written)
	}
}

func TestRefusedItemsAloneAreRejectedAndCanBeResent(t *testing.T) {
	t.Parallel()
	for name, item := range map[string]string{"mapping conflict": itemConflict, "failure store": itemFailureStore} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// More runs than one batch of notices holds, with the first entry and the last among them.
			x := newFakeIndex(t, givingItem(item, func(number int) bool { return number%4 < 2 }))
			n := x.node(t, "own_events = false\nreport_interval = '1m'")
			n.Write(160)
			n.Once(3)
			x.wantRejected(t, n, 80)
			if x.offered != 160+41 {
				t.Errorf("%d entries were offered, want each once, and 41 notices", x.offered)
			}
			x.decide(takingAll)
			n.Spool("replay", "--destination", "search", "--rejected")
			n.Once(0)
			n.Spool("replay", "--destination", "search", "--from-seq", "1")
			n.Once(0)
			if stored, kept := oracle.Events(x.stored), n.Dump("--rejected"); len(stored) != 160 || len(kept) != 0 {
				t.Errorf("%d are stored, and %d kept as rejected", len(stored), len(kept))
			}
		})
	}
}

func TestAnIndexThatRefusesEveryItemLosesNothing(t *testing.T) {
	t.Parallel()
	x := newFakeIndex(t, func(*oracle.Entry) string { return itemConflict })
	n := x.node(t, "own_events = false")
	n.Write(50)
	n.Start().AwaitError("search", "failed to parse field")
	x.await(t, "many tries", func() bool { return x.offered > 90 })
	x.decide(takingAll)
	n.AwaitCursor("search")
	x.wantRejected(t, n, 0)
}

func TestALongRunOfRefusedItemsIsPassedInFewRequests(t *testing.T) {
	t.Parallel()
	const run = 200
	x := newFakeIndex(t, givingItem(itemConflict, func(int) bool { return true }))
	n := x.node(t, "own_events = false")
	n.Write(2 * run)
	n.Start().AwaitError("search", "")
	// The first event that the search reaches beyond the run is the only one that is taken.
	taken := 0
	x.decide(givingItem(itemConflict, func(number int) bool {
		if taken == 0 && number > run {
			taken = number
		}
		return number != taken
	}))
	x.await(t, "an event taken", func() bool { return taken > 0 })
	harness.Await(t, "the run passed", func() bool { return n.Destination("search").Cursor >= uint64(taken) })
	x.with(func() {
		x.verdict = takingAll
		if notices := len(oracle.Losses(x.stored)); x.offered > 50*run || notices > 20 {
			t.Errorf("%d entries were offered, and %d notices sent", x.offered, notices)
		}
	})
	n.AwaitCursor("search")
	x.wantRejected(t, n, taken-1)
}

func TestItemsToRetryHoldTheCursorAndTheirRefusedNeighboursWait(t *testing.T) {
	t.Parallel()
	conflict, busy := givingItem(itemConflict, func(number int) bool { return number == 30 }), true
	x := newFakeIndex(t, func(e *oracle.Entry) string {
		if busy && e.Number()%20 == 0 {
			return itemBusy
		}
		return conflict(e)
	})
	n := x.node(t, "own_events = false")
	n.Write(50)
	n.Start().AwaitError("search", "429 es_rejected_execution_exception")
	x.await(t, "a retry", func() bool { return x.offered > 100 })
	if d := n.Destination("search"); d.Cursor != 19 || d.Rejected != 0 {
		t.Errorf("the cursor is at %d, with %d rejected", d.Cursor, d.Rejected)
	}
	x.with(func() { busy = false })
	n.AwaitCursor("search")
	x.wantRejected(t, n, 1)
}

func TestNoticesOfRefusedItemsOutliveAKill(t *testing.T) {
	t.Parallel()
	for _, told := range []int{0, 35} {
		t.Run(fmt.Sprint("after ", told), func(t *testing.T) {
			t.Parallel()
			odd, notices := givingItem(itemConflict, func(number int) bool { return number%2 == 1 }), 0
			x := newFakeIndex(t, func(e *oracle.Entry) string {
				if e.Own() {
					if notices++; notices > told {
						return noItem
					}
				}
				return odd(e)
			})
			n := x.node(t, "own_events = false")
			n.Write(100)
			n.Start()
			x.await(t, "a notice in flight", func() bool { return x.held > 0 })
			n.Kill()
			x.decide(odd)
			n.Once(0)
			x.wantRejected(t, n, 50)
		})
	}
}

func TestANoticeOfAReplayIsNotTakenForAnotherOne(t *testing.T) {
	t.Parallel()
	x := newFakeIndex(t, givingItem(itemConflict, func(number int) bool { return number == 2 || number == 4 }))
	n := x.node(t, "own_events = false")
	n.Write(9)
	n.Start().AwaitCursor("search")
	x.decide(givingItem(itemConflict, func(number int) bool { return number == 2 || number == 7 }))
	n.Spool("replay", "--destination", "search", "--from-seq", "1")
	n.AwaitCursor("search")
	n.Stop()
	var named []int
	for _, loss := range oracle.Losses(x.stored) {
		named = append(named, loss.FirstSeq)
	}
	if !slices.Equal(named, []int{2, 4, 7}) {
		t.Errorf("the index has notices of %v", named)
	}
}

func TestARidingHeartbeatIsJudgedApartFromItsBatch(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		heartbeat string
		rejected  int
	}{"taken": {itemCreated, 1}, "refused with an entry": {itemConflict, 1}, "refused alone": {itemConflict, 0}, "put off": {itemBusy, 1}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			events, rides, afterEvent := givingItem(itemConflict, func(number int) bool { return number == 3*c.rejected }), 0, false
			x := newFakeIndex(t, func(e *oracle.Entry) string {
				riding := afterEvent && e.EventType == "HEARTBEAT"
				if afterEvent = e.Number() == 5; riding {
					if rides++; rides == 1 {
						return c.heartbeat
					}
				}
				return events(e)
			})
			// Only a heartbeat that is due sends this batch.
			n := x.node(t, "report_interval = '1h'\nheartbeat_interval = '1s'")
			n.Write(5)
			n.Start()
			harness.Await(t, "the events and START", func() bool { return n.Destination("search").Cursor == 6 })
			x.await(t, "a heartbeat that rode", func() bool { return rides > 0 })
			x.wantRejected(t, n, c.rejected)
		})
	}
}
