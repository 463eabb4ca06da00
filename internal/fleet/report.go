package fleet

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

// State is a node's condition in a word.
type State string

// The states.
const (
	Silent        State = "silent"
	SourceFailing State = "source_failing"
	NeverSeen     State = "never_seen"
	Behind        State = "behind"
	OK            State = "ok"
)

// States has them all, the worst first.
var States = []State{Silent, SourceFailing, NeverSeen, Behind, OK}

// NeedsAttention reports whether a node in this state may not be auditing.
func (s State) NeedsAttention() bool { return s != OK && s != Behind }

// Report is the output of "auditfwd fleet --json".
type Report struct {
	Time               time.Time     `json:"time"`
	SilentAfterSeconds float64       `json:"silent_after_seconds"`
	Counts             map[State]int `json:"counts"`
	// Nodes has the worst first.
	Nodes []Row `json:"nodes"`
	// HubFull means that the hub had no room for the latest entries that it was sent.
	HubFull bool `json:"hub_full"`
	// Problem says why nodes that were never seen may be absent.
	Problem string `json:"problem,omitempty"`
}

// Row is one node of a report.
type Row struct {
	NodeID         string     `json:"node_id"`
	State          State      `json:"state"`
	LastSeen       *time.Time `json:"last_seen"`
	Pending        uint64     `json:"pending"`
	Received       uint64     `json:"received"`
	Lost           uint64     `json:"lost"`
	Bytes          uint64     `json:"bytes"`
	Via            string     `json:"via,omitempty"`
	FailingSources []string   `json:"failing_sources,omitempty"`
}

// ErrNoHub is returned for a spool that has had no relay source.
var ErrNoHub = errors.New(`this is not a hub: it has no source of type "relay"`)

// Latest returns the relay source's position among those of a spool. A source that was renamed has left an older one.
func Latest(positions []json.RawMessage) (latest Position) {
	for _, text := range positions {
		if p := ParsePosition(text); p.Commit > latest.Commit {
			latest = p
		}
	}
	return latest
}

// IsSilent reports whether nothing of n has arrived for so long.
func (n *Node) IsSilent(now time.Time, after time.Duration) bool { return now.Sub(n.LastSeen) > after }

// IsRetired reports whether n's token has been taken out of the file, which lists these nodes.
func (n *Node) IsRetired(listed map[string]bool) bool {
	return n.ByToken && listed != nil && !listed[n.ID]
}

// Read judges the nodes of the hub whose spool is in dir. The hub need not be running.
func Read(dir string, p Position, now time.Time) (Report, error) {
	if p.SilentAfter == 0 {
		return Report{}, ErrNoHub
	}
	nodes, err := Load(dir, p)
	if err != nil {
		return Report{}, err
	}
	r := Report{Time: now.UTC(), SilentAfterSeconds: p.SilentAfter.Seconds(), Counts: map[State]int{}, Nodes: []Row{}, HubFull: p.SpoolFull}
	var tokens Tokens
	if p.TokensFile != "" {
		text, err := os.ReadFile(p.TokensFile)
		if err == nil {
			tokens = ParseTokens(string(text))
		}
		if err = cmp.Or(err, tokens.Fault); err != nil {
			r.Problem = fmt.Sprintf("tokens_file: %v", err)
		}
	}
	for id := range tokens.Nodes {
		if nodes[id] == nil {
			r.Nodes = append(r.Nodes, Row{NodeID: id, State: NeverSeen})
		}
	}
	for _, n := range nodes {
		if !n.IsRetired(tokens.Nodes) {
			r.Nodes = append(r.Nodes, Row{
				NodeID: n.ID, State: n.state(now, p.SilentAfter), LastSeen: &n.LastSeen,
				Pending: n.Pending, Received: n.Received, Lost: n.Lost, Bytes: n.Bytes, Via: n.Via, FailingSources: n.Failing,
			})
		}
	}
	slices.SortFunc(r.Nodes, worstFirst)
	for _, state := range States {
		r.Counts[state] = 0
	}
	for _, row := range r.Nodes {
		r.Counts[row.State]++
	}
	return r, nil
}

func (n *Node) state(now time.Time, silentAfter time.Duration) State {
	switch {
	case n.IsSilent(now, silentAfter):
		return Silent
	case len(n.Failing) > 0:
		return SourceFailing
	case n.Pending > 0:
		return Behind
	}
	return OK
}

func worstFirst(a, b Row) int {
	if a.State != b.State {
		return cmp.Compare(slices.Index(States, a.State), slices.Index(States, b.State))
	}
	if a.State == Silent && !a.LastSeen.Equal(*b.LastSeen) {
		return a.LastSeen.Compare(*b.LastSeen)
	}
	return cmp.Or(cmp.Compare(b.Pending, a.Pending), cmp.Compare(b.Lost, a.Lost), cmp.Compare(a.NodeID, b.NodeID))
}
