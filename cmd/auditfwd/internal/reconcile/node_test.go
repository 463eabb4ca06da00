package reconcile

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

var (
	dawn = time.Date(2026, 3, 1, 6, 0, 0, 123456789, time.UTC)
	// firstKeys are stored, since making one takes 32 signatures.
	firstKeys = sync.OnceValue(func() map[string][]byte {
		return map[string][]byte{"a": chain.NewKey([32]byte{'a'}).Bytes(), "b": chain.NewKey([32]byte{'b'}).Bytes()}
	})
)

// sealedNode is a model of a sealed spool with one unfiltered destination, on a clock that the test sets.
type sealedNode struct {
	name, spoolID string
	write         func(dst []byte, e *entry.Entry, spoolID, nodeID, ownID string) []byte
	now           time.Time
	key           *chain.Key
	next          uint64
	sources       []health.Source
	// open is the epoch's entries, and previous the checkpoint before them.
	open     []entry.Entry
	previous entry.Entry

	entries []entry.Entry
	// lines is what the destination received, and closings the time of each checkpoint.
	lines    []string
	closings []time.Time
}

func newSealedNode(name string, ecs bool) *sealedNode {
	key, _ := chain.ParseKey(firstKeys()[name])
	n := &sealedNode{name: name, spoolID: "000000000000000" + name, write: deliver.AppendFull, now: dawn, key: key, next: 1}
	if n.sources = []health.Source{{Name: "log", State: health.OK, Since: dawn}}; ecs {
		n.write = deliver.AppendECS
	}
	n.own(entry.TypeStart)
	return n
}

func (n *sealedNode) self() entry.Self { return entry.Self{Hostname: n.name, PID: 7, RunID: "run"} }

func (n *sealedNode) proofKey() proof.Key { return proof.Key{Public: n.key.First(), NodeID: n.name} }

func (n *sealedNode) pass(d time.Duration) { n.now = n.now.Add(d + 1234567) }

func (n *sealedNode) send(e *entry.Entry, ownID string) {
	n.lines = append(n.lines, string(n.write(nil, e, n.spoolID, n.name, n.spoolID+":"+ownID)))
}

func (n *sealedNode) commit(e entry.Entry) {
	e.Seq, e.Sealed = n.next, !e.IsCheckpoint()
	n.next++
	n.open, n.entries = append(n.open, e), append(n.entries, e)
	n.send(&e, "")
}

func (n *sealedNode) own(eventType string) { n.commit(n.self().Entry(eventType, []byte("{}"), n.now)) }

// event commits a request of the user's that was read so long ago.
func (n *sealedNode) event(user string, ago time.Duration) {
	read := n.now.Add(-ago)
	text := fmt.Sprintf(`{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Metadata","auditID":"%s-%d","stage":"ResponseComplete","verb":"get",`+
		`"requestURI":"/api/v1/pods?a=<é>","user":{"username":%q,"groups":["dev","ops"]},"sourceIPs":["192.0.2.7"],"objectRef":{"resource":"pods","name":"web"},`+
		`"responseStatus":{"code":200},"requestReceivedTimestamp":%[4]q,"stageTimestamp":%[4]q}`, n.name, n.next, user, read.Truncate(time.Microsecond).Format(time.RFC3339Nano))
	kube.NewMapper(n.name, nil, false).Map([]byte(text), read, func(e *entry.Entry) {
		e.Provenance = entry.Provenance{RunID: "run", Input: entry.Input{Name: "log"}, OperatorLabels: `{"site":"7"}`}
		n.commit(*e)
	})
}

func (n *sealedNode) checkpoint() {
	c := chain.Checkpoint{
		SpoolID: n.spoolID, First: n.next - uint64(len(n.open)), Last: n.next - 1, Time: n.now, Interval: 60,
		NodeID: n.name, Opened: n.previous.ObservedAt, By: n.self(), Sources: n.sources,
	}
	if n.previous.Raw != nil {
		c.Previous = chain.Digest(n.previous.Raw)
	}
	var hasher chain.Hasher
	var sum chain.Sum
	for _, e := range n.open {
		sum = sum.With([]chain.Leaf{hasher.Leaf(&e)})
		c.Earliest, c.Latest = earliest(c.Earliest, e.ObservedAt), latest(c.Latest, e.ObservedAt)
	}
	c.Chain = sum.String()
	n.previous = n.self().Entry(entry.TypeCheckpoint, n.key.Sign(c), n.now)
	n.commit(n.previous)
	n.key.Advance(n.key.Epoch() + 1)
	n.open, n.closings = nil, append(n.closings, n.now)
}

