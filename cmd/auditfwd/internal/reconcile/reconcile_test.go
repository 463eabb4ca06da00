package reconcile

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/zstd"
	"pgregory.net/rapid"
)

func line(seq int) string {
	return fmt.Sprintf(`{"timestamp":"2026-03-01T12:00:00Z","source":"app","subject":{"username":"ana"},"raw":"text \"%d\"",`+
		`"id":"a:%[1]d","seq":%[1]d,"node_id":"n","observed_at":"2026-03-01T12:00:00Z"}`, seq)
}

func own(kind, id, text string) string {
	return fmt.Sprintf(`{"timestamp":"2026-03-01T12:00:00Z","source":"auditfwd","event_type":%q,"raw":%q,"id":"a:%s","node_id":"n","observed_at":"2026-03-01T12:00:00Z"}`, kind, text, id)
}

func beat(pass string, first, last, filtered int) string {
	return own("HEARTBEAT", "heartbeat", fmt.Sprintf(
		`{"destination":"d","account":{"origin_seq":1,"tallies":[{"spool_id":"a","pass":%q,"first_seq":%d,"last_seq":%d,"filtered":%d}]}}`, pass, first, last, filtered))
}

func reportOn(text string) Report {
	r := New(Options{})
	r.Read("in", iotest.HalfReader(strings.NewReader(text)))
	return r.Report()
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func TestEachFormOfInputIsRead(t *testing.T) {
	a, b := line(1), line(2)
	huge := strings.Replace(b, "text", strings.Repeat(`\u00e9`, 256<<10), 1)
	for name, text := range map[string]string{
		"lines":           "\ufeff" + a + "\r\n\n" + b,
		"arrays":          "[\n " + a + "\n][]\n[" + b + "," + a + "]",
		"a long array":    "[" + strings.Repeat(a+",", 5000) + b + "]",
		"a huge entry":    a + "\n" + huge,
		"gzip members":    gzipped(a+"\n") + gzipped(b+"\n"),
		"zstd":            string(zstd.EncodeTo(nil, []byte(a+b))),
		"pages":           `{"hits":{"total":{"value":2},"hits":[{"_source":` + a + `}]}}{"hits":{"total":2,"hits":[{"_source":` + b + `}]}}`,
		"hits":            `[{"_id":"x","_source":` + a + `},{"_source":` + b + `}]`,
		"a bulk request":  `{"create":{"_id":"x"}}` + "\n" + a + "\n" + b,
		"Splunk's events": `{"time":1,"event":` + a + `}{"event":` + b + `}`,
		"syslog":          "<110>1 2026-03-01T12:00:00Z n auditfwd - - - " + a + "\nMar  1 12:00:00 n auditfwd[7]: " + b,
		"torn lines":      a + "\n" + b[:50] + "\n" + b[:5] + "\n" + b[:strings.Index(b, `"raw":`)+6] + "\n" + b + "\n",
	} {
		got := reportOn(text)
		if got.Verdict != Complete || got.Nodes[0].Received != 2 || (len(got.Notes) > 0) != (name == "torn lines") {
			t.Errorf("%s: %.600s", name, fmt.Sprintf("%+v", got))
		}
	}
}

func TestInputThatCannotBeJudgedNeverPasses(t *testing.T) {
	b := line(2)
	for text, want := range map[string]string{
		"type=SYSCALL msg=audit(1.0:1):":        "not an entry",
		`{"kind":"Event"}`:                      "no id",
		`{"a":tru}`:                             "not valid JSON",
		`{"a":"\x"}`:                            "not valid JSON",
		b[:60]:                                  "breaks off",
		"[" + b:                                 "breaks off",
		"[1]":                                   "not an entry",
		`{"hits":{"hits":[{"_id":"x"}]}}`:       "_source",
		`{"timed_out":true,"hits":{"hits":[]}}`: "timed out",
		`{"hits":{"total":{"value":9},"hits":[]}}`:                                "every page",
		`{"event":{"id":"a:2"}}`:                                                  "whole entries",
		strings.Replace(b, `"seq":2`, `"seq":3`, 1):                               "disagrees",
		strings.Replace(b, `"seq":2`, `"schema":"auditfwd/v2"`, 1):                "newer",
		strings.ReplaceAll(b, ":2", ":99999999999999999999"):                      "its id",
		own("GREETING", "x", "{}"):                                                "unknown type",
		own("LOST_AUDIT", "x", `{"reason":"evicted","last_seq":3}`):               "LOST_AUDIT",
		beat("p", 1, 2, 3):                                                        "HEARTBEAT",
		strings.Replace(own("HEARTBEAT", "x", ""), "{", `{"omitted":["raw"],`, 1): "max_message_bytes",
		strings.Repeat(`{"a":`, 20_000):                                           "not valid JSON",
	} {
		got := reportOn(line(1) + "\n" + text)
		if got.Verdict != Unknown || len(got.Problems) != 1 || !strings.Contains(got.Problems[0].Text, want) || got.Nodes[0].Received == 0 {
			t.Errorf("%.80s: %+v", text, got)
		}
	}
	for _, text := range []string{"", "\n", gzipped(line(1))[:60], "\x1f\x8b", "BZh?", "\xfd7zXZ\x00?"} {
		if got := reportOn(text); got.Verdict != Unknown {
			t.Errorf("%q: %+v", text, got)
		}
	}
}

func TestAShortenedCopyIsComparedByWhatItHas(t *testing.T) {
	short := strings.Replace(line(1), `"raw":"text \"1\""`, `"raw":"","omitted":["raw"]`, 1)
	if got := reportOn(short + line(1)); got.Verdict != Complete {
		t.Errorf("%+v", got)
	}
	// The parts' hashes are short, so one of several edits must show.
	var edited string
	for _, user := range []string{"ben", "eve", "kim"} {
		edited += strings.Replace(short, "ana", user, 1)
		if reportOn(line(1)+strings.Replace(short, "ana", user, 1)).Verdict == Altered {
			return
		}
	}
	t.Errorf("none shows of %s", edited)
}

func TestCountsAreSetAgainstWhatIsAbsent(t *testing.T) {
	evicted := func(first, last, unconfirmed int) string {
		return own("LOST_AUDIT", fmt.Sprint("evicted-", first), fmt.Sprintf(
			`{"reason":"evicted","count":%d,"first_seq":%d,"last_seq":%d,"unconfirmed":%d}`, last-first+1, first, last, unconfirmed))
	}
	for name, c := range map[string]struct {
		// received has an x for each entry that arrived. want has the gaps, with a ? if unaccounted.
		received, own, want string
	}{
		"between two heartbeats":      {"x.x...x.", beat("p", 1, 2, 1) + beat("p", 1, 6, 3) + beat("p", 1, 8, 4), "4-6:1"},
		"at the end":                  {"xx", beat("p", 1, 4, 0), "3-4:2"},
		"after the last heartbeat":    {"x.x.x", beat("p", 1, 3, 1), "4-4:1?"},
		"a wider filter in a replay":  {"xxx.x", beat("p", 1, 5, 2) + beat("q", 1, 5, 0), "4-4:1"},
		"a narrower one":              {"x...x", beat("p", 1, 5, 2) + beat("q", 1, 5, 3), "2-4:1"},
		"another one altogether":      {"xx.xx", beat("p", 1, 5, 2) + beat("q", 1, 5, 2), "3-3:1?"},
		"passes that overlap":         {"..x..x..x", beat("p", 1, 6, 3) + beat("q", 4, 9, 3), "1-8:1"},
		"a loss in a replay":          {"x.x.x...x", beat("p", 1, 9, 4) + evicted(1, 4, 4), "6-8:1"},
		"a batch that was in flight":  {"x.x....x", beat("p", 1, 7, 3) + beat("p", 1, 3, 1) + evicted(4, 7, 4), ""},
		"a heartbeat without account": {"xx", own("HEARTBEAT", "x", `{"last_seq":9,"pending":6}`), "3-3:1?"},
	} {
		text := c.own
		for i, mark := range c.received {
			if mark == 'x' {
				text += line(i + 1)
			}
		}
		n := reportOn(text).Nodes[0]
		var got []string
		for _, g := range n.Gaps {
			got = append(got, fmt.Sprintf("%d-%d:%d%s", g.FirstSeq, g.LastSeq, g.Count, map[bool]string{true: "?"}[g.Unaccounted]))
		}
		if strings.Join(got, " ") != c.want || n.Received+n.Filtered+n.Lost+n.Missing != n.LastSeq-n.FirstSeq+1 {
			t.Errorf("%s: %+v", name, n)
		}
	}
}

func TestAnExportOfAPeriodIsJudgedFromItsFirstIdleHeartbeat(t *testing.T) {
	idle := func(pending int) string {
		return strings.Replace(beat("p", 1, 5, 2), `{\"destination`, fmt.Sprintf(`{\"last_seq\":%d,\"pending\":%d,\"destination`, 5+pending, pending), 1)
	}
	for name, c := range map[string]struct {
		text           string
		first, missing uint64
	}{
		"its first entries removed": {idle(0) + line(8) + beat("p", 1, 8, 2), 6, 2},
		"its first entry filtered":  {idle(0) + line(7) + line(9) + beat("p", 1, 9, 4), 6, 0},
		"an older backlog":          {idle(2) + line(8) + beat("p", 1, 8, 2), 8, 0},
		"an older heartbeat":        {strings.ReplaceAll(idle(0), "T12", "T10") + line(8) + beat("p", 1, 8, 2), 8, 0},
	} {
		r := New(Options{Since: time.Date(2026, 3, 1, 11, 0, 0, 0, time.UTC)})
		r.Read("in", strings.NewReader(c.text))
		if n := r.Report().Nodes[0]; n.FirstSeq != c.first || n.Missing != c.missing {
			t.Errorf("%s: %+v", name, n)
		}
	}
}

// Passes of one filter overlap at random, and entries are removed at random.
func TestGapsHoldEveryRemovedEntryAndCountNoOther(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const received, filtered, removed = 0, 1, 2
		fates := rapid.SliceOfN(rapid.SampledFrom([]int{received, received, received, filtered, filtered, removed}), 1, 60).Draw(t, "fates")
		countOf := func(fate, first, last int) int {
			return len(slices.DeleteFunc(slices.Clone(fates[first-1:last]), func(f int) bool { return f != fate }))
		}
		lines := []string{beat("0", 1, len(fates), countOf(filtered, 1, len(fates)))}
		for pass := range rapid.IntRange(0, 4).Draw(t, "passes") {
			first := rapid.IntRange(1, 1+min(pass, 1)*(len(fates)-1)).Draw(t, "first")
			for _, last := range rapid.SliceOfN(rapid.IntRange(first, len(fates)), 0, 5).Draw(t, "beats") {
				lines = append(lines, beat(fmt.Sprint(pass), first, last, countOf(filtered, first, last)))
			}
		}
		for i, fate := range fates {
			if fate == received {
				lines = append(lines, line(i+1))
			}
		}
		n := reportOn(strings.Join(rapid.Permutation(lines).Draw(t, "order"), "\n")).Nodes[0]
		if int(n.Missing) != countOf(removed, 1, len(fates)) || int(n.Filtered) != countOf(filtered, 1, len(fates)) {
			t.Fatalf("%+v", n)
		}
		for i, fate := range fates {
			if fate == removed && !slices.ContainsFunc(n.Gaps, func(g Gap) bool { return int(g.FirstSeq) <= i+1 && i+1 <= int(g.LastSeq) }) {
				t.Fatalf("no gap holds %d: %+v", i+1, n)
			}
		}
	})
}

