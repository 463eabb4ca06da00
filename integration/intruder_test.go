package integration

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Each run of an offline node makes one epoch: START, five events, STOP and the checkpoint.
const (
	offlineRuns = 4
	perEpoch    = 8
	// victim is the index of an event of epoch 1, and its checkpoint follows at closing.
	victim, closing = perEpoch + 2, 2*perEpoch - 1
)

func offlineNode(t *testing.T, runs int) *harness.Node {
	n := harness.NewNode(t, harness.Roomy, "seal = true", harness.K8sLog, "name = 'log'").Fast()
	for range runs {
		n.Write(5)
		n.Once(0)
	}
	n.SaveKey()
	return n
}

// loot is all that a stopped node has: its entries, and the key of the epoch that is still to come.
type loot struct {
	entries []entry.Entry
	key     *chain.Key
	spoolID string
}

// keyOffset is where chain.Key begins in the payload of a key file.
const keyOffset = 1 + 8 + 8

func take(t *testing.T, n *harness.Node) *loot {
	sp, err := spool.OpenReadOnly(n.Path("spool"))
	harness.Must(t, err)
	l, r := &loot{spoolID: sp.ID()}, sp.NewReader(1)
	defer r.Close()
	for e, err := r.Next(); err != io.EOF; e, err = r.Next() { //nolint:errorlint // It is never wrapped.
		harness.Must(t, err)
		kept := *e
		kept.Subject, kept.Object, kept.Raw = bytes.Clone(e.Subject), bytes.Clone(e.Object), bytes.Clone(e.Raw)
		l.entries = append(l.entries, kept)
	}
	payload, _ := boltfile.Payload([]byte(n.Read("spool/epoch-a.key")))
	l.key, err = chain.ParseKey(payload[keyOffset:])
	harness.Must(t, err)
	return l
}

// plant writes the entries as a spool of the same id, with every checksum right.
func (l *loot) plant(t *testing.T, n *harness.Node) {
	n.Put("spool/format-2-"+l.spoolID, "")
	sp, err := spool.Open(n.Path("spool"), spool.Options{})
	harness.Must(t, err)
	w := sp.NewWriter("")
	for i := range l.entries {
		w.Add(&l.entries[i])
	}
	harness.Must(t, w.Commit(t.Context(), nil))
	harness.Must(t, sp.Close())
}

func (l *loot) editUser() {
	e := &l.entries[victim]
	e.Raw, e.Subject = bytes.ReplaceAll(e.Raw, []byte("ana"), []byte("ben")), bytes.ReplaceAll(e.Subject, []byte("ana"), []byte("ben"))
}

// statement is what the checkpoint at index i would have to say of the entries as they are now.
func (l *loot) statement(i int) (c chain.Checkpoint) {
	_ = json.Unmarshal(l.entries[i].Raw, &c)
	first := i
	for first > 0 && !l.entries[first-1].IsCheckpoint() {
		first--
	}
	var hasher chain.Hasher
	var sum chain.Sum
	for j := first; j < i; j++ {
		sum = sum.With([]chain.Leaf{hasher.Leaf(&l.entries[j])})
	}
	c.SpoolID, c.First, c.Last, c.Chain = l.spoolID, uint64(first+1), uint64(i), sum.String()
	return c
}

// resign signs every checkpoint from index i on again, with one epoch of the key after another.
func (l *loot) resign(i int, key *chain.Key) {
	for ; i < len(l.entries); i++ {
		if l.entries[i].IsCheckpoint() {
			l.entries[i].Raw = key.Sign(l.statement(i))
			key.Advance(key.Epoch() + 1)
		}
	}
}

// recompute makes each checkpoint true of the entries as they are now, under its old signature.
func (l *loot) recompute() {
	for i := range l.entries {
		if e := &l.entries[i]; e.IsCheckpoint() {
			text, _ := json.Marshal(l.statement(i))
			_, signature, _ := bytes.Cut(e.Raw, []byte(`,"signature"`))
			e.Raw = slices.Concat(text[:len(text)-1], []byte(`,"signature"`), signature)
		}
	}
}

