package report

import (
	"fmt"
	"slices"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// finding is one thing that is wrong with a node's record, or was declared in it.
type finding struct {
	Kind                  reconcile.SpanKind
	Count, Seq, When, Why string
}

var kindNames = map[reconcile.SpanKind]string{
	reconcile.SpanReceived: "received",
	reconcile.SpanFiltered: "filtered",
	reconcile.SpanLost:     "declared lost",
	reconcile.SpanMissing:  "missing",
	reconcile.SpanAltered:  "altered",
	reconcile.SpanStopped:  "stopped",
	unheard:                "not yet seen",
}

var reasons = map[entry.Reason]string{
	entry.Evicted:        "the node's spool was full",
	entry.Corrupt:        "the node's spool was damaged",
	entry.Rejected:       "the destination refused them",
	entry.Truncated:      "an oversized entry was cut short",
	entry.FileGone:       "a log was deleted before it was read",
	entry.KernelOverflow: "events came faster than they could be taken",
	entry.NotRunning:     "the forwarder was not running",
}

// findingsOf returns at most so many findings of each kind, worst kind first, and says what it left out.
func findingsOf(n *reconcile.Node, most int) (findings []finding, omitted string) {
	var stops []reconcile.Span
	for _, span := range n.Timeline {
		if span.Kind == reconcile.SpanStopped {
			stops = append(stops, span)
		}
	}
	findings = appendFirst(findings, n.Altered, most, fromAlteration)
	findings = appendFirst(findings, n.Gaps, most, fromGap)
	findings = appendFirst(findings, n.Losses, most, fromLoss)
	findings = appendFirst(findings, stops, most, fromStop)
	if more := len(n.Altered) + len(n.Gaps) + len(n.Losses) + len(stops) - len(findings); more > 0 {
		omitted = fmt.Sprintf("and %s more, which --json lists", number(more))
	}
	return findings, omitted
}

func appendFirst[T any](findings []finding, items []T, most int, describe func(T) finding) []finding {
	for _, item := range items[:min(most, len(items))] {
		findings = append(findings, describe(item))
	}
	return findings
}

func fromAlteration(a reconcile.Alteration) finding {
	return finding{Kind: reconcile.SpanAltered, Seq: seqRange(a.FirstSeq, a.LastSeq), When: period(a.Start, a.End), Why: clip(a.Text, maxNote)}
}

func fromGap(g reconcile.Gap) finding {
	f := finding{Kind: reconcile.SpanMissing, Count: number(g.Count), Seq: seqRange(g.FirstSeq, g.LastSeq), When: period(g.Start, g.End)}
	switch {
	case g.Unaccounted:
		f.Why = "no accounting covers this range, so a filter may have left it out"
	case g.Count <= g.LastSeq-g.FirstSeq:
		f.Why = "nothing explains it; the rest of the range was filtered"
	default:
		f.Why = "nothing explains it"
	}
	return f
}

func fromLoss(l reconcile.Loss) finding {
	f := finding{Kind: reconcile.SpanLost, Count: "unknown", Seq: seqRange(l.FirstSeq, l.LastSeq), When: period(l.Start, l.End), Why: clip(l.Reason, maxName)}
	if l.Count != nil {
		f.Count = number(*l.Count)
	}
	if plain, known := reasons[entry.Reason(l.Reason)]; known {
		f.Why = plain + " (" + l.Reason + ")"
	}
	if l.Note != "" {
		f.Why += `; the node's note: "` + clip(l.Note, maxNote) + `"`
	}
	return f
}

func fromStop(s reconcile.Span) finding {
	f := finding{Kind: reconcile.SpanStopped, When: period(s.Start, s.End), Why: "the forwarder was not running"}
	if s.End.IsZero() {
		f.Why = "no start has been seen since"
	}
	return f
}

func notesOf(n *reconcile.Node) (notes []string) {
	if n.CopiedFrom != "" {
		notes = append(notes, "It continues a restored or cloned copy of spool "+clip(n.CopiedFrom, maxName)+".")
	}
	return slices.Concat(clipNotes(n.Caveats), notes, clipNotes(n.Notes))
}

// spanOf is the time that a node's verdict is about.
func spanOf(n *reconcile.Node) string {
	if n.End.IsZero() {
		return "none"
	}
	return period(n.Start, n.End)
}

// proved is how many of a node's entries its checkpoints prove.
func proved(n *reconcile.Node) uint64 {
	if n.Proof == nil {
		return 0
	}
	return n.Proof.Proved
}

// vouchedFor reports whether the checkpoints prove more than themselves, which they do not in a filtered stream.
func vouchedFor(n *reconcile.Node) bool { return n.Proof != nil && n.Proof.Status != proof.Counted }

// evidence tells what checkpoints prove from what was only counted.
func evidence(n *reconcile.Node) string {
	switch {
	case !vouchedFor(n):
		return "counted only"
	case n.Proof.Status == proof.Proved:
		return "proved"
	}
	return "only " + number(proved(n)) + " proved"
}
