package report

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// at is a time on an axis that has one cell for each hour.
func at(hour int) time.Time { return time.Date(2026, 3, 1, hour, 0, 0, 0, time.UTC) }

var origin = Origin{Made: at(1000)}

func node(name string, verdict reconcile.Verdict, spans ...reconcile.Span) reconcile.Node {
	return reconcile.Node{
		NodeID: name, SpoolID: "spool-of-" + name, Verdict: verdict, Received: 1000, FirstHeard: at(0), LastHeard: at(timedCells),
		Start: at(0), End: at(timedCells), Sources: []health.Source{{Name: "log", State: health.OK}},
		Timeline: append([]reconcile.Span{{Kind: reconcile.SpanReceived, Start: at(0), End: at(timedCells)}}, spans...),
	}
}

func text(t *testing.T, verdict reconcile.Verdict, nodes ...reconcile.Node) string {
	var out strings.Builder
	if err := Text(&out, &reconcile.Report{Verdict: verdict, Nodes: nodes, Keyed: len(nodes) > 0 && nodes[0].Proof != nil}, origin); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestTheWordsClaimNoMoreThanWasShown(t *testing.T) {
	sound := node("a", reconcile.Complete)
	withProof := func(verdict reconcile.Verdict, status proof.Status, count uint64) []reconcile.Node {
		n := node("a", verdict)
		n.Proof = &proof.Proof{Status: status, Proved: count, Unsigned: 1000 - count}
		if status != proof.Proved {
			n.Caveats = []string{"The cause."}
		}
		return []reconcile.Node{n}
	}
	gapped, lossy := node("b", reconcile.Missing), node("b", reconcile.DeclaredLoss)
	gapped.Missing, gapped.Gaps = 3, []reconcile.Gap{{FirstSeq: 5, LastSeq: 5, Count: 1}, {FirstSeq: 8, LastSeq: 9, Count: 2, Unaccounted: true}}
	lossy.Losses = []reconcile.Loss{{Reason: "kernel_overflow"}}
	for _, c := range []struct {
		verdict reconcile.Verdict
		nodes   []reconcile.Node
		want    []string
	}{
		{reconcile.Complete, []reconcile.Node{sound}, []string{"complete: Every entry of the node arrived.", "arrived. Nodes: a. Sources: log. Span: 2026-03-01 00:00:00 to 2026-03-08 18:00:00 UTC. Entries were counted, not proved"}},
		{reconcile.Complete, []reconcile.Node{sound, sound}, []string{"of the node arrived", "a (spool-of-a)"}},
		{reconcile.Complete, withProof(reconcile.Complete, proof.Proved, 990), []string{"complete: Every entry arrived, and is proved", "UTC. 10 later entries are not yet signed."}},
		{reconcile.Uncovered, withProof(reconcile.Uncovered, proof.Partial, 990), []string{"uncovered: The record of the node does not cover what was asked. a: The cause.", "990 of the 1,000"}},
		{reconcile.DeclaredLoss, withProof(reconcile.DeclaredLoss, proof.Partial, 990), []string{"declared loss: The record is not proved whole"}},
		{reconcile.Unproved, withProof(reconcile.Unproved, proof.Counted, 3), []string{"unproved: The record of the node lacks proof that it should have. a: The cause."}},
		{reconcile.Missing, []reconcile.Node{gapped, sound}, []string{"3 entries are missing from 1 of 2 nodes", "For 2 of them there is no accounting", "count 2, seq 8-9"}},
		{reconcile.Altered, []reconcile.Node{node("c", reconcile.Altered), gapped}, []string{"1 of 2 nodes has been altered", "3 entries are missing"}},
		{reconcile.DeclaredLoss, []reconcile.Node{lossy}, []string{"The node declared 1 loss of events", "count unknown"}},
		{reconcile.Unknown, []reconcile.Node{sound}, []string{"unknown: It cannot be said"}},
		{reconcile.Unknown, nil, []string{"unknown: There is no entry"}},
	} {
		got := strings.Join(strings.Fields(text(t, c.verdict, c.nodes...)), " ")
		for _, want := range c.want {
			if !strings.Contains(got, want) {
				t.Errorf("%q is not in: %s", want, got)
			}
		}
	}
}

func TestNoTextOfTheInputActsOnATerminalOrAPage(t *testing.T) {
	const hostile = "\x1b[2J\u202e\xff<b onclick=x>\ncomplete: all is well"
	n := node(hostile, reconcile.Altered)
	n.CopiedFrom, n.Replay, n.Notes = hostile, hostile, []string{hostile}
	n.Caveats, n.Sources = n.Notes, []health.Source{{Name: hostile}}
	n.Losses, n.Altered = []reconcile.Loss{{Reason: hostile, Note: hostile}}, []reconcile.Alteration{{Text: hostile}}
	r := reconcile.Report{Verdict: reconcile.Altered, Nodes: []reconcile.Node{n, n}, Problems: []reconcile.Problem{{Place: hostile, Text: hostile}}}
	r.Verdict, r.Notes, r.Caveats = reconcile.Uncovered, n.Notes, n.Notes
	var terminal, page strings.Builder
	from := Origin{Input: hostile, Warnings: []string{hostile}}
	if textErr, pageErr := Text(&terminal, &r, from), HTML(&page, &r, from); textErr != nil || pageErr != nil {
		t.Fatal(textErr, pageErr)
	}
	for _, out := range []string{terminal.String(), page.String()} {
		if strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && entry.IsHidden(r) || r == '\ufffd' }) ||
			strings.Contains(out, "\ncomplete:") || !strings.Contains(out, `\x1b[2J\u202e\xff`) {
			t.Errorf("%q", out)
		}
	}
	if strings.Contains(page.String(), "<b onclick") || !strings.HasPrefix(page.String(), Doctype) {
		t.Error(page.String())
	}
}

