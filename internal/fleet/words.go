package fleet

import (
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

func (r *Report) needingAttention() (count int) {
	for state, nodes := range r.Counts {
		if state.NeedsAttention() {
			count += nodes
		}
	}
	return count
}

// IsSound reports whether every node that should be there is known to be auditing.
func (r *Report) IsSound() bool { return r.needingAttention() == 0 && r.Problem == "" }

// Headline sums the report up in a sentence.
func (r *Report) Headline() string {
	all := humanize.Comma(int64(len(r.Nodes)))
	switch bad := r.needingAttention(); {
	case len(r.Nodes) == 0:
		return "No node has sent anything yet."
	case len(r.Nodes) == 1 && bad == 0:
		return "The one node is reporting."
	case len(r.Nodes) == 1:
		return "The one node needs attention."
	case len(r.Nodes) == 2 && bad == 0:
		return "Both nodes are reporting."
	case bad == 0:
		return "All " + all + " nodes are reporting."
	case bad == 1:
		return "1 of " + all + " nodes needs attention."
	default:
		return humanize.Comma(int64(bad)) + " of " + all + " nodes need attention."
	}
}

// Ago says how long before the report a node was last seen.
func (r *Report) Ago(seen *time.Time) string {
	if seen == nil {
		return "never"
	}
	return humanize.RelTime(*seen, r.Time, "ago", "from now")
}

// Note has what the row's columns do not say. It holds text that the node chose.
func (r Row) Note() string {
	var parts []string
	if len(r.FailingSources) > 0 {
		parts = append(parts, "failing: "+strings.Join(r.FailingSources, ", "))
	}
	if r.Via != "" {
		parts = append(parts, "via "+r.Via)
	}
	return strings.Join(parts, "; ")
}
