package report

import (
	"cmp"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
)

// silence is how long before the newest sign of any node a node's last one must be, to stand out.
const silence = time.Hour

// fleet is a report's nodes, as they are shown.
type fleet struct {
	// nodes has the worst first. A complete node that has fallen silent comes before the other complete ones.
	nodes []*reconcile.Node
	// notable is how many of them are not complete, or are silent.
	notable int
	// names has each node by its name, under which it may have had several spools.
	names map[string]named
	// latest is the newest sign of any node.
	latest time.Time
}

type named struct {
	spools    int
	lastHeard time.Time
}

// newFleet takes the time of the report, since a clock that runs ahead must not make all others seem silent.
func newFleet(r *reconcile.Report, made time.Time) *fleet {
	f := &fleet{names: map[string]named{}}
	for i := range r.Nodes {
		n := &r.Nodes[i]
		name := f.names[n.NodeID]
		if name.spools++; n.LastHeard.After(name.lastHeard) {
			name.lastHeard = n.LastHeard
		}
		f.nodes, f.names[n.NodeID] = append(f.nodes, n), name
	}
	for _, name := range f.names {
		if name.lastHeard.After(f.latest) && name.lastHeard.Before(made.Add(silence)) {
			f.latest = name.lastHeard
		}
	}
	rank := func(n *reconcile.Node) int {
		if n.Verdict == reconcile.Complete && !f.isSilent(n.NodeID) {
			return -1
		}
		return n.Verdict.Severity()
	}
	slices.SortStableFunc(f.nodes, func(a, b *reconcile.Node) int { return cmp.Compare(rank(b), rank(a)) })
	for f.notable < len(f.nodes) && rank(f.nodes[f.notable]) >= 0 {
		f.notable++
	}
	return f
}

func (f *fleet) isSilent(name string) bool {
	heard := f.names[name].lastHeard
	return !heard.IsZero() && f.latest.Sub(heard) > silence
}

// isShared reports whether it takes the spool's id to tell n from another row.
func (f *fleet) isShared(n *reconcile.Node) bool { return f.names[n.NodeID].spools > 1 }
