package soak

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

const pageSize = 4096

// backlog is a spool of several segments, of which a destination has had the first entries.
type backlog struct {
	*harness.Node
	delivered []oracle.Entry
	text      []byte // of those
	segments  []string
	journal   string
}

func newBacklog(t *testing.T) *backlog {
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, "[spool]\ndir = 'spool'\nmax_size = '2MiB'", harness.K8sLog, "name = 'log'", r.Destination("siem")).Fast()
	n.Format = events.Padded(3000)
	n.Write(10)
	n.Once(0)
	r.Answer(http.StatusServiceUnavailable)
	n.Write(350)
	n.Once(3)
	// The last segment has several small commits in its journal, and is left by a kill.
	n.Start()
	for range 3 {
		n.Write(4)
		n.AwaitSpooled()
	}
	n.Kill()
	b := &backlog{Node: n, delivered: r.Entries(), text: r.Text()}
	paths, _ := filepath.Glob(n.Path("spool/*.seg"))
	for _, path := range paths {
		b.segments = append(b.segments, filepath.Base(path))
	}
	b.journal = strings.TrimSuffix(b.segments[len(b.segments)-1], ".seg") + ".journal"
	return b
}

// outcome is what became of a damaged copy.
type outcome struct {
	oracle.Verdict
	// damaged is what "spool verify" named, and corrupt what the destination was told.
	damaged, corrupt []string
	verified         bool
}

// survive damages a copy of the backlog, and requires that it starts and accounts for every event.
func (b *backlog) survive(t *testing.T, damage func(dir string)) (o outcome) {
	r := harness.NewReceiver(t, nil)
	// START says where the copy's id begins.
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "name = 'log'", strings.Replace(r.Destination("siem"), "own_events = false", "", 1)).Fast()
	copyNode(t, n, b.Node)
	damage(n.Path("spool"))

	var report struct {
		OK     bool
		Damage []oracle.Loss
	}
	text, err := n.Command("spool", "verify", "--json", "--spool", "spool").Output()
	if json.Unmarshal(text, &report) != nil || report.OK != (err == nil) {
		t.Fatalf("spool verify: %v\n%s", err, text)
	}
	ranges := func(losses []oracle.Loss) (all []string) {
		for _, l := range losses {
			if first := max(l.FirstSeq, len(b.delivered)+1); first <= l.LastSeq {
				all = append(all, fmt.Sprint(first, "-", l.LastSeq))
			}
		}
		return all
	}
	n.Write(5)
	run := n.Command("run", "--once", "--config", "auditfwd.toml")
	if log, _ := run.CombinedOutput(); run.ProcessState.ExitCode() != 0 && run.ProcessState.ExitCode() != 3 || n.Destination("siem").Pending > 0 {
		t.Fatalf("it ended with %v:\n%s", run.ProcessState, log)
	}
	losses := oracle.Losses(r.Entries())
	if slices.ContainsFunc(losses, func(l oracle.Loss) bool { return l.Reason != "corrupt" }) {
		t.Errorf("notices: %+v", losses)
	}
	verdict := n.Judge(slices.Concat(b.delivered, r.Entries()))
	harness.Must(t, audit{binary: n.Binary, text: slices.Concat(b.text, r.Text()), verdict: verdict, removals: 1}.agrees())
	return outcome{verdict, ranges(report.Damage), ranges(losses), report.OK}
}

func edit(t *testing.T, path string, change func(data []byte) []byte) {
	data, err := os.ReadFile(path)
	if os.IsNotExist(err) {
		return
	}
	harness.Must(t, err)
	harness.Must(t, os.WriteFile(path, change(data), 0o600))
}

// pagesByKind asks bbolt itself what each page of a file is.
func pagesByKind(t *testing.T, path string) map[string]int {
	db, err := bolt.Open(path, 0o600, &bolt.Options{ReadOnly: true, PreLoadFreelist: true})
	harness.Must(t, err)
	defer db.Close()
	pages := map[string]int{}
	harness.Must(t, db.View(func(tx *bolt.Tx) error {
		for id := 0; ; id++ {
			page, err := tx.Page(id)
			if page == nil {
				return err
			}
			switch kind := page.Type; {
			case kind == "meta":
				pages[fmt.Sprint("meta ", id)] = id
			case kind == "leaf" && page.OverflowCount > 0:
				pages["block"], pages["overflow"] = id, id+1
				id += page.OverflowCount
			default:
				pages[kind] = id
			}
		}
	}))
	return pages
}