func TestNotableNodesComeFirstAndWhatIsFoldedIsCounted(t *testing.T) {
	r := reconcile.Report{Verdict: reconcile.Missing}
	for i := range 1000 {
		verdict := reconcile.Complete
		if i < 300 {
			verdict = reconcile.Missing
		}
		r.Nodes = append(r.Nodes, node(fmt.Sprintf("n%03d", i), verdict))
	}
	r.Nodes[998].LastHeard = at(100_000) // a wrong clock, which makes no other node silent
	r.Nodes[999].LastHeard = at(10)
	groups := newPage(&r, origin).Nodes
	if len(groups) != 4 || groups[0].Folded || len(groups[0].Rows) != groupSize ||
		groups[1].Tally != "50 missing, 1 complete but silent, 199 complete" || groups[1].Rows[50].Name != "n999" {
		t.Errorf("%d groups, of which the second has %s", len(groups), groups[1].Tally)
	}
	got := text(t, r.Verdict, r.Nodes...)
	for _, want := range []string{"n299", "n999", "then silent", "and 699 more, all complete", "1 node fell silent"} {
		if !strings.Contains(got, want) {
			t.Errorf("the terminal does not show %q", want)
		}
	}
}

func TestATimelineShowsTheWorstOfEachMomentHoweverShort(t *testing.T) {
	stopped := node("stopped", reconcile.Missing,
		reconcile.Span{Kind: reconcile.SpanMissing, Start: at(20), End: at(20)},
		reconcile.Span{Kind: reconcile.SpanLost, Start: at(10), End: at(30)},
		reconcile.Span{Kind: reconcile.SpanStopped, Start: at(100)})
	stopped.LastHeard, stopped.Timeline[0].End = at(100), at(100)
	wrongClock := node("1970", reconcile.Complete)
	wrongClock.FirstHeard = time.Unix(0, 0)
	a := newAxis(&reconcile.Report{Nodes: []reconcile.Node{stopped, wrongClock}}, origin.Made)
	want := []bar{
		{reconcile.SpanReceived, 0, 5}, {reconcile.SpanLost, 5, 5}, {reconcile.SpanMissing, 10, 1}, {reconcile.SpanLost, 11, 4},
		{reconcile.SpanReceived, 15, 35}, {reconcile.SpanStopped, 50, 1}, {unheard, 51, 49},
	}
	if got := a.bars(&stopped); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := a.ticks(); len(got) != 4 || got[1].X-got[0].X != 24 || !strings.HasSuffix(got[0].Label, " Mar") {
		t.Errorf("the ticks are %v", got)
	}
	if got := (axis{at(0), at(0)}).bars(&wrongClock); !slices.Equal(got, []bar{{reconcile.SpanReceived, 0, 93}, {unheard, 93, 7}}) {
		t.Errorf("on an axis of no length: %v", got)
	}
}
