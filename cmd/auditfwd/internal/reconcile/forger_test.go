package reconcile

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The oracle reads documents with the standard library, as a store's user would see them.
type object = map[string]any

func decode(line string) (o object) {
	_ = json.Unmarshal([]byte(line), &o)
	return o
}

func encode(value any) string {
	text, _ := json.Marshal(value)
	return string(text)
}

// lookUp returns the first of some paths that an object has, so that one call serves both schemas.
func lookUp(o object, paths ...string) (text string) {
	for _, path := range paths {
		var value any = o
		for name := range strings.SplitSeq(path, "/") {
			inner, _ := value.(object)
			value = inner[name]
		}
		if value != nil {
			return fmt.Sprint(value)
		}
	}
	return ""
}

// eventsIn returns the distinct documents that are shown for a node from start to end, but for the forwarder's own.
func eventsIn(lines []string, node string, start, end time.Time) map[string]bool {
	events := map[string]bool{}
	for _, line := range lines {
		o := decode(line)
		at, _ := time.Parse(time.RFC3339Nano, lookUp(o, "observed_at", "event/created"))
		isOwn := lookUp(o, "source", "auditfwd/source") == "auditfwd" && !strings.Contains(lookUp(o, "subject", "user", "user.name"), "mallory")
		if !isOwn && lookUp(o, "node_id", "auditfwd/node_id") == node && !at.Before(start) && at.Before(end) {
			own, _ := o["auditfwd"].(object)
			delete(own, "ahead")
			delete(o, "ahead")
			events[encode(o)] = true
		}
	}
	return events
}

// requireOriginal fails if a report passes although the events of its span are not those that the node sent.
func requireOriginal(t *rapid.T, r Report, o Options, n *sealedNode, given []string, before time.Time) {
	if !r.Passes() {
		return
	}
	var end time.Time
	for _, row := range r.Nodes {
		if row.NodeID == n.name {
			end = latest(end, row.End)
		} else if row.NodeID != "b" && row.Received > 0 && len(eventsIn(given, row.NodeID, o.Since, before)) > 0 {
			t.Fatalf("it passes with the events of %q", row.NodeID)
		}
	}
	if end.IsZero() || !o.Until.IsZero() && o.Until.Sub(end) > tolerance {
		t.Fatalf("it passes with a span that ends at %s", end)
	}
	// What was read just before the last checkpoint given, and committed after it, is in no span.
	want := eventsIn(n.lines, n.name, o.Since, earliest(end.Add(-2*time.Second), before))
	allowed := eventsIn(n.lines, n.name, o.Since, earliest(end, before))
	got := eventsIn(given, n.name, o.Since, earliest(end, before))
	for event := range want {
		if !got[event] {
			t.Fatalf("it passes through %s without\n%s", end, event)
		}
	}
	for event := range got {
		if !allowed[event] {
			t.Fatalf("it passes through %s with\n%s", end, event)
		}
	}
}

var forgedValues = []any{"mallory", "", 2.0, true, nil, object{"name": "mallory", "username": "mallory"}, []any{"raw", "subject"}, "2026-03-01T06:00:30Z", "2027-03-01T06:00:30Z"}

// editMember changes, removes or adds one member, at any depth.
func editMember(t *rapid.T, o object) {
	extras := []string{"omitted", "reduced", "ahead", "user.name", "subject.username", "user", "tags", "_source", "_msg"}
	name := rapid.SampledFrom(slices.Concat(slices.Sorted(maps.Keys(o)), extras)).Draw(t, "member")
	inner, isObject := o[name].(object)
	switch text, isText := o[name].(string); {
	case isObject && rapid.IntRange(0, 4).Draw(t, "descend") > 0:
		editMember(t, inner)
	case isText && rapid.Bool().Draw(t, "within"):
		o[name] = strings.NewReplacer("ana", "mallory", "ben", "mallory", "get", "put", "T06:", "T05:", `"filtered":0`, `"filtered":1`).Replace(text)
	case rapid.Bool().Draw(t, "remove"):
		delete(o, name)
	default:
		o[name] = rapid.SampledFrom(forgedValues).Draw(t, "value")
	}
}