func TestAnIntruderWithEveryFileCannotRewriteAClosedEpoch(t *testing.T) {
	t.Parallel()
	original, neighbour := offlineNode(t, offlineRuns), offlineNode(t, offlineRuns)
	changes := map[string]func(l *loot){
		"edit":    (*loot).editUser,
		"subject": func(l *loot) { l.entries[victim].Subject = []byte(`{"username":"ben"}`) },
		"time":    func(l *loot) { l.entries[victim].Timestamp = l.entries[victim].Timestamp.Add(1) },
		"drop":    func(l *loot) { l.entries = slices.Delete(l.entries, victim, victim+1) },
		"insert":  func(l *loot) { l.entries = slices.Insert(l.entries, victim, l.entries[1]) },
		"reorder": func(l *loot) { l.entries[victim], l.entries[victim+1] = l.entries[victim+1], l.entries[victim] },
		"cut out": func(l *loot) { l.entries = slices.Delete(l.entries, perEpoch, 2*perEpoch) },
	}
	covers := map[string]func(t *testing.T, l *loot){
		"checksums":        func(*testing.T, *loot) {},
		"chain":            func(_ *testing.T, l *loot) { l.recompute() },
		"current key":      func(_ *testing.T, l *loot) { l.resign(perEpoch, l.key) },
		"all signed again": func(_ *testing.T, l *loot) { l.resign(0, l.key) },
		"a new key":        func(_ *testing.T, l *loot) { l.resign(0, chain.NewKey([32]byte{7})) },
		"current key as the old epoch's": func(t *testing.T, l *loot) {
			stored := l.key.Bytes()
			binary.BigEndian.PutUint32(stored, 1)
			backdated, err := chain.ParseKey(stored)
			harness.Must(t, err)
			l.resign(perEpoch, backdated)
		},
		"the neighbour's key": func(t *testing.T, l *loot) { l.resign(perEpoch, take(t, neighbour).key) },
		"the neighbour's checkpoints": func(t *testing.T, l *loot) {
			theirs := take(t, neighbour).entries
			for i := closing; i < len(l.entries); i += perEpoch {
				l.entries[i] = theirs[i]
			}
		},
	}
	try := func(name, want string, forge func(t *testing.T, l *loot)) {
		t.Run(name, func(t *testing.T) {
			l := take(t, original)
			forge(t, l)
			n := harness.NewNode(t, harness.Roomy, harness.K8sLog, harness.FileDestination("out")).Fast()
			l.plant(t, n)
			if n.Put(harness.KeyFile, original.Read(harness.KeyFile)); strings.Contains(name, "neighbour") {
				n.Append(harness.KeyFile, []byte(neighbour.Read(harness.KeyFile)))
			}
			n.Spool("verify") // no checksum shows it
			code, headline := 1, strings.ToUpper(want)+":"
			if want == "complete" {
				code, headline = 0, "OK:"
			}
			if out, _ := n.Run(code, "spool", "verify", "--spool", "spool", "--key", harness.KeyFile); !strings.Contains(out, headline) {
				t.Errorf("spool verify does not say %s\n%s", headline, out)
			}
			n.Spool("export", "backlog.tar")
			n.Spool("send", "backlog.tar")
			if p := n.Prove("out.jsonl"); p.Verdict != want || want == "complete" && p.Proved() != offlineRuns*perEpoch {
				t.Errorf("reconcile says %s, want %s\n%s", p, want, p.Text)
			}
		})
	}
	try("nothing", "complete", func(*testing.T, *loot) {})
	for change, apply := range changes {
		for cover, conceal := range covers {
			if harness.Rounds(0, 1) == 1 || change == "edit" || cover == "current key" || cover == "checksums" {
				want := "altered"
				if cover == "a new key" {
					want = "unproved" // it is another's
				}
				try(change+", "+cover, want, func(t *testing.T, l *loot) { apply(l); conceal(t, l) })
			}
		}
	}
	try("edit, and call it unsealed", "altered", func(_ *testing.T, l *loot) {
		l.editUser()
		l.entries[victim].Sealed = false
	})
	try("edit, and remove the checkpoints", "unproved", func(_ *testing.T, l *loot) {
		l.editUser()
		l.entries = slices.DeleteFunc(l.entries, func(e entry.Entry) bool { return e.IsCheckpoint() })
	})
}

