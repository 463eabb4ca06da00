package soak

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// keyAt is where a key file has its epoch, first public key and seed: after the frame's header, the
// tag and a sequence number.
const keyAt = 16 + 9 + 8

// seeds follows a node's private keys from the first, by the layout that package chain documents.
type seeds struct{ first []byte }

// firstSeed starts the node, reads its key before any epoch is closed, and kills it.
func firstSeed(t *testing.T, n *harness.Node, config ...string) seeds {
	n.Configure(harness.Roomy, "seal = true\ncheckpoint_interval = '1h'", harness.K8sLog, "name = 'log'")
	n.Start()
	harness.Await(t, "START", func() bool { return n.Status().LastSeq > 0 })
	n.Kill()
	n.SaveKey()
	n.Configure(config...)
	return seeds{[]byte(n.Read("spool/epoch-a.key"))[keyAt+4+32:][:32]}
}

func (s seeds) of(epoch uint32) []byte {
	if epoch == 0 {
		return s.first
	}
	sum := sha256.Sum256(slices.Concat([]byte("auditfwd epoch seed v1\n"), binary.BigEndian.AppendUint32(nil, epoch), s.of(epoch&(epoch-1))))
	return sum[:]
}

// wantErased requires that no file of the node has the key of an epoch whose checkpoint was delivered.
func (s seeds) wantErased(t *testing.T, n *harness.Node) {
	t.Helper()
	var open uint32
	for _, e := range harness.Parse(t, n.Read("out.jsonl")) {
		var checkpoint struct{ Epoch uint32 }
		if e.EventType == "CHECKPOINT" && json.Unmarshal([]byte(e.Raw), &checkpoint) == nil {
			open = max(open, checkpoint.Epoch+1)
		}
	}
	if open == 0 || !strings.Contains(n.Read("spool/epoch-b.key"), string(s.of(open))) {
		t.Fatalf("the key of epoch %d is not where the old ones are looked for", open)
	}
	harness.Must(t, filepath.WalkDir(n.Dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || !d.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		for epoch := range open {
			if bytes.Contains(data, s.of(epoch)) {
				t.Errorf("%s has the key of epoch %d", path, epoch)
			}
		}
		return err
	}))
}

var sealedToFile = []string{harness.Quick, harness.Roomy, harness.Sealed, harness.K8sLog, "name = 'log'", harness.FileDestination("out")}

// The run that is killed closes two epochs: the one that the last left open, and its own.
func TestACrashAtEachStepOfChangingTheKeyRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	scenario := func(t *testing.T, crash func(*harness.Node)) {
		n := harness.NewNode(t, sealedToFile...).Fast()
		keys := firstSeed(t, n, sealedToFile...)
		n.Write(3)
		crash(n)
		n.Once(0)
		n.WantProof("complete", "out.jsonl")
		keys.wantErased(t, n)
	}
	for _, b := range []boundary{{"write", "epoch-a.key"}, {"sync", "epoch-a.key"}, {"write", "epoch-b.key"}, {"sync", "epoch-b.key"}} {
		for nth := 2; nth <= 3; nth++ { // The first is on opening.
			scenario(t, func(n *harness.Node) {
				if _, killed := killAtBoundary(t, n.Command("run", "--once", "--config", "auditfwd.toml"), b, nth); !killed {
					t.Fatalf("the run never came to %s %d", b, nth)
				}
			})
		}
	}
	if harness.Rounds(0, 1) == 1 {
		crashAtEachBoundary(t, scenario)
	}
}

// A power cut can also leave the file that was being written half old and half new.
func TestATornKeyFileIsMendedFromTheOther(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"epoch-a.key", "epoch-b.key"} {
		n := harness.NewNode(t, sealedToFile...).Fast()
		keys := firstSeed(t, n, sealedToFile...)
		// The first write is on opening, and the second follows a checkpoint.
		if _, killed := killAtBoundary(t, n.Command("run", "--once", "--config", "auditfwd.toml"), boundary{"write", name}, 2); !killed {
			t.Fatal("the key never changed")
		}
		edit(t, n.Path("spool/"+name), func(data []byte) []byte { clear(data[512:1024]); return data })
		n.Once(0)
		n.WantProof("complete", "out.jsonl")
		keys.wantErased(t, n)
	}
}

func TestKillsAndEvictionsOfASealedSpoolRaiseNoAlarm(t *testing.T) {
	t.Parallel()
	random := seeded(t)
	offline := []string{harness.Quick, harness.Tiny, harness.Sealed, harness.K8sLog, "name = 'log'"}
	online := append(slices.Clone(offline), harness.FileDestination("out"), "report_interval = '1m'")
	n := harness.NewNode(t, online...).Fast()
	n.Format = events.Padded(3000)
	keys := firstSeed(t, n, online...)
	kill := func(times int) {
		for range times {
			n.Write(random.IntN(100))
			n.Start()
			time.Sleep(time.Duration(random.IntN(120)) * time.Millisecond)
			n.Kill()
		}
	}
	kill(harness.Rounds(15, 300))
	n.Once(0)
	before := n.WantProof("complete", "out.jsonl")

	n.Configure(offline...)
	kill(harness.Rounds(5, 100))
	for range 8 {
		n.Write(100)
		n.Once(0)
	}
	n.Configure(online...)
	_ = n.Command("run", "--once", "--config", "auditfwd.toml").Run() // its exit code tells of the loss
	after := n.Prove("out.jsonl")
	if !strings.HasPrefix(after.String(), "declared_loss absent_epochs") || after.Proved() < before.Proved()+100 {
		t.Errorf("%s, with %d proved before the outage and %d after\n%s", after, before.Proved(), after.Proved(), after.Text)
	}
	t.Logf("%d events: %s, with %d entries proved", n.Written, after, after.Proved())
	keys.wantErased(t, n)
}

func TestDamageToASealedSpoolRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	random := seeded(t)
	original := harness.NewNode(t, harness.Quick, harness.Tiny, "seal = true", harness.K8sLog, "name = 'log'").Fast()
	original.Format = events.Padded(3000)
	for range 4 {
		original.Write(25)
		original.Once(0)
	}
	original.Write(4)
	last := original.Status().LastSeq
	original.Start()
	harness.Await(t, "an open epoch", func() bool { return original.Status().LastSeq == last+5 })
	original.Kill()
	original.SaveKey()
	outcomes := map[string]int{}
	for range harness.Rounds(20, 500) {
		n := harness.NewNode(t, sealedToFile...).Fast()
		copyNode(t, n, original)
		n.Put(harness.KeyFile, original.Read(harness.KeyFile))
		paths, _ := filepath.Glob(n.Path("spool/*"))
		paths = slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "b.key") })
		var damaged []string
		for range 1 + random.IntN(3) {
			path := paths[random.IntN(len(paths))]
			if damaged = append(damaged, filepath.Base(path)); random.IntN(3) == 0 {
				_ = os.Remove(path) // it may have been picked twice
			}
			edit(t, path, func(data []byte) []byte {
				at := random.IntN(len(data) + 1)
				clear(data[at:min(at+pageSize, len(data))])
				return data
			})
		}
		n.Write(5)
		_ = n.Command("run", "--once", "--config", "auditfwd.toml").Run() // its exit code tells of any loss
		p := n.Prove("out.jsonl")
		if outcomes[p.String()]++; !slices.Contains([]string{"complete", "declared_loss", "uncovered"}, p.Verdict) || p.Proved() < 8 {
			t.Errorf("after damage to %v: %s\n%s", damaged, p, p.Text)
		}
	}
	t.Log(outcomes)
}