// forge makes one change that needs no key.
func forge(t *rapid.T, n *sealedNode, lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	i := rapid.IntRange(0, len(lines)-1).Draw(t, "from")
	j := min(i+rapid.IntRange(1, 6).Draw(t, "count"), len(lines))
	// forger writes well-formed documents in the node's name.
	forger := &sealedNode{name: n.name, spoolID: n.spoolID, write: n.write, now: n.now, next: n.next}
	changes := []string{"delete", "hide", "declare", "cut", "behead", "add", "copy", "edit", "edit a copy", "relabel", "reorder", "heartbeat", "strip checkpoints"}
	switch change := rapid.SampledFrom(changes).Draw(t, "change"); change {
	case "delete":
		return slices.Delete(lines, i, j)
	case "hide", "declare":
		isEvent := func(line string) bool { return strings.Contains(line, "auditID") }
		before := len(lines)
		lines = slices.Concat(lines[:i], slices.DeleteFunc(slices.Clone(lines[i:j]), isEvent), lines[j:])
		if change == "hide" {
			forger.heartbeat(uint64(before - len(lines)))
		} else {
			forger.notice(1, n.next-1)
		}
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, "HEARTBEAT") })
	case "cut":
		return lines[:i]
	case "behead":
		return lines[i:]
	case "add":
		forger.next = uint64(rapid.IntRange(1, int(n.next)+1).Draw(t, "seq"))
		if rapid.Bool().Draw(t, "at the end") {
			forger.next = n.next
		}
		forger.spoolID = rapid.SampledFrom([]string{n.spoolID, "00000000000000ff"}).Draw(t, "spool")
		forger.now = rapid.SampledFrom(n.entries).Draw(t, "beside").ObservedAt
		forger.event("mallory", 0)
	case "copy":
		return append(lines, lines[i:j]...)
	case "edit", "edit a copy":
		if change != "edit" {
			lines = append(lines, lines[i])
		}
		if o := decode(lines[i]); o != nil {
			for range rapid.IntRange(1, 2).Draw(t, "edits") {
				editMember(t, o)
			}
			lines[i] = encode(o)
		}
	case "relabel":
		pair := rapid.SampledFrom([][2]string{{`id":"a"`, `id":"c"`}, {n.spoolID + ":", "00000000000000ff:"}}).Draw(t, "label")
		if rapid.Bool().Draw(t, "all") {
			i, j = 0, len(lines)
		}
		for ; i < j; i++ {
			lines[i] = strings.ReplaceAll(lines[i], pair[0], pair[1])
		}
	case "reorder":
		slices.Reverse(lines[i:])
	case "heartbeat":
		forger.pass(30 * 24 * time.Hour)
		forger.heartbeat(0)
	case "strip checkpoints":
		return slices.Concat(lines[:i], slices.DeleteFunc(slices.Clone(lines[i:]), func(line string) bool { return strings.Contains(line, "CHECKPOINT") }))
	}
	return append(lines, forger.lines...)
}

func TestNoChangeWithoutAKeyPasses(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		n := newSealedNode("a", rapid.Bool().Draw(t, "ecs")).live(t, false)
		for range 8 { // a node costs more to make than to judge
			o := drawPeriod(t, n)
			o.Keys = []proof.Key{n.proofKey()}
			lines := slices.Clone(n.lines)
			for range rapid.IntRange(1, 3).Draw(t, "changes") {
				lines = forge(t, n, lines)
			}
			requireOriginal(t, judgeLines(o, lines), o, n, lines, n.now.Add(time.Hour))
		}
	})
}

