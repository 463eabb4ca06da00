package reconcile

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// outcome gives the exit code, the verdict and the proof's reasons.
func outcome(r Report) string {
	words := []string{"4", string(r.Verdict)}
	if r.Passes() {
		words[0] = "0"
	} else if r.Fails() {
		words[0] = "1"
	}
	for _, n := range r.Nodes {
		for _, f := range cmp.Or(n.Proof, proof.None()).Unproved {
			if !slices.Contains(words[2:], string(f.Reason)) {
				words = append(words, string(f.Reason))
			}
		}
	}
	return strings.Join(words, " ")
}

func without(lines []string, pattern string) []string {
	return slices.DeleteFunc(slices.Clone(lines), regexp.MustCompile(pattern).MatchString)
}

func replace(lines []string, pattern, with string) []string {
	return strings.Split(regexp.MustCompile(pattern).ReplaceAllString(strings.Join(lines, "\n"), with), "\n")
}

// sendReduced sends the first event again, as a policy leaves it, with the given action.
func (n *sealedNode) sendReduced(action string) {
	e := n.entries[1]
	e.Raw, e.Reduced, e.Action = []byte(strings.Replace(string(e.Raw), "Metadata", "None", 1)), true, action
	n.send(&e, "")
}

// refund adds an epoch with an application's event, which has a long number and a time.
func (n *sealedNode) refund() *sealedNode {
	const detail = `{"n":12345678901234567891,"at":"2026-03-01T06:00:00Z"}`
	n.commit(entry.Entry{
		Labels: entry.Labels{Source: "shop", Action: "refund"}, Timestamp: n.now, ObservedAt: n.now,
		Subject: []byte("{}"), Object: []byte(`""`), Detail: []byte(`{"context":` + detail + `}`), Raw: []byte(`{"detail":` + detail + `}`),
	})
	return n.minutes(1)
}

func TestNothingThatIsReadBackFromAStorePassesForAWrapping(t *testing.T) {
	n := newSealedNode("a", true).minutes(1)
	for _, forged := range []string{`{"create":{"user":"mallory"}}`, `{"resourceLogs":[]}`, `{"_source":` + n.lines[1] + `,"tags":"forged"}`} {
		r := New(Options{Keys: []proof.Key{n.proofKey()}})
		r.IsStored = true
		r.Read("in", strings.NewReader(strings.Join(n.lines, "\n")+forged))
		if got := outcome(r.Report()); got != "1 unknown" {
			t.Errorf("%.40s: %s", forged, got)
		}
	}
}

func TestAnUnknownFieldInAPageOrABulkActionIsNotProved(t *testing.T) {
	n := newSealedNode("a", true).minutes(1)
	hit := `{"_source":` + n.lines[1] + `}`
	for wrapper, isProved := range map[string]bool{
		`{"create":{"_index":"i","_id":"x"}}`:   true,
		`{"create":{"_id":"x","note":"stray"}}`: false,
		`{"took":1,"timed_out":false,"_scroll_id":"s","_shards":{"failed":0},"hits":{"total":0,"max_score":null,"hits":[]}}`: true,
		`{"hits":{"hits":[]},"note":"stray"}`:            false,
		`{"hits":{"hits":[],"note":"stray"}}`:            false,
		`{"hits":{"hits":[],"hits":[` + hit + `]}}`:      false,
		`{"took":1,"hits":{"hits":[` + hit + `]}}`:       true,
		`{"hits":{"hits":[` + hit + `]},"note":"stray"}`: false,
	} {
		r := New(Options{Keys: []proof.Key{n.proofKey()}})
		r.Read("in", strings.NewReader(strings.Join(n.lines, "\n")+wrapper))
		if got := outcome(r.Report()); strings.HasPrefix(got, "0 ") != isProved {
			t.Errorf("%.60s: %s", wrapper, got)
		}
	}
}

