// Package reconcile works out, from what one destination received and nothing else, whether each
// node's entries all arrived.
//
// Reading keeps 24 bytes for each entry, and what the forwarder's own entries say. Judging then takes
// one spool id at a time: the sequence numbers that are absent, less those that notices declare lost,
// are set against the counts of filtered entries in heartbeats and seals. What is left over is missing.
package reconcile

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
)

const (
	// A report has about maxReportedGaps at most, but each node may have minGaps.
	maxReportedGaps, minGaps = 100_000, 10
)

// Options narrow a reconciliation.
type Options struct {
	// Since and Until, unless zero, bound the time of collection that is judged.
	Since, Until time.Time
	// Destination is the name for the replay command. Without it, that of the heartbeats is taken.
	Destination string
	// Expected has the ids of the nodes that must have a record.
	Expected []string
	// Keys, if there are any, must prove the period. The nodes that they name are expected too.
	Keys []proof.Key
}

func (o *Options) isBeforeEnd(t time.Time) bool { return o.Until.IsZero() || t.Before(o.Until) }

func (o *Options) includes(t time.Time) bool { return !t.Before(o.Since) && o.isBeforeEnd(t) }

// Reconciler takes documents in any order, from its Reader. It is for one goroutine.
type Reconciler struct {
	*documents.Reader
	options Options
	streams map[string]*stream
	checker *proof.Checker // nil without keys
}

// New returns a Reconciler that has read nothing.
func New(options Options) *Reconciler {
	r := &Reconciler{options: options, streams: map[string]*stream{}}
	r.Reader = documents.NewReader(r.take)
	if len(options.Keys) > 0 {
		r.checker = proof.NewChecker(options.Keys, options.Since, options.Until)
	}
	return r
}

// Report judges what has been read. It is called once.
func (r *Reconciler) Report() Report {
	read := r.Finish()
	report := Report{
		Verdict: Complete, Since: r.options.Since, Until: r.options.Until, Keyed: r.checker != nil,
		Documents: read.Documents, Problems: read.Problems, Caveats: []string{}, Notes: []string{},
	}
	report.Nodes = r.judge(r.prove(&report))
	if len(report.Nodes) == 0 && len(report.Problems) == 0 {
		report.problem("there is no entry to judge; check the input and the period, which goes by the time of collection and not by the events' own times")
	}
	if len(report.Nodes) > 0 && !slices.ContainsFunc(report.Nodes, func(n Node) bool { return !n.LastHeard.Before(r.options.Since) }) {
		report.problem("no node was seen in the period; check the input and the period, and that the forwarders are running")
	}
	if read.Torn > 0 {
		report.Notes = append(report.Notes, fmt.Sprintf("Lines that break off, as when a crash interrupts a write, were not counted as received: %d.", read.Torn))
	}
	if slices.ContainsFunc(report.Nodes, func(n Node) bool { return n.Relayed > 0 && n.Lost > 0 }) {
		report.Notes = append(report.Notes, "A hub declared a loss. What it evicted or found damaged cannot be named by node, and shows as missing there.")
	}
	report.Nodes = r.options.judgeCoverage(report.Nodes)
	slices.SortFunc(report.Nodes, func(a, b Node) int {
		return cmp.Or(cmp.Compare(b.Verdict.Severity(), a.Verdict.Severity()), cmp.Compare(a.NodeID, b.NodeID),
			a.FirstHeard.Compare(b.FirstHeard), cmp.Compare(a.SpoolID, b.SpoolID))
	})
	if len(report.Caveats) > 0 {
		report.Verdict = Uncovered
	}
	if len(report.Problems) > 0 {
		report.Verdict = Unknown
	}
	if len(report.Nodes) > 0 {
		report.Verdict = report.Verdict.atLeast(report.Nodes[0].Verdict)
	}
	return report
}

// judge returns an account for each spool id that has a part in the period.
func (r *Reconciler) judge(proofs map[string]*proof.Proof) []Node {
	hasNotice := map[string]bool{} // by node, since damage may take a checkpoint of the spool id before
	for _, s := range r.streams {
		r.informOriginals(s)
		hasNotice[s.nodeID] = hasNotice[s.nodeID] || len(s.notices) > 0
	}
	nodes := make([]Node, 0, len(r.streams))
	maxGaps := max(minGaps, maxReportedGaps/max(1, len(r.streams)))
	for id, s := range r.streams {
		delete(r.streams, id) // its memory serves the report
		j, inPeriod := s.judge(&r.options, maxGaps)
		j.explain()
		if r.checker != nil {
			// The times that put a stream outside the period may be what was altered.
			inPeriod = j.takeProof(proofs[id], hasNotice[s.nodeID]) || inPeriod
			j.takeSources(j.Proof.Sources)
		}
		if inPeriod {
			j.drawTimeline()
			nodes = append(nodes, j.Node)
		}
	}
	return nodes
}

// informOriginals passes on what a copy shows of the ids before it: the destination was sent all that
// the copy held, and may have been owed entries from before the copy was made.
func (r *Reconciler) informOriginals(s *stream) {
	original := r.streams[s.copiedFrom]
	if original == nil || s.copiedAt == 0 {
		return
	}
	original.reaches(s.copiedAt-1, cmp.Or(s.firstHeard, s.reachTime))
	if original.origin == 0 && s.origin != 0 && s.origin < s.copiedAt {
		original.origin, original.originTime = s.origin, s.originTime
		r.informOriginals(original)
	}
}
