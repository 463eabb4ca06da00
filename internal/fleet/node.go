// Package fleet is what a hub knows of its nodes: how it is stored, and how it is judged.
//
// A node's record must change in the same commit as its entries are spooled, or a crash would make the
// hub drop entries that it never had. So changed records are part of the relay source's Position. Once
// they take some room they are appended to a file in the spool's directory, and leave the position.
package fleet

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/relay"
)

// fileName has a Node in JSON on each line. A later line replaces an earlier one.
const fileName = "fleet.jsonl"

// Node is one node's record.
type Node struct {
	ID string `json:"id"`
	// Commit is that of the Position which first had this record.
	Commit   uint64    `json:"commit"`
	LastSeen time.Time `json:"seen"`
	Pending  uint64    `json:"pending,omitempty"`
	Received uint64    `json:"received,omitempty"`
	Lost     uint64    `json:"lost,omitempty"`
	Bytes    uint64    `json:"bytes,omitempty"`
	// Failing names the sources that were failing at its last heartbeat.
	Failing []string `json:"failing,omitempty"`
	// Via is the relay that last delivered for it, if it did not come itself.
	Via string `json:"via,omitempty"`
	// ByToken means that it last came with a token of its own, so that it leaves the fleet with that token.
	ByToken bool `json:"by_token,omitempty"`
	// Alarmed means that NODE_SILENT has been spooled, and NODE_BACK has not.
	Alarmed bool `json:"alarmed,omitempty"`

	// Frames has the digests of the latest frames that it sent and the hub committed. Of the frame
	// Partial, only the first PartialCount entries are committed.
	Frames       []byte       `json:"frames,omitempty"`
	Partial      relay.Digest `json:"partial,omitempty"`
	PartialCount int          `json:"partial_count,omitempty"`

	History relay.History `json:"-"`
}

const digestSize = 8

// HasFrame reports whether the hub remembers committing all of a frame.
func (n *Node) HasFrame(d relay.Digest) bool {
	for digest := range slices.Chunk(n.Frames, digestSize) {
		if len(digest) == digestSize && binary.LittleEndian.Uint64(digest) == uint64(d) {
			return true
		}
	}
	return false
}

// AddFrame remembers a frame. It leaves copies of n as they are.
func (n *Node) AddFrame(d relay.Digest) {
	kept := n.Frames[max(0, len(n.Frames)-(relay.Remembered-1)*digestSize):]
	n.Frames = binary.LittleEndian.AppendUint64(append(make([]byte, 0, len(kept)+digestSize), kept...), uint64(d))
	n.Partial, n.PartialCount = 0, 0
}

// Position is the relay source's.
type Position struct {
	// Commit counts the source's commits, from 1.
	Commit      uint64        `json:"fleet_commit"`
	SilentAfter time.Duration `json:"silent_after"`
	TokensFile  string        `json:"tokens_file,omitempty"`
	SpoolFull   bool          `json:"spool_full,omitempty"`
	// Nodes are the records that the file may lack.
	Nodes []*Node `json:"nodes,omitempty"`
}

// ParsePosition returns the zero position for any other source's.
func ParsePosition(text json.RawMessage) (p Position) {
	if json.Unmarshal(text, &p) != nil || p.Commit == 0 {
		return Position{}
	}
	return p
}

// Load returns the records of the spool in dir. The position must have been read first, since records
// move from it to the file. A line that is torn or damaged is left out, which can only cause repeats.
func Load(dir string, p Position) (map[string]*Node, error) {
	text, err := os.ReadFile(filepath.Join(dir, fileName))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	nodes := map[string]*Node{}
	for line := range bytes.Lines(text) {
		if n := new(Node); json.Unmarshal(line, n) == nil && n.ID != "" {
			nodes[n.ID] = n
		}
	}
	for _, n := range p.Nodes {
		if filed := nodes[n.ID]; filed == nil || filed.Commit <= n.Commit {
			nodes[n.ID] = n
		}
	}
	return nodes, nil
}