// Each case starts from twelve epochs of a minute: START, and then two events and a checkpoint each.
func TestEachSituationHasItsVerdict(t *testing.T) {
	t.Parallel()
	const week = 7 * 24 * time.Hour
	for name, c := range map[string]struct {
		want   string
		change func(n *sealedNode, o *Options)
	}{
		"honest": {"0 complete", func(*sealedNode, *Options) {}},
		"events hidden as filtered": {"4 uncovered incomplete", func(n *sealedNode, _ *Options) {
			n.lines = without(n.lines, "auditID")
			n.heartbeat(24)
		}},
		"events hidden as lost": {"4 declared_loss incomplete", func(n *sealedNode, _ *Options) {
			n.lines = without(n.lines, "auditID")
			n.notice(1, n.next-1)
		}},
		"a copy that claims to be shortened": {"4 uncovered shortened", func(n *sealedNode, _ *Options) {
			n.lines = append(n.lines, `{"omitted":["raw"],`+n.lines[1][1:])
		}},
		"the same, with another user": {"1 altered", func(n *sealedNode, _ *Options) {
			n.lines = append(n.lines, replace(n.lines[1:2], `^\{(.*?)ana`, `{"omitted":["raw","subject"],${1}mallory`)...)
		}},
		"an edit that claims a newer mapping": {"4 uncovered incomplete shortened", func(n *sealedNode, _ *Options) {
			n.lines[1] = strings.NewReplacer("ana", "mallory", `"v":2`, `"v":9`).Replace(n.lines[1])
		}},
		"a cut end and a later heartbeat": {"1 unproved overdue", func(n *sealedNode, _ *Options) {
			n.lines, n.next = n.lines[:7], 8
			n.pass(4 * week)
			n.heartbeat(0)
		}},
		"a field that shadows one": {"1 altered incomplete", func(n *sealedNode, _ *Options) {
			n.lines[1] = `{"subject.username":"mallory",` + n.lines[1][1:]
		}},
		"a new field": {"4 uncovered added_field", func(n *sealedNode, _ *Options) { n.lines[1] = `{"tenant":"a",` + n.lines[1][1:] }},
		"an event in a heartbeat's clothes": {"1 altered", func(n *sealedNode, _ *Options) {
			n.heartbeat(0)
			n.lines = replace(n.lines, `"action":"HEARTBEAT"`, `"action":"delete"`)
		}},
		"a start under another spool id": {"1 unproved unsealed", func(n *sealedNode, _ *Options) {
			n.spoolID = "ff"
			start := n.self().Entry(entry.TypeStart, []byte("{}"), n.now)
			start.Seq = 1
			n.send(&start, "")
		}},
		"a hub's start": {"0 complete", func(n *sealedNode, _ *Options) {
			n.name, n.spoolID = "hub", "ff"
			start := n.self().Entry(entry.TypeStart, []byte("{}"), n.now)
			start.Seq = 1
			n.send(&start, "")
		}},
		"another node's name": {"1 unproved other_key", func(n *sealedNode, _ *Options) { n.lines = replace(n.lines, `"node_id":"a"`, `"node_id":"b"`) }},
		"a new name, with the key under both": {"0 complete", func(n *sealedNode, o *Options) {
			n.name = "b"
			o.Keys = append(o.Keys, n.minutes(1).proofKey())
		}},
		"another node's key":         {"1 unproved other_key", func(_ *sealedNode, o *Options) { o.Keys[0].Public = newSealedNode("b", false).key.First() }},
		"a key whose node is absent": {"4 uncovered", func(_ *sealedNode, o *Options) { o.Keys = append(o.Keys, newSealedNode("b", false).proofKey()) }},
		"the same, bare": {"4 uncovered", func(_ *sealedNode, o *Options) {
			o.Keys = append(o.Keys, proof.Key{Public: newSealedNode("b", false).key.First()})
		}},
		"times cut to milliseconds": {"4 uncovered imprecise", func(n *sealedNode, _ *Options) {
			n.lines = replace(n.lines, `("(timestamp|observed_at)":"[^"]*\.\d\d\d)\d*`, "$1")
		}},
		"an unsigned entry deep in the period": {"4 uncovered backdated", func(n *sealedNode, _ *Options) { n.event("mallory", 5*time.Minute) }},
		"an unsigned entry from before a stop": {"4 uncovered backdated", func(n *sealedNode, _ *Options) {
			n.own(entry.TypeStop)
			n.checkpoint()
			n.event("mallory", time.Millisecond)
		}},
		"an unsigned event time in a closed period": {"4 uncovered backdated", func(n *sealedNode, o *Options) {
			o.Until = n.closings[5]
			n.event("mallory", 0)
			last := len(n.lines) - 1
			n.lines[last] = replace(n.lines[last:], `T06:12:00\.\d{1,6}(\\?"|Z)`, "T06:01:00$1")[0]
		}},
		"urgent entries ahead of a backlog": {"0 complete open", func(n *sealedNode, _ *Options) {
			for range 3 {
				n.next += 100
				n.pass(time.Hour)
				n.event("ana", 0)
				n.lines[len(n.lines)-1] = `{"ahead":true,` + n.lines[len(n.lines)-1][1:]
			}
		}},
		"a stop that was never spooled": {"1 unproved unsealed", func(n *sealedNode, _ *Options) {
			n.send(new(n.self().Entry(entry.TypeStop, []byte("{}"), dawn)), "stop")
		}},
		"a heartbeat that hides a signed failure": {"4 uncovered", func(n *sealedNode, o *Options) {
			n.sources = []health.Source{{Name: "log", State: health.Failed, Since: n.now}}
			text := `{"pending":1,"sources":[{"name":"log","state":"failing","since":"2036-01-01T00:00:00Z"}]}`
			n.send(new(n.self().Entry(entry.TypeHeartbeat, []byte(text), n.now)), "heartbeat")
			o.Until = n.minutes(2).closings[12]
		}},
		"an event around a true entry": {"1 unknown", func(n *sealedNode, _ *Options) {
			n.lines = append(n.lines, encode(object{"message": n.lines[1], "user.name": "mallory"}))
		}},
		"a hit around a true entry": {"4 uncovered added_field", func(n *sealedNode, _ *Options) {
			n.lines[1] = encode(object{"_source": object{"message": n.lines[1], "tags": "forged"}})
		}},
		"a field beside an entry's text": {"4 uncovered added_field", func(n *sealedNode, _ *Options) {
			n.lines[1] = encode(object{"_msg": n.lines[1], "verb": "delete"})
		}},
		"a field beside a hit": {"4 uncovered added_field", func(n *sealedNode, _ *Options) { n.lines[1] = `{"verb":"delete","_source":` + n.lines[1] + "}" }},
		"indexed fields for Splunk": {"4 uncovered added_field", func(n *sealedNode, _ *Options) {
			n.lines[1] = `{"host":"a","fields":{"verb":"delete"},"event":` + n.lines[1] + "}"
		}},
		"a hit that poses as an empty page": {"1 unknown", func(n *sealedNode, _ *Options) {
			n.lines = append(n.lines, `{"_source":{"hits":{"hits":[]},"event":{"action":"delete"}}}`)
		}},
		"a copy that a policy reduced": {"4 uncovered shortened", func(n *sealedNode, _ *Options) { n.sendReduced("get") }},
		"the same, with another verb":  {"1 altered", func(n *sealedNode, _ *Options) { n.sendReduced("put") }},
		"an application's long number": {"0 complete", func(n *sealedNode, _ *Options) { n.refund() }},
		"the same, rounded":            {"4 uncovered imprecise", func(n *sealedNode, _ *Options) { n.lines = replace(n.refund().lines, `("n":\d+)891`, "${1}000") }},
		"the same, beside the archive": {"4 uncovered imprecise", func(n *sealedNode, _ *Options) {
			rounded := replace(n.refund().lines, `("n":\d+)891`, "${1}000")
			n.lines = append(n.lines, rounded...)
		}},
		"the same, edited":               {"1 altered", func(n *sealedNode, _ *Options) { n.lines = replace(n.refund().lines, `"n":12`, `"n":92`) }},
		"an application's time, respelt": {"0 complete", func(n *sealedNode, _ *Options) { n.lines = replace(n.refund().lines, `("at":"[^Z]*)Z`, "$1+00:00") }},
		"an application's time, moved":   {"1 altered", func(n *sealedNode, _ *Options) { n.lines = replace(n.refund().lines, `("at":"[^Z]*)Z`, "$1+01:00") }},
		"an earlier key's record removed": {"4 uncovered", func(n *sealedNode, o *Options) {
			o.Since = dawn.Add(-week)
			o.Keys = append(o.Keys, proof.Key{Public: newSealedNode("b", false).key.First(), NodeID: n.name})
		}},
		"the same, before the period": {"0 complete", func(n *sealedNode, o *Options) {
			o.Since = n.closings[5]
			o.Keys = append(o.Keys, proof.Key{Public: newSealedNode("b", false).key.First(), NodeID: n.name})
		}},
		"old data expired":           {"0 complete", func(n *sealedNode, o *Options) { n.lines, o.Since = n.lines[8:], n.closings[5] }},
		"the period's start removed": {"4 uncovered begins_late", func(n *sealedNode, o *Options) { n.lines, o.Since = n.lines[19:], dawn.Add(-week) }},
		"the same, with no key":      {"4 uncovered", func(n *sealedNode, o *Options) { n.lines, *o = n.lines[19:], Options{Since: dawn.Add(-week)} }},
		"a node that is new":         {"0 complete", func(_ *sealedNode, o *Options) { o.Since = dawn.Add(-week) }},
		"seen for twelve minutes":    {"4 uncovered", func(_ *sealedNode, o *Options) { o.Until = dawn.Add(week) }},
		"an idle node's export": {"0 complete", func(n *sealedNode, o *Options) {
			o.Since, n.lines = n.now.Add(time.Minute), nil
			n.pass(time.Hour)
			n.checkpoint()
			n.heartbeat(0)
		}},
		"a failing source": {"4 uncovered", func(n *sealedNode, _ *Options) {
			n.sources = []health.Source{{Name: "log", State: health.Failed, Since: n.now}}
			n.minutes(1)
		}},
	} {
		n := newSealedNode("a", false).minutes(12)
		o := Options{Keys: []proof.Key{n.proofKey()}}
		c.change(n, &o)
		if r := judgeLines(o, n.lines); outcome(r) != c.want {
			t.Errorf("%s: %s, want %s\n%.1500s", name, outcome(r), c.want, encode(r.Nodes))
		}
	}
}

