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
	// Prover, if set, checks more than the counts can.
	Prover Prover
}

func (o *Options) isBeforeEnd(t time.Time) bool { return o.Until.IsZero() || t.Before(o.Until) }

func (o *Options) includes(t time.Time) bool { return !t.Before(o.Since) && o.isBeforeEnd(t) }

// Prover checks the contents of entries. It is called from one goroutine at a time.
type Prover interface {
	// Observe is shown each document that has an id, in any order, repeats too.
	Observe(d *documents.Document)
	// Judge may add to a finished node's Altered and Notes, and make its verdict worse.
	Judge(n *Node)
}

// Reconciler takes documents in any order, from its Reader. It is for one goroutine.
type Reconciler struct {
	*documents.Reader
	options Options
	streams map[string]*stream
}

// New returns a Reconciler that has read nothing.
func New(options Options) *Reconciler {
	r := &Reconciler{options: options, streams: map[string]*stream{}}
	r.Reader = documents.NewReader(r.take)
	return r
}

// Report judges what has been read. It is called once.
func (r *Reconciler) Report() Report {
	read := r.Finish()
	report := Report{Verdict: Complete, Since: r.options.Since, Until: r.options.Until, Documents: read.Documents, Problems: read.Problems, Nodes: r.judge(), Notes: []string{}}
	if len(report.Nodes) == 0 && len(report.Problems) == 0 {
		report.problem("there is no entry to judge; check the input and the period")
	}
	if len(report.Nodes) > 0 && !slices.ContainsFunc(report.Nodes, func(n Node) bool { return !n.LastHeard.Before(r.options.Since) }) {
		report.problem("no node was heard of in the period; check the input and the period, and that the forwarders are running")
	}
	if read.Torn > 0 {
		report.Notes = append(report.Notes, fmt.Sprintf("Lines that break off, as when a crash interrupts a write, were not counted as received: %d.", read.Torn))
	}
	if len(report.Problems) > 0 {
		report.Verdict = Unknown
	}
	if len(report.Nodes) > 0 && report.Nodes[0].Verdict.Severity() > report.Verdict.Severity() {
		report.Verdict = report.Nodes[0].Verdict
	}
	return report
}

// judge returns the nodes, the worst first.
func (r *Reconciler) judge() []Node {
	for _, s := range r.streams {
		r.informOriginals(s)
	}
	nodes := make([]Node, 0, len(r.streams))
	maxGaps := max(minGaps, maxReportedGaps/max(1, len(r.streams)))
	for id, s := range r.streams {
		delete(r.streams, id) // its memory serves the report
		j, inPeriod := s.judge(&r.options, maxGaps)
		if j.explain(); r.options.Prover != nil {
			r.options.Prover.Judge(&j.Node)
		}
		// The times that put a stream outside the period may be what was altered.
		if !inPeriod && (j.Proof == nil || len(j.Proof.Altered) == 0) {
			continue
		}
		j.drawTimeline()
		nodes = append(nodes, j.Node)
	}
	slices.SortFunc(nodes, func(a, b Node) int {
		return cmp.Or(cmp.Compare(b.Verdict.Severity(), a.Verdict.Severity()), cmp.Compare(a.NodeID, b.NodeID),
			a.FirstHeard.Compare(b.FirstHeard), cmp.Compare(a.SpoolID, b.SpoolID))
	})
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
