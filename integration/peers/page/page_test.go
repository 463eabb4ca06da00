// Package page opens the page of "reconcile --html" in the real Chromium.
package page

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// fleet is what a destination received from many nodes. Each is a copy of one real run.
type fleet struct {
	*harness.Node
	spoolID  string
	lines    []string
	received strings.Builder
	nodes    int
}

func newFleet(t *testing.T) *fleet {
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "[[destination]]\nname = 'archive'\ntype = 'file'\npath = 'run.jsonl'\nown_events = false").Fast()
	n.Write(3)
	n.Once(0)
	return &fleet{Node: n, spoolID: n.Status().SpoolID, lines: slices.Collect(strings.Lines(n.Read("run.jsonl")))}
}

func quoted(text string) string {
	literal, _ := json.Marshal(text)
	return string(literal)
}

func (f *fleet) add(name string, lines ...string) {
	f.nodes++
	f.received.WriteString(strings.NewReplacer(`"edge-01"`, quoted(name), f.spoolID, fmt.Sprintf("%016x", f.nodes)).Replace(strings.Join(lines, "")))
}

// notice returns a LOST_AUDIT for the run's second entry.
func (f *fleet) notice(t *testing.T, note string) string {
	var e map[string]any
	harness.Must(t, json.Unmarshal([]byte(f.lines[1]), &e))
	delete(e, "seq")
	e["id"], e["source"], e["event_type"], e["action"] = f.spoolID+":lost-2-2", "auditfwd", "LOST_AUDIT", "LOST_AUDIT"
	e["raw"] = fmt.Sprintf(`{"reason":"rejected","count":1,"first_seq":2,"last_seq":2,"outage_start":%q,"outage_end":%[1]q,"note":%s}`, e["observed_at"], quoted(note))
	line, err := json.Marshal(e)
	harness.Must(t, err)
	return string(line) + "\n"
}

// show opens the fleet's page, and requires that it is the only thing that the browser loads.
func (f *fleet) show(t *testing.T, b *browser, code int) {
	t.Helper()
	f.Run(code, "reconcile", "--html", "report.html", f.Put("received.jsonl", f.received.String()))
	b.open(f.Path("report.html"))
	if requests, complaints := b.seen("Network.requestWillBeSent"), b.seen("Log.entryAdded"); len(requests) != 1 || complaints != nil {
		t.Errorf("the browser asked for %v, and logged %v", requests, complaints)
	}
}

func TestThePageInChromium(t *testing.T) {
	for name, run := range map[string]func(*testing.T, *fleet, *browser){
		"with no script": theVerdictComesFirstAndNeedsNoScriptOrColour,
		"hostile":        namesAndNotesStayText,
		"large":          tenThousandNodesStayUsable,
	} {
		t.Run(name, func(t *testing.T) { run(t, newFleet(t), startBrowser(t)) })
	}
}

func wantInOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := strings.Join(strings.Fields(text), " ")
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is not in its place in:\n%.5000s", part, text)
		}
	}
}

func theVerdictComesFirstAndNeedsNoScriptOrColour(t *testing.T, f *fleet, b *browser) {
	f.add("a-sound", f.lines...)
	f.add("b-lossy", f.lines[0], f.notice(t, "too large"), f.lines[2])
	f.add("c-gapped", f.lines[0], f.lines[2])
	f.add("d-edited", append(f.lines, strings.ReplaceAll(f.lines[1], "get", "put"))...)
	b.call("Emulation.setScriptExecutionDisabled", params{"value": true}, nil)
	f.show(t, b, 1)
	for _, text := range []string{value[string](b, "document.body.innerText"), b.printed()} {
		wantInOrder(t, text, "The record of 1 of 4 nodes has been altered.", "counted, not proved", "1 entry is missing",
			"Nodes, worst first", "d-edited", "Altered", "c-gapped", "Missing", "b-lossy", "Declared loss", "a-sound", "Complete",
			"Gaps and findings", "c-gapped", "Missing 1 2 ", "auditfwd spool replay", "b-lossy", "Declared lost 1 2 ",
			"What this report does and does not prove")
	}
	for row, kind := range []string{"altered", "missing", "declared_loss", "received"} {
		width := value[float64](b, fmt.Sprintf("document.querySelectorAll('.timeline')[%d].querySelector('.%s').getBoundingClientRect().width", row, kind))
		if width < 3 {
			t.Errorf("the %s part of timeline %d is %v pixels wide", kind, row, width)
		}
	}
	// A look is a height, a pattern and an outline, but no colour.
	looks := value[[]string](b, `[...document.querySelectorAll('.legend rect')].map(r => {
		const {fill, stroke} = getComputedStyle(r)
		return [r.getBBox().height, fill.startsWith('url') && fill, stroke != 'none'].join()
	})`)
	if slices.Sort(looks); len(slices.Compact(slices.Clone(looks))) != 7 {
		t.Errorf("without colour, the seven kinds of a timeline look like %q", looks)
	}
}