// The thief keeps some of a's epochs, and writes on from there with the keys that he holds: a's and b's
// current ones. He can sign what he likes after the break-in, so the period is one that closed before it.
func TestNoLaterKeyRewritesAClosedPeriod(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		isECS := rapid.Bool().Draw(t, "ecs")
		a, b := newSealedNode("a", isECS).live(t, false).minutes(1), newSealedNode("b", isECS).minutes(rapid.IntRange(1, 12).Draw(t, "b's epochs"))
		until := rapid.SampledFrom(a.closings[:len(a.closings)-1]).Draw(t, "until").Add(-2 * time.Minute)
		a.minutes(1)
		o := Options{Until: latest(until, a.closings[0].Add(-30*time.Second)), Keys: []proof.Key{a.proofKey(), b.proofKey()}}
		if rapid.Bool().Draw(t, "since") {
			o.Since = o.Until.Add(-20 * time.Second)
		}
		if rapid.Bool().Draw(t, "bare keys") {
			o.Keys[0].NodeID, o.Keys[1].NodeID = "", ""
		}
		kept := rapid.IntRange(1, len(a.closings)).Draw(t, "epochs kept")
		end := slices.IndexFunc(a.entries, func(e entry.Entry) bool { return e.IsCheckpoint() && e.ObservedAt.Equal(a.closings[kept-1]) })
		lines := a.lines[:1+slices.IndexFunc(a.lines, func(line string) bool { return strings.Contains(line, fmt.Sprintf(`%s:%d"`, a.spoolID, end+1)) })]

		stolen := rapid.SampledFrom([]*sealedNode{a, b}).Draw(t, "key")
		key, _ := chain.ParseKey(stolen.key.Bytes())
		thief := &sealedNode{
			name: "a", write: a.write, key: key, sources: a.sources,
			spoolID:  rapid.SampledFrom([]string{a.spoolID, b.spoolID, "00000000000000ff"}).Draw(t, "spool"),
			next:     rapid.SampledFrom([]uint64{1, uint64(end + 2), a.next, b.next}).Draw(t, "seq"),
			previous: rapid.SampledFrom([]entry.Entry{a.entries[end], stolen.previous, {}}).Draw(t, "previous"),
			now:      rapid.SampledFrom([]time.Time{dawn, a.closings[kept-1], a.now}).Draw(t, "clock"),
		}
		if rapid.Bool().Draw(t, "only adds") {
			lines, thief.spoolID = a.lines, a.spoolID
			thief.next, thief.previous = a.next, a.previous
		}
		for range rapid.IntRange(1, 3).Draw(t, "epochs") {
			thief.event("mallory", thief.now.Sub(o.Until.Add(-10*time.Second))*time.Duration(rapid.IntRange(0, 1).Draw(t, "backdate")))
			thief.minutes(1)
		}
		thief.now = latest(thief.now, a.now)
		thief.checkpoint()
		b.now = latest(b.now, o.Until) // so that b's own record does not fall short
		if stolen != b {
			b.checkpoint()
		}
		given := slices.Concat(lines, thief.lines, b.lines)
		r := judgeLines(o, given)
		// He can pass the epochs that he removed off as expired before Since. The report must then say so.
		if o.Since.IsZero() || !slices.ContainsFunc(r.Nodes, func(n Node) bool { return n.Proof != nil && n.Proof.Unanchored }) {
			requireOriginal(t, r, o, a, given, o.Until)
		}
	})
}

// respell writes a value as another program might.
func respell(value any, zone *time.Location) string {
	switch v := value.(type) {
	case object:
		var members []string
		for _, name := range slices.Backward(slices.Sorted(maps.Keys(v))) {
			members = append(members, encode(name)+" : "+respell(v[name], zone))
		}
		return "{ " + strings.Join(members, ",\n") + "}"
	case float64:
		return fmt.Sprintf("%.1f", v)
	case string:
		if at, err := time.Parse(time.RFC3339Nano, v); err == nil {
			return at.In(zone).Format(`"2006-01-02T15:04:05.000000000-07:00"`)
		}
	}
	return strings.NewReplacer("/", `\/`, "é", `\u00E9`).Replace(encode(value))
}