func (n *sealedNode) heartbeat(filtered uint64) {
	text := fmt.Sprintf(`{"last_seq":%d,"pending":0,"destination":"archive","account":{"origin_seq":1,"tallies":[`+
		`{"spool_id":%q,"pass":"p","first_seq":1,"last_seq":%[1]d,"filtered":%[3]d}]}}`, n.next-1, n.spoolID, filtered)
	n.send(new(n.self().Entry(entry.TypeHeartbeat, []byte(text), n.now)), fmt.Sprint("heartbeat-", len(n.lines)))
}

func (n *sealedNode) notice(first, last uint64) {
	loss := entry.Loss{Reason: entry.Evicted, Count: new(last - first + 1), FirstSeq: first, LastSeq: last, OutageStart: dawn, OutageEnd: n.now}
	n.send(new(n.self().Lost(loss, n.now)), fmt.Sprint("evicted-", first))
}

// minutes adds epochs of a minute, with two events each.
func (n *sealedNode) minutes(count int) *sealedNode {
	for range count {
		for range 2 {
			n.pass(20 * time.Second)
			n.event("ana", 0)
		}
		n.pass(20 * time.Second)
		n.checkpoint()
	}
	return n
}

// live adds whatever an honest node may do. It may leave an epoch open.
func (n *sealedNode) live(t *rapid.T, clockSteps bool) *sealedNode {
	n.minutes(1)
	for range rapid.IntRange(1, 5).Draw(t, "stretches") {
		switch rapid.SampledFrom([]string{"busy", "late", "idle", "restart", "step", "refund"}).Draw(t, "stretch") {
		case "busy":
			n.minutes(2)
		case "refund": // an application's event, with a time that it spelt
			const detail = `{"at":"2026-03-01T07:00:00+01:00"}`
			n.commit(entry.Entry{
				Labels: entry.Labels{Source: "shop", Action: "refund"}, Timestamp: n.now, ObservedAt: n.now,
				Subject: []byte(`{"username":"ana"}`), Object: []byte(`"order"`), Detail: []byte(`{"context":` + detail + `}`), Raw: []byte(`{"detail":` + detail + `}`),
			})
			n.minutes(1)
		case "late": // read before the checkpoint, and committed after it
			n.event("ben", time.Second)
			n.minutes(1)
		case "idle":
			n.pass(time.Hour)
			n.checkpoint()
		case "restart":
			n.own(entry.TypeStop)
			n.checkpoint()
			n.pass(30 * time.Hour)
			n.own(entry.TypeStart)
			n.minutes(1)
		case "step":
			if clockSteps {
				n.pass(time.Duration(rapid.SampledFrom([]int{-48, -1, 1, 48}).Draw(t, "hours")) * time.Hour)
				n.event("ben", 0)
				n.checkpoint()
			}
		}
		n.heartbeat(0)
	}
	isAfterStep := len(n.closings) > 1 && n.closings[len(n.closings)-1].Sub(n.closings[len(n.closings)-2]).Abs() > 2*time.Minute
	for i := range rapid.IntRange(0, 2).Draw(t, "open") {
		if i == 0 && !isAfterStep {
			n.event("ben", time.Second)
		}
		n.pass(10 * time.Second)
		n.event("ana", 0)
	}
	return n
}

// drawPeriod returns no period, or one whose ends lie among the node's signed times.
func drawPeriod(t *rapid.T, n *sealedNode) (o Options) {
	ends := rapid.SliceOfNDistinct(rapid.IntRange(0, len(n.closings)), 2, 2, rapid.ID).Draw(t, "ends")
	times := append([]time.Time{dawn}, n.closings...)
	if rapid.Bool().Draw(t, "since") {
		o.Since = times[slices.Min(ends)].Add(time.Duration(rapid.IntRange(0, 1).Draw(t, "into")))
	}
	if rapid.Bool().Draw(t, "until") {
		o.Until = times[slices.Max(ends)].Add(2)
	}
	return o
}

func judgeLines(o Options, lines ...[]string) Report {
	r := New(o)
	r.Read("in", strings.NewReader(strings.Join(slices.Concat(lines...), "\n")))
	return r.Report()
}