func TestEachKindOfDamageCostsOnlyWhatItHit(t *testing.T) {
	t.Parallel()
	b := newBacklog(t)
	middle, newest := b.segments[len(b.segments)/2], b.segments[len(b.segments)-1]
	check := func(name string, mayLose, harmless bool, damage func(t *testing.T, dir string)) {
		t.Run(name, func(t *testing.T) {
			o := b.survive(t, func(dir string) { damage(t, dir) })
			if o.Lost > 130 || o.Lost > 0 && !mayLose || o.Reread > 0 || !slices.Equal(o.damaged, o.corrupt) || o.verified != harmless {
				t.Errorf("%+v", o)
			}
		})
	}
	for _, file := range []string{middle, newest, "cursors.db"} {
		for kind, page := range pagesByKind(t, b.Path("spool/"+file)) {
			for how, change := range map[string]func([]byte){
				"zeroed":  func(page []byte) { clear(page) },
				"flipped": func(page []byte) { flip(page) },
			} {
				harmless := strings.HasPrefix(kind, "free")
				check(file+" "+kind+" "+how, kind == "block" || kind == "overflow", harmless, func(t *testing.T, dir string) {
					edit(t, filepath.Join(dir, file), func(data []byte) []byte {
						change(data[page*pageSize : min(len(data), (page+1)*pageSize)])
						return data
					})
				})
			}
		}
		check(file+" missing", file != "cursors.db", file == "cursors.db", func(t *testing.T, dir string) { harness.Must(t, os.Remove(filepath.Join(dir, file))) })
		for _, size := range []int64{0, 100, 2 * pageSize, 100_000} {
			if file != middle && size > 2*pageSize {
				continue
			}
			check(fmt.Sprint(file, " cut to ", size), file != "cursors.db", false, func(t *testing.T, dir string) {
				harness.Must(t, os.Truncate(filepath.Join(dir, file), size))
			})
		}
	}
	check("the journal missing", true, false, func(t *testing.T, dir string) { harness.Must(t, os.Remove(filepath.Join(dir, b.journal))) })
	check("the journal flipped", true, false, func(t *testing.T, dir string) {
		edit(t, filepath.Join(dir, b.journal), func(data []byte) []byte {
			flip(data[100:200])
			return data
		})
	})
	check("a segment half created", false, true, func(t *testing.T, dir string) {
		harness.Must(t, os.WriteFile(filepath.Join(dir, "0000000099-0000000000000373.seg.tmp"), make([]byte, 5000), 0o600))
	})
	t.Run("the head missing and the journal cut", func(t *testing.T) {
		r := harness.NewReceiver(t, nil)
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "name = 'log'", r.Destination("siem")).Fast()
		copyNode(t, n, b.Node)
		harness.Must(t, os.Remove(n.Path("spool/head")))
		edit(t, n.Path("spool/"+b.journal), func(data []byte) []byte { return data[:len(bytes.TrimRight(data, "\x00"))-10] })
		n.Once(0)
		if losses := oracle.Losses(r.Entries()); len(losses) != 1 || losses[0].Reason != "corrupt" {
			t.Errorf("notices: %+v", losses)
		}
	})
	check("the head missing", false, false, func(t *testing.T, dir string) { harness.Must(t, os.Remove(filepath.Join(dir, "head"))) })
}

func flip(data []byte) {
	for i := range data {
		data[i] ^= 0xff
	}
}

func TestRandomDamageNeverStopsTheStartOrHidesALoss(t *testing.T) {
	t.Parallel()
	random, b := seeded(t), newBacklog(t)
	marker, _ := filepath.Glob(b.Path("spool/format-*"))
	newest := b.segments[len(b.segments)-1]
	files := append(slices.Clone(b.segments), newest, b.journal, b.journal, "head", "cursors.db", filepath.Base(marker[0]))
	rounds, withLoss, lost := harness.Rounds(60, 1000), 0, 0
	for round := range rounds {
		t.Run(fmt.Sprint(round), func(t *testing.T) {
			o := b.survive(t, func(dir string) {
				for range 1 + random.IntN(3) {
					damageFile(t, random, filepath.Join(dir, files[random.IntN(len(files))]))
				}
			})
			if o.Lost > 0 && o.verified {
				t.Errorf("spool verify saw nothing: %+v", o)
			}
			withLoss, lost = withLoss+min(o.Lost, 1), lost+o.Lost
		})
	}
	t.Logf("%d damaged spools of %d entries; %d lost some, %d in all", rounds, b.Written, withLoss, lost)
}

func damageFile(t *testing.T, random *rand.Rand, path string) {
	kind := random.IntN(7)
	if t.Logf("damage %d to %s", kind, filepath.Base(path)); kind == 0 {
		_ = os.Remove(path)
		return
	}
	edit(t, path, func(data []byte) []byte {
		if len(data) < pageSize {
			return data
		}
		pageAt := func() []byte { return data[random.IntN(len(data)/pageSize)*pageSize:][:pageSize] }
		switch page := pageAt(); kind {
		case 1:
			return data[:random.IntN(len(data))]
		case 2:
			clear(page)
		case 3:
			page[random.IntN(pageSize)] ^= 1 << random.IntN(8)
		case 4: // in a page's header or its first elements, which say where everything is
			binary.LittleEndian.PutUint16(page[2*random.IntN(48):], uint16(random.Uint32()))
		case 5: // a write that went to the wrong place
			copy(page, pageAt())
		default:
			flip(data[:random.IntN(min(len(data), 4*pageSize))])
		}
		return data
	})
}

func TestAFileThatMayNotBeReadIsAnErrorAndNotDamage(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog).Fast()
	n.Write(3)
	n.Once(0)
	segments, _ := filepath.Glob(n.Path("spool/*.seg"))
	harness.Must(t, os.Chmod(segments[0], 0))
	run := n.Command("run", "--once", "--config", "auditfwd.toml")
	if os.Getuid() == 0 {
		run.Path, run.Args = "/usr/bin/setpriv", append([]string{"setpriv", "--bounding-set=-dac_override,-dac_read_search"}, run.Args...)
	}
	if log, _ := run.CombinedOutput(); run.ProcessState.ExitCode() != 1 || !strings.Contains(string(log), "permission denied") {
		t.Errorf("it ended with %v:\n%s", run.ProcessState, log)
	}
	harness.Must(t, os.Chmod(segments[0], 0o600))
	if _, err := os.Stat(n.Path("spool/damaged")); err == nil {
		t.Error("a file was set aside")
	}
	n.WantOnce(n.Dump())
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog).Fast()
	n.Put("spool/format-99-0123456789abcdef", "")
	_, stderr := n.Run(1, "run", "--config", "auditfwd.toml")
	if files, _ := os.ReadDir(n.Path("spool")); len(files) != 1 || !strings.Contains(stderr, "upgrade auditfwd") {
		t.Errorf("%v: %s", files, stderr)
	}
}