// flatten gives a document as VictoriaLogs returns it.
func flatten(flat object, prefix string, o object) object {
	for name, value := range o {
		switch v := value.(type) {
		case object:
			flatten(flat, prefix+name+".", v)
		case string:
			flat[prefix+name] = v
		default:
			flat[prefix+name] = encode(v)
		}
	}
	return flat
}

var honestStores = map[string]func(t *rapid.T, line string) string{
	"file":   func(_ *rapid.T, line string) string { return line },
	"syslog": func(_ *rapid.T, line string) string { return "<110>1 2026-03-01T12:00:00Z a auditfwd - - - " + line },
	"respelt": func(t *rapid.T, line string) string {
		return respell(decode(line), time.FixedZone("", 3600*rapid.IntRange(-1, 1).Draw(t, "zone")))
	},
	"page": func(_ *rapid.T, line string) string {
		o := decode(line)
		if event, ok := o["event"].(object); ok {
			event["ingested"] = dawn
		}
		return encode(object{"hits": object{"hits": []any{object{"_id": "x", "_source": o}}}})
	},
	"splunk": func(_ *rapid.T, line string) string {
		return encode(object{"result": object{"_raw": line, "user": "ana"}})
	},
	"kcat": func(_ *rapid.T, line string) string { return encode(object{"topic": "audit", "payload": line}) },
	"flat": func(_ *rapid.T, line string) string {
		o := decode(line)
		if o["ecs"] == nil {
			observed, _ := time.Parse(time.RFC3339Nano, lookUp(o, "observed_at"))
			return encode(object{"_msg": line, "_time": observed.Add(15 * time.Second)}) // the time of its arrival
		}
		flat := flatten(object{"_stream": "{}", "_stream_id": "00"}, "", o)
		flat["_msg"], flat["_time"] = flat["event.original"], flat["@timestamp"]
		delete(flat, "event.original")
		delete(flat, "@timestamp")
		return encode(flat)
	},
}

func TestWhatHonestNodesAndStoresDoPasses(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		clockSteps := rapid.Bool().Draw(t, "clock steps")
		n := newSealedNode("a", rapid.Bool().Draw(t, "ecs")).live(t, clockSteps)
		var o Options
		if !clockSteps {
			o = drawPeriod(t, n)
		}
		o.Keys = []proof.Key{n.proofKey()}
		lines := n.lines
		if !o.Since.IsZero() && rapid.Bool().Draw(t, "expiry") {
			lines = slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
				at, _ := time.Parse(time.RFC3339Nano, lookUp(decode(line), "observed_at", "event/created"))
				return at.Before(o.Since.Add(-2 * time.Minute))
			})
		}
		var given []string
		for copies := range rapid.IntRange(1, 2).Draw(t, "stores") {
			store := honestStores[rapid.SampledFrom(slices.Sorted(maps.Keys(honestStores))).Draw(t, "store")]
			for _, line := range lines {
				if copies == 0 || rapid.Bool().Draw(t, "passes the filter") {
					given = append(given, store(t, line))
				}
			}
		}
		r := judgeLines(o, rapid.Permutation(given).Draw(t, "order"))
		if !r.Passes() || r.Nodes[0].Proof.Status != proof.Proved {
			t.Fatalf("%s %v %v", r.Verdict, r.Problems, encode(r.Nodes))
		}
		if plain := judgeLines(o, lines); !reflect.DeepEqual(plain.Nodes[0].Proof, r.Nodes[0].Proof) {
			t.Fatalf("the store changes the proof from %s to %s", encode(plain.Nodes[0].Proof), encode(r.Nodes[0].Proof))
		}
	})
}