func TestAnIntruderWhoUsesTheForwarderLeavesTraces(t *testing.T) {
	t.Parallel()
	run := func(n *harness.Node, spoolKeys string, destination ...string) {
		n.Configure(append([]string{harness.Roomy, spoolKeys, harness.K8sLog, "name = 'log'"}, destination...)...)
		n.Write(5)
		n.Once(0)
	}
	out := harness.FileDestination("out")
	removeNewest := func(t *testing.T, n *harness.Node, patterns ...string) {
		for _, pattern := range patterns {
			if paths, _ := filepath.Glob(n.Path("spool/" + pattern)); len(paths) > 0 {
				harness.Must(t, os.Remove(paths[len(paths)-1]))
			}
		}
	}
	for name, c := range map[string]struct {
		want   string
		attack func(t *testing.T, n *harness.Node)
	}{
		"nothing":         {"complete", func(_ *testing.T, n *harness.Node) { run(n, "seal = true") }},
		"off for a while": {"unproved break unsealed", func(_ *testing.T, n *harness.Node) { run(n, "") }},
		"filter for a while": {"uncovered incomplete", func(_ *testing.T, n *harness.Node) {
			run(n, "seal = true", out, "exclude.user = ['ana']")
		}},
		"cut the end and carry on": {"declared_loss absent_epochs begins_late open", func(t *testing.T, n *harness.Node) {
			removeNewest(t, n, "*.seg", "*.journal", "head")
		}},
		"fake an eviction": {"declared_loss absent_epochs incomplete no_checkpoint", func(_ *testing.T, n *harness.Node) {
			run(n, "seal = true", out)
			run(n, "seal = true")
			run(n, "seal = true\nmax_entries = 12")
			run(n, "seal = true\nmax_entries = 12")
		}},
		"wipe": {"unproved other_key", func(t *testing.T, n *harness.Node) { harness.Must(t, os.RemoveAll(n.Path("spool"))) }},
	} {
		t.Run(name, func(t *testing.T) {
			n := offlineNode(t, 2)
			c.attack(t, n)
			n.Configure(harness.Roomy, "seal = true", harness.K8sLog, "name = 'log'", out)
			n.Write(5)
			_ = n.Command("run", "--once", "--config", "auditfwd.toml").Run() // after a loss, its exit code says so
			n.WantProof(c.want, "out.jsonl")
		})
	}
}

func TestAnEditedTimeDoesNotTakeAnEntryOutOfThePeriod(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, "seal = true", harness.K8sLog, harness.FileDestination("out"), "own_events = false").Fast()
	var after []string
	for range offlineRuns {
		n.Write(5)
		n.Once(0)
		after = append(after, time.Now().Format(time.RFC3339Nano))
	}
	n.SaveKey()
	// Epochs 1 and 2 are in the period.
	period := []string{"--since", after[0], "--until", after[2], "moved.jsonl"}
	move := func(year string, first, last int, more func(lines []string) []string) {
		lines := strings.SplitAfter(n.Read("out.jsonl"), "\n")
		for i := first; i <= last; i++ {
			lines[i] = regexp.MustCompile(`"observed_at":"\d+`).ReplaceAllString(lines[i], `"observed_at":"`+year)
		}
		n.Put("moved.jsonl", strings.Join(more(lines), ""))
	}
	move("", 0, -1, slices.Clone)
	if p := n.WantProof("complete", period...); p.Proved() != 2*perEpoch {
		t.Errorf("%d entries of the period are proved", p.Proved())
	}
	move("2001", perEpoch, closing-1, slices.Clone)
	n.WantProof("altered", period...)
	move("2001", perEpoch, closing, slices.Clone)
	n.WantProof("altered", period...)
	move("2201", closing+1, closing+perEpoch, slices.Clone)
	n.WantProof("altered", period...)
	move("2201", 0, offlineRuns*perEpoch-1, slices.Clone)
	n.WantProof("altered", period...)
	move("2001", perEpoch, closing-1, func(lines []string) []string { return slices.Delete(lines, victim, victim+1) })
	n.WantProof("uncovered incomplete", period...)
	move("2001", 0, perEpoch-2, slices.Clone)
	n.WantProof("complete", period...)
}
