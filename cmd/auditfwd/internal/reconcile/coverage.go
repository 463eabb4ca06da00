package reconcile

import (
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/health"
)

// tolerance is how far a record may fall short of either end of the period.
const tolerance = 5 * time.Minute

// findSpan sets the part of the period that the counts speak for. A heartbeat extends it only if it
// had nothing left to send: else the entries of its time may still be on the node.
func (j *judgement) findSpan() {
	j.beginsWithFirst = j.known.first <= max(j.origin, j.copiedAt, 1)
	start, end := j.firstIdle, j.lastIdle
	for _, r := range j.records {
		start, end = earliest(start, r.time()), latest(end, r.time())
	}
	if end.IsZero() && j.pending == 0 {
		start, end = j.FirstHeard, j.LastHeard
	}
	if !end.IsZero() && !end.Before(j.options.Since) {
		j.Start, j.End = latest(start, j.options.Since), earliest(end, j.options.Until)
	}
}

func (n *Node) uncover(format string, args ...any) {
	n.Caveats = append(n.Caveats, fmt.Sprintf(format, args...))
	n.Verdict = n.Verdict.atLeast(Uncovered)
}

// judgeCoverage sets each node's record, across its spool ids, against what was asked. It adds a row
// for each expected node of which nothing arrived.
func (o *Options) judgeCoverage(nodes []Node) []Node {
	expected := map[string]bool{}
	for _, id := range o.Expected {
		expected[id] = true
	}
	rows := map[string][]*Node{}
	for i := range nodes {
		rows[nodes[i].NodeID] = append(rows[nodes[i].NodeID], &nodes[i])
	}
	// A node that was renamed needs a record under only one of its key's names.
	isSeen := map[string]bool{}
	for _, key := range o.Keys {
		isSeen[string(key.Public)] = isSeen[string(key.Public)] || rows[key.NodeID] != nil
	}
	for _, key := range o.Keys {
		if key.NodeID != "" && (rows[key.NodeID] != nil || !isSeen[string(key.Public)]) {
			expected[key.NodeID] = true
		}
	}
	for id, of := range rows {
		o.judgeNode(of, expected[id])
		delete(expected, id)
	}
	for id := range expected {
		n := newNode(id, "")
		n.uncover("It is expected, and nothing of it arrived for the period.")
		nodes = append(nodes, n)
	}
	return nodes
}

func (o *Options) isFailing(source health.Source) bool {
	return source.State != health.OK && o.isBeforeEnd(source.Since)
}

func (o *Options) judgeNode(rows []*Node, isExpected bool) {
	last := slices.MaxFunc(rows, func(a, b *Node) int { return a.End.Compare(b.End) })
	for _, source := range last.Sources {
		if o.isFailing(source) {
			last.uncover("Its source %.64q has been failing since %s.", source.Name, source.Since.UTC().Format(time.RFC3339))
		}
	}
	if last.End.IsZero() {
		// Keys ask nothing of a hub, which has none and no events of its own.
		isSealed := slices.ContainsFunc(rows, func(n *Node) bool { return n.Proof != nil && n.Proof.KeyID != "" })
		switch {
		case last.Proof == nil:
			last.uncover("Its record ends before the period.")
		case len(last.Caveats) == 0 && (isExpected || isSealed):
			last.uncover("No checkpoint in the input covers the period; give the node's next one too.")
		}
		return
	}
	first := last
	for _, n := range rows {
		if !n.End.IsZero() && n.Start.Before(first.Start) {
			first = n
		}
	}
	// With keys, the proof has judged the beginning by signed times.
	if first.Proof == nil && !o.Since.IsZero() && first.Start.Sub(o.Since) > tolerance && !first.beginsWithFirst {
		first.uncover("Its record begins at %s, after the period does.", first.Start.Format(time.RFC3339))
	}
	if !o.Until.IsZero() && o.Until.Sub(last.End) > tolerance {
		last.uncover("Its record ends at %s, before the period does.", last.End.Format(time.RFC3339))
	}
}
