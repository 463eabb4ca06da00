package entry

import (
	"slices"
	"strconv"
)

// Event types of a hub's own entries.
const (
	// TypeNodeSilent and TypeNodeBack have the node's id as their object.
	TypeNodeSilent = "NODE_SILENT"
	TypeNodeBack   = "NODE_BACK"
	// TypeFiltered names the relayed entries that a destination's filters left out of one batch.
	TypeFiltered = "FILTERED"
)

// Origin is the identity that a relayed entry has on the node that made it. Documents give this
// identity, and not the entry's place in the hub's spool. It is zero in an entry that was made here.
type Origin struct {
	NodeID, SpoolID string
	// Seq is 0, and OwnID is the id, in an entry that the node made for its hub alone.
	Seq   uint64
	OwnID string
	// Ahead marks a copy that the node sent ahead of its turn.
	Ahead bool
	// Via is the spool ids of the hubs that the entry has left, joined with no separator.
	Via string
}

// IsRelayed reports whether the entry came from another node.
func (o *Origin) IsRelayed() bool { return o.NodeID != "" }

// ID returns the entry's id.
func (o *Origin) ID() string {
	if o.Seq == 0 {
		return o.OwnID
	}
	return o.SpoolID + ":" + strconv.FormatUint(o.Seq, 10)
}

// Derived is what a node derives from an entry on behalf of a hub that lacks the entry's mapping.
type Derived struct {
	// Detail is the full schema's, if the entry has DetailInRaw. ECS is the whole document, and OTLP
	// the record without its time.
	Detail, ECS, OTLP []byte
}

// Relayed names entries of one node, by that node's own sequence numbers.
type Relayed struct {
	NodeID  string `json:"node_id"`
	SpoolID string `json:"spool_id"`
	// Ranges are inclusive.
	Ranges [][2]uint64 `json:"ranges"`
}

// AddRelayed adds an entry to list, unless it is no part of a node's sequence.
func AddRelayed(list []Relayed, o *Origin) []Relayed {
	if o.Seq == 0 || o.Ahead {
		return list
	}
	for i := range slices.Backward(list) {
		node := &list[i]
		if node.SpoolID != o.SpoolID || node.NodeID != o.NodeID {
			continue
		}
		if last := &node.Ranges[len(node.Ranges)-1]; last[1]+1 == o.Seq {
			last[1] = o.Seq
		} else {
			node.Ranges = append(node.Ranges, [2]uint64{o.Seq, o.Seq})
		}
		return list
	}
	return append(list, Relayed{NodeID: o.NodeID, SpoolID: o.SpoolID, Ranges: [][2]uint64{{o.Seq, o.Seq}}})
}

// IsNodeAlarm reports whether the labels are those of a NODE_SILENT or a NODE_BACK entry.
func (l *Labels) IsNodeAlarm() bool {
	return l.Source == SourceSelf && (l.EventType == TypeNodeSilent || l.EventType == TypeNodeBack)
}
