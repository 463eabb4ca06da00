package fleet

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

const (
	// MaxNodes bounds a hub's memory. Further nodes' entries are taken, but they get no record.
	MaxNodes = 50_000
	// forgetAfter is how long a silent node stays in the fleet.
	forgetAfter = 30 * 24 * time.Hour
	// maxPosition is the size at which the position's records move to the file.
	maxPosition = 8 << 10
	// The file is written anew when it has grown to twice its size and fileSlack.
	fileSlack = 64 << 10
)

// Ledger keeps a hub's records in step with its commits. It is for one goroutine.
type Ledger struct {
	dir      string
	position Position
	// nodes are committed, and unfiled are those of them that the file lacks. staged go with the next commit.
	nodes, unfiled, staged map[string]*Node
	// The file has size bytes, and is written anew above rewriteAt.
	size, rewriteAt int
}

// Open returns the ledger of the spool in dir, which has committed saved. The settings go into later positions.
func Open(dir string, saved Position, silentAfter time.Duration, tokensFile string) (*Ledger, error) {
	nodes, err := Load(dir, saved)
	if err != nil {
		return nil, err
	}
	l := &Ledger{
		dir: dir, position: Position{Commit: saved.Commit, SilentAfter: silentAfter, TokensFile: tokensFile},
		nodes: nodes, unfiled: map[string]*Node{}, staged: map[string]*Node{}, rewriteAt: -1,
	}
	for _, n := range saved.Nodes {
		l.unfiled[n.ID] = nodes[n.ID]
	}
	for _, n := range nodes {
		if n.Commit > saved.Commit {
			// Damage or a restore has cost the spool that commit, so a resend is welcome.
			n.Frames, n.PartialCount = nil, 0
			l.unfiled[n.ID] = n
			l.position.Commit = max(l.position.Commit, n.Commit)
		}
	}
	return l, nil
}

// All yields the committed records, which must not be changed.
func (l *Ledger) All() iter.Seq[*Node] { return maps.Values(l.nodes) }

// IsFull reports whether further nodes get no record.
func (l *Ledger) IsFull() bool { return len(l.nodes) >= MaxNodes }

// SetSpoolFull has later positions say whether the spool lacked room for the latest entries.
func (l *Ledger) SetSpoolFull(full bool) { l.position.SpoolFull = full }

// Peek returns a copy of a node's latest record.
func (l *Ledger) Peek(id string) Node {
	if n := l.staged[id]; n != nil {
		return *n
	}
	if n := l.nodes[id]; n != nil {
		return *n
	}
	return Node{ID: id}
}

// Edit returns a node's record for the next commit. It is valid until Committed or Discard.
func (l *Ledger) Edit(id string) *Node {
	if n := l.staged[id]; n != nil {
		return n
	}
	n := new(l.Peek(id))
	n.Commit = l.position.Commit + 1
	if l.nodes[id] != nil || !l.IsFull() {
		l.staged[id] = n
	}
	return n
}

// Position returns what the next commit must store.
func (l *Ledger) Position() json.RawMessage {
	changed := maps.Clone(l.unfiled)
	maps.Copy(changed, l.staged)
	next := l.position
	next.Commit, next.Nodes = next.Commit+1, slices.Collect(maps.Values(changed))
	text, err := json.Marshal(next)
	if err != nil {
		panic("BUG: a position did not marshal: " + err.Error())
	}
	return text
}

// Discard forgets the edits of a commit that failed.
func (l *Ledger) Discard() { clear(l.staged) }

// Committed takes in the edits, once position is on disk. After an error the records stay in the position, so nothing is lost.
func (l *Ledger) Committed(position json.RawMessage) error {
	l.position.Commit++
	maps.Copy(l.nodes, l.staged)
	maps.Copy(l.unfiled, l.staged)
	clear(l.staged)
	if len(position) < maxPosition {
		return nil
	}
	file := l.appendUnfiled
	if l.size > l.rewriteAt {
		file = l.rewrite
	}
	if err := file(); err != nil {
		l.rewriteAt = -1 // its last line may be torn
		return err
	}
	clear(l.unfiled)
	return nil
}

// Forget drops the nodes that have been silent for a month.
func (l *Ledger) Forget(now time.Time) error {
	before := len(l.nodes)
	maps.DeleteFunc(l.nodes, func(_ string, n *Node) bool { return now.Sub(n.LastSeen) > forgetAfter })
	if len(l.nodes) == before {
		return nil
	}
	if err := l.rewrite(); err != nil {
		return err
	}
	clear(l.unfiled)
	return nil
}

func (l *Ledger) appendUnfiled() error {
	size, err := writeNodes(filepath.Join(l.dir, fileName), os.O_APPEND, l.unfiled)
	l.size += size
	return err
}

func (l *Ledger) rewrite() error {
	path := filepath.Join(l.dir, fileName)
	size, err := writeNodes(path+boltfile.TempSuffix, os.O_CREATE|os.O_TRUNC, l.nodes)
	if err == nil {
		err = os.Rename(path+boltfile.TempSuffix, path)
	}
	if err != nil {
		_ = os.Remove(path + boltfile.TempSuffix)
		return err
	}
	l.size, l.rewriteAt = size, 2*size+fileSlack
	return boltfile.Sync(l.dir)
}

func writeNodes(path string, flags int, nodes map[string]*Node) (size int, err error) {
	var text bytes.Buffer
	for _, n := range nodes {
		if err := json.NewEncoder(&text).Encode(n); err != nil {
			return 0, err
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY|flags, 0o600)
	if err != nil {
		return 0, err
	}
	size, err = file.Write(text.Bytes())
	return size, errors.Join(err, file.Sync(), file.Close())
}
