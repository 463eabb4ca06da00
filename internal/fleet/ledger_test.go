package fleet

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/internal/relay"
)

func open(t *testing.T, dir string, position json.RawMessage) *Ledger {
	t.Helper()
	l, err := Open(dir, ParsePosition(position), time.Minute, "")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// The model is each node's count as of the last position that reached the disk.
func TestRecordsAreThoseOfTheLastCommitWhereverTheHubStops(t *testing.T) {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	var onDisk json.RawMessage
	l, model := open(t, dir, nil), map[string]uint64{}
	for step := range 600 {
		edited := maps.Clone(model)
		for range random.IntN(12) {
			id := fmt.Sprint("node-", random.IntN(100))
			edited[id]++
			n := l.Edit(id)
			n.Received++
			n.AddFrame(relay.Digest(n.Received))
		}
		position := l.Position()
		switch random.IntN(40) {
		case 0, 1, 2: // the spool is full
			l.Discard()
		case 3: // killed before the commit
			l = open(t, dir, onDisk)
		case 4: // killed after it, while the file was being written
			onDisk, model = position, edited
			if file, err := os.OpenFile(filepath.Join(dir, fileName), os.O_WRONLY|os.O_APPEND, 0); err == nil {
				_, _ = file.WriteString(`{"id":"node-1","rece`)
				_ = file.Close()
			}
			l = open(t, dir, onDisk)
		default:
			onDisk, model = position, edited
			if err := l.Committed(position); err != nil {
				t.Fatal(err)
			}
		}
		if step%10 != 0 {
			continue
		}
		nodes, err := Load(dir, ParsePosition(onDisk))
		if err != nil || len(nodes) != len(model) || len(onDisk) > 3*maxPosition {
			t.Fatalf("step %d: %d nodes of %d, and a position of %d bytes: %v", step, len(nodes), len(model), len(onDisk), err)
		}
		for id, count := range model {
			for _, n := range []Node{*nodes[id], l.Peek(id)} {
				if n.Received != count || !n.HasFrame(relay.Digest(count)) || n.HasFrame(relay.Digest(count+1)) || n.HasFrame(relay.Digest(count-relay.Remembered)) {
					t.Fatalf("step %d: %+v, want %d", step, n, count)
				}
			}
		}
	}
	if info, err := os.Stat(filepath.Join(dir, fileName)); err != nil || info.Size() > 200<<10 {
		t.Errorf("the file is %+v: %v", info, err)
	}
}

func TestFramesOfCommitsThatTheSpoolHasLostAreForgotten(t *testing.T) {
	dir := t.TempDir()
	l := open(t, dir, nil)
	var positions []json.RawMessage
	for commit := range 2 {
		for i := range 200 {
			l.Edit(fmt.Sprint(commit, "-", i)).AddFrame(7)
		}
		positions = append(positions, l.Position())
		if err := l.Committed(positions[commit]); err != nil {
			t.Fatal(err)
		}
	}
	l = open(t, dir, positions[0])
	for _, l := range []*Ledger{l, open(t, dir, l.Position())} {
		if kept, lost := l.Peek("0-1"), l.Peek("1-1"); !kept.HasFrame(7) || lost.HasFrame(7) {
			t.Errorf("the records are %+v and %+v", kept, lost)
		}
	}
}

func TestATokenOfTwoNodesWorksForNeitherAndANodeMayHaveTwo(t *testing.T) {
	tokens := ParseTokens("a old\na new\nb same\nc same\nb same\n")
	if got := tokens.NodeOf("old") + tokens.NodeOf("new") + tokens.NodeOf("same") + tokens.NodeOf(""); got != "aa" || tokens.Fault == nil {
		t.Errorf("the tokens speak for %q, with the fault %v", got, tokens.Fault)
	}
}