func TestAGapMayBeABatchInFlightUntilAnAccountPassesIt(t *testing.T) {
	inFlight := func(most, last int) string {
		return strings.Replace(beat("p", 1, last, 0), `{\"destination`, fmt.Sprintf(`{\"max_in_flight\":%d,\"destination`, most), 1)
	}
	received := line(1) + line(3) + line(5)
	for want, text := range map[string]string{"complete through 1": inFlight(3, 1), "missing through 5": inFlight(2, 1), "missing through 3": inFlight(3, 3)} {
		if n := reportOn(received + text).Nodes[0]; fmt.Sprint(n.Verdict, " through ", n.LastSeq) != want {
			t.Errorf("want %s: %+v", want, n)
		}
	}
}

func TestAHubAccountsForWhatItLeftOutOfANode(t *testing.T) {
	hub := func(kind, text string) string {
		return strings.NewReplacer(`"id":"a:`, `"id":"h:`, `"node_id":"n"`, `"node_id":"hub"`).Replace(own(kind, kind, text))
	}
	r := reportOn(line(1) + line(6) + beat("p", 1, 6, 0) +
		hub("FILTERED", `{"relayed":[{"node_id":"n","spool_id":"a","ranges":[[2,3],[3,3]]}]}`) +
		hub("LOST_AUDIT", `{"reason":"rejected","count":1,"first_seq":4,"last_seq":4,"relayed":[{"node_id":"n","spool_id":"a","ranges":[[4,4]]}]}`) +
		hub("HEARTBEAT", `{"account":{"tallies":[{"spool_id":"h","pass":"p","first_seq":1,"last_seq":3,"filtered":3,"relayed":3}]}}`))
	if n, h := r.Nodes[0], r.Nodes[1]; n.Filtered != 2 || n.Lost != 1 || n.Missing != 1 || h.Relayed != 3 || h.Filtered != 0 {
		t.Errorf("%+v", r.Nodes)
	}
}