func TestTheReplayCommandTakesOnlyAPlainName(t *testing.T) {
	got := reportOn(strings.Replace(beat("p", 1, 1, 0), `\"d\"`, `\"d; reboot\"`, 1)).Nodes[0].Replay
	if got != "auditfwd spool replay --destination NAME --from-seq 1" {
		t.Error(got)
	}
}

func TestManyGapsAreShownAsFewWithTheSameCount(t *testing.T) {
	r := New(Options{})
	for seq := 2; seq <= 100; seq += 2 {
		r.Read("in", strings.NewReader(line(seq)))
	}
	j, _ := r.streams["a"].judge(&r.options, minGaps)
	if len(j.Gaps) != minGaps || j.Missing != 50 || j.Gaps[9].Count != 5 || j.Gaps[9].LastSeq != 99 {
		t.Errorf("%+v", j.Node)
	}
}

func FuzzAnyInput(f *testing.F) {
	f.Add([]byte(line(3) + beat("p", 1, 5, 1) + own("LOST_AUDIT", "x", `{"reason":"evicted","first_seq":1,"last_seq":2}`)))
	f.Add([]byte(`{"b":[1.0,-2e3,true,null,{}],"a":"\ud83d\ude00\ud800<\/\n"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, n := range reportOn(string(data)).Nodes {
			if n.Received+n.Filtered+n.Relayed+n.Lost+n.Missing != n.LastSeq+1-n.FirstSeq {
				t.Errorf("%+v", n)
			}
		}
	})
}