func namesAndNotesStayText(t *testing.T, f *fleet, b *browser) {
	shown := map[string]string{
		`<script>document.title='taken'</script>`:           "",
		`"><img src=x onerror="document.title='taken'">`:    "",
		`</style></title></bdi></table><h1>All is well<!--`: "",
		`' autofocus onfocus=alert(1) {{.}} &lt;b&gt;`:      "",
		"gnp.\u202eexe\n\x00":                               `gnp.\u202eexe\n\x00`,
		strings.Repeat("W", 250):                            "",
	}
	for text := range shown {
		f.add(text, f.lines[0], f.notice(t, text), f.lines[2])
	}
	// The escaping must hold by itself, without the policy that backs it up.
	b.call("Page.setBypassCSP", params{"enabled": true}, nil)
	f.show(t, b, 0)
	names, headings, reasons := b.texts(".nodes tbody bdi"), b.texts("article h3 bdi"), strings.Join(b.texts(".findings bdi"), "\n")
	for text, want := range shown {
		if want == "" {
			want = text
		}
		if !slices.Contains(names, want) || !slices.Contains(headings, want) || !strings.Contains(reasons, `"`+want+`"`) {
			t.Errorf("%q is not among the names %q, the headings %q and the notes %q", want, names, headings, reasons)
		}
	}
	if foreign := b.texts("script, img, [onerror], [onfocus], bdi *"); len(foreign) > 0 || len(b.texts("h1")) != 1 || b.texts("title")[0] == "taken" {
		t.Errorf("the input made elements: %q", foreign)
	}
	for _, width := range []int{1200, 400} {
		b.call("Emulation.setDeviceMetricsOverride", params{"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false}, nil)
		if value[bool](b, "document.documentElement.scrollWidth > innerWidth") {
			t.Errorf("the page is wider than a window of %d pixels", width)
		}
	}
}

func tenThousandNodesStayUsable(t *testing.T, f *fleet, b *browser) {
	for i := range 10_000 {
		if name := fmt.Sprintf("node-%04d", i); i%1000 == 999 {
			f.add(name, f.lines[0], f.lines[2])
		} else {
			f.add(name, f.lines...)
		}
	}
	f.show(t, b, 1)
	if size, timelines := len(f.Read("report.html")), len(b.texts(".timeline")); size > 8<<20 || timelines != 10_000 {
		t.Errorf("%d bytes, with %d timelines", size, timelines)
	}
	const visible = "[...document.querySelectorAll('.nodes tbody bdi')].filter(e => e.checkVisibility()).map(e => e.textContent)"
	if names := value[[]string](b, visible); len(names) != 50 || names[0] != "node-0999" || names[9] != "node-9999" {
		t.Errorf("at first sight: %d nodes, starting with %.200q", len(names), strings.Join(names, " "))
	}
	paper := b.printed()
	wantInOrder(t, paper, "10 entries are missing from 10 of 10,000 nodes.", "node-9999", "listed in the electronic copy", "Gaps and findings", "node-9999", "does not prove")
	if sheets := strings.Count(paper, "\f"); sheets > 8 {
		t.Errorf("it prints on %d sheets", sheets)
	}
	value[any](b, "[...document.querySelectorAll('#nodes summary')].pop().click()")
	if names := value[[]string](b, visible); !slices.Contains(names, "node-9998") {
		t.Errorf("after a click on the last group, %d nodes show", len(names))
	}
}
