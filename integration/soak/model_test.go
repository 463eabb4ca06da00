package soak

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// The model runs a real Forwarder on real files, with a virtual clock. A segment of the smallest
// spool holds only a few of its larger entries.

type model struct {
	t            *rapid.T
	root         string
	cfg          config.Config
	destinations [2]*modelled
	both         bool
	witness      witness
	backup       *snapshot
	forwarder    *auditfwd.Forwarder
	stop         func()
	// filters has the first destination leave out every third event.
	filters bool
	// restored and lostCursors are set once that has happened.
	restored, lostCursors bool

	mu     sync.Mutex
	sizes  []int // of each event's noise
	handed int   // to this run
}

// Collect hands over what the spool lacks, as a file would.
func (m *model) Collect(context.Context) (batch []auditfwd.AuditEntry, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for ; m.handed < len(m.sizes); m.handed++ {
		number := m.handed + 1
		batch = append(batch, auditfwd.AuditEntry{
			Source: "model", EventType: fmt.Sprint("type-", number%3),
			Object: json.RawMessage(fmt.Sprintf(`"event-%d"`, number)), Raw: events.Noise(number, m.sizes[m.handed]),
		})
	}
	return batch, nil
}

func (m *model) start() {
	before, _ := auditfwd.ReadStatus(m.cfg.Spool.Dir)
	m.catchUp()
	m.handed = m.witness.events()
	quiet := slog.New(slog.DiscardHandler)
	reporter, configured := deliver.AuditReporter(m.destinations[0]), m.destinations[:1]
	if m.both {
		reporter, configured = deliver.NewMultiReporter(reporter, m.destinations[1], quiet), m.destinations[:]
	} else if m.destinations[1].skipped >= 0 {
		m.destinations[1].mayLose = true
	}
	for _, d := range configured {
		if d.skipped < 0 {
			d.skipped = m.witness.eventsThrough(max(before.FirstSeq, 1) - 1)
		}
	}
	forwarder := auditfwd.NewForwarder(m.cfg, []collect.AuditSource{m}, reporter, "node", "host", quiet)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- forwarder.Run(ctx) }()
	m.forwarder, m.stop = forwarder, sync.OnceFunc(func() {
		cancel()
		if err := <-ended; !errors.Is(err, context.Canceled) {
			m.t.Fatal(err)
		}
	})
	synctest.Wait()
}

func (m *model) must(err error) {
	if err != nil {
		m.t.Fatal(err)
	}
}

func (m *model) catchUp() {
	synctest.Wait()
	m.must(m.witness.catchUp())
	for _, d := range m.destinations {
		for i := len(d.lines); i < len(d.received); i++ {
			line, err := m.witness.line(d.received[i], d.times[i])
			m.must(err)
			d.lines = append(d.lines, line)
		}
	}
}

// snapshot is the spool's files at one moment, and how far everything else had come.
type snapshot struct {
	files            map[string][]byte
	received         [2]int
	skipped          [2]int
	timeline, events int
}

func (m *model) snapshot() *snapshot {
	m.catchUp()
	s := &snapshot{files: map[string][]byte{}, timeline: len(m.witness.timeline), events: len(m.sizes)}
	files, err := os.ReadDir(m.cfg.Spool.Dir)
	m.must(err)
	for _, file := range files {
		s.files[file.Name()], err = os.ReadFile(filepath.Join(m.cfg.Spool.Dir, file.Name()))
		m.must(err)
	}
	for i, d := range m.destinations {
		s.received[i], s.skipped[i] = len(d.received), d.skipped
	}
	return s
}

// resume puts a snapshot in dir, and starts there. The account goes back with it.
func (m *model) resume(s *snapshot, dir string) {
	m.must(os.RemoveAll(m.cfg.Spool.Dir))
	for name, data := range s.files {
		m.must(os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	for i, d := range m.destinations {
		d.received, d.skipped = d.received[:s.received[i]], s.skipped[i]
		d.times, d.lines = d.times[:s.received[i]], d.lines[:s.received[i]]
	}
	m.cfg.Spool.Dir, m.witness.timeline, m.sizes = dir, m.witness.timeline[:s.timeline], m.sizes[:s.events]
	m.start()
}

func (m *model) newDir() string {
	dir, err := os.MkdirTemp(m.root, "")
	m.must(err)
	return dir
}

// crash goes on from the files as they are now, and lets the old run reach no destination.
func (m *model) crash(t *rapid.T) {
	s, dir := m.snapshot(), m.newDir()
	if rapid.IntRange(0, 4).Draw(t, "cursors") == 0 {
		delete(s.files, "cursors.db")
		m.lostCursors = true
	}
	// The head stays the same file, or the spool would know itself for a copy.
	m.must(os.Link(filepath.Join(m.cfg.Spool.Dir, "head"), filepath.Join(dir, "head")))
	m.stop()
	m.must(os.Truncate(m.witness.path, int64(m.witness.read)))
	m.resume(s, dir)
}

// restore goes back to the backup. The witness keeps what it has had since, as a receiver does.
func (m *model) restore(t *rapid.T) {
	if m.backup == nil {
		t.Skip()
	}
	m.stop()
	m.catchUp()
	for i, d := range m.destinations {
		d.abandoned = append(d.abandoned, d.lines[m.backup.received[i]:]...)
		d.disowned = d.disowned || m.backup.skipped[i] < 0 && d.skipped >= 0
	}
	m.restored = true
	m.resume(m.backup, m.newDir())
}

// awaitIntake requires that no destination, whatever it does, keeps events from the others for good.
func (m *model) awaitIntake(t *rapid.T) {
	if m.cfg.Spool.WhenFull == config.Wait {
		t.Skip()
	}
	for start := time.Now(); m.witness.events() < len(m.sizes); m.catchUp() {
		if time.Sleep(10 * time.Second); time.Since(start) > time.Hour {
			t.Fatalf("intake has stopped at event %d of %d: %+v", m.witness.events(), len(m.sizes), m.forwarder.Status())
		}
	}
}

func (m *model) actions() map[string]func(*rapid.T) {
	pick := func(t *rapid.T) *modelled { return m.destinations[rapid.IntRange(0, 1).Draw(t, "destination")] }
	appendEvents := func(t *rapid.T) {
		sizes := rapid.SliceOfN(rapid.SampledFrom([]int{10, 2000, 40_000, 150_000}), 1, 15).Draw(t, "sizes")
		m.mu.Lock()
		m.sizes = append(m.sizes, sizes...)
		m.mu.Unlock()
		time.Sleep(m.cfg.CollectInterval)
	}
	return map[string]func(*rapid.T){
		"append": appendEvents, "append more": appendEvents,
		"wait": func(t *rapid.T) { time.Sleep(time.Duration(rapid.IntRange(1, 40).Draw(t, "seconds")) * time.Second) },
		"behave": func(t *rapid.T) {
			pick(t).behave(rapid.SampledFrom([]behaviour{working, slow, failing, hanging, silent}).Draw(t, "as"))
		},
		"crash": m.crash, "restore": m.restore, "await intake": m.awaitIntake,
		"back up": func(*rapid.T) { m.backup = m.snapshot() },
		"reopen":  func(*rapid.T) { m.stop(); m.start() },
		"add or remove": func(*rapid.T) {
			m.stop()
			m.both = !m.both
			m.start()
		},
		"replay": func(t *rapid.T) {
			s, d := m.forwarder.Status(), pick(t)
			if s.Entries == 0 || d == m.destinations[1] && !m.both {
				t.Skip()
			}
			from := rapid.Uint64Range(s.FirstSeq, s.LastSeq).Draw(t, "from")
			if err := m.forwarder.Replay(context.Background(), d.name, from); err != nil {
				t.Fatal(err)
			}
		},
		"": func(*rapid.T) { m.check(false) },
	}
}

// check has the oracle judge each destination. Until the end, what it has not been told of is pending.
func (m *model) check(settled bool) {
	m.catchUp()
	s := m.forwarder.Status()
	if s.BytesOnDisk > s.MaxSize || s.MaxEntries > 0 && s.Entries > s.MaxEntries {
		m.t.Fatalf("over the cap: %+v", s)
	}
	for _, d := range m.destinations {
		i := slices.IndexFunc(s.Destinations, func(status auditfwd.DestinationStatus) bool { return status.Name == d.name })
		if i < 0 {
			continue
		}
		account := m.account(d, m.witness.identify(d.received))
		if !settled {
			account.Pending = account.Written - m.witness.eventsThrough(s.Destinations[i].Cursor)
		}
		if v, err := account.Judge(); err != nil || v.Lost > 0 && (!d.mayLose || s.WhenFull == config.Wait && d == m.destinations[0]) {
			m.t.Fatalf("%s: %v; %+v; notices %+v; %+v", d.name, err, v, oracle.Losses(d.received), s.Destinations[i])
		}
	}
}

func (m *model) account(d *modelled, received []oracle.Entry) oracle.Account {
	return oracle.Account{
		Written: len(m.sizes), Skipped: d.skipped, Received: received,
		Filtered: func(number int) bool { return m.filters && d == m.destinations[0] && number%3 == 0 },
	}
}

// reconcile sets that command beside the oracle, once the forwarder has stopped. It cannot know where
// heartbeats are needed and were not asked for, or where the counts were lost with the cursors.
func (m *model) reconcile(binary string) {
	m.catchUp()
	for _, d := range m.destinations {
		text := slices.Concat(d.lines...)
		received, err := oracle.Parse(text)
		m.must(err)
		verdict, err := m.account(d, received).Judge()
		m.must(err)
		hasHoles := m.filters && d == m.destinations[0] || d == m.destinations[1]
		unknowable := hasHoles && m.lostCursors || !*m.cfg.ControlPlane.OwnEvents && (hasHoles || m.restored)
		m.must(audit{binary: binary, text: text, verdict: verdict, unknowable: unknowable, removals: 100}.agrees())

		// The oracle cannot judge a fork, but what the original sent takes nothing away. The original may
		// have ended before a heartbeat accounted for its last filtered entries.
		if len(d.abandoned) > 0 && !unknowable && !d.disowned {
			text = slices.Concat(text, slices.Concat(d.abandoned...))
			report, err := harness.Reconcile(binary, bytes.NewReader(text))
			m.must(err)
			for _, n := range report.Nodes {
				if n.Verdict == "altered" || n.Missing > 0 && (!m.filters || d != m.destinations[0] || !cannotKnow(n)) {
					m.t.Fatalf("%s, with what the original sent: %+v", d.name, n)
				}
			}
		}
	}
}

// It is seeded so that a run can be repeated; -rapid.seed chooses another.
func TestAnyHistoryLeavesEveryEventAccountedFor(t *testing.T) {
	t.Parallel()
	for name, value := range map[string]int{"rapid.checks": harness.Rounds(60, 2000), "rapid.seed": harness.Rounds(1, 0)} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			harness.Must(t, f.Value.Set(strconv.Itoa(value)))
		}
	}
	binary := harness.Binary(t)
	rapid.Check(t, func(rt *rapid.T) {
		rapid.SyncTest(rt, func(rt *rapid.T) {
			root, err := os.MkdirTemp("", "model")
			if err != nil {
				rt.Fatal(err)
			}
			defer os.RemoveAll(root)
			m := &model{t: rt, root: root, both: rapid.Bool().Draw(rt, "both"), destinations: [2]*modelled{
				{name: config.ControlPlaneName, behaviour: working, skipped: -1}, {name: config.LocalEndpointName, behaviour: working, skipped: -1},
			}}
			m.cfg = config.Config{
				Enabled: true, CollectInterval: time.Second, ReportInterval: 5 * time.Second, BatchSize: rapid.IntRange(1, 12).Draw(rt, "batch_size"),
				Spool: config.Spool{
					Dir: filepath.Join(root, "spool"), MaxSize: config.MinSpoolSize,
					MaxEntries:    rapid.SampledFrom([]int{0, 0, 1, 7, 30}).Draw(rt, "max_entries"),
					WhenFull:      rapid.SampledFrom([]config.WhenFull{config.EvictOldest, config.EvictOldest, config.Wait}).Draw(rt, "when_full"),
					KeepDelivered: rapid.SampledFrom([]time.Duration{0, 1000 * time.Hour}).Draw(rt, "keep_delivered"),
				},
			}
			m.witness = witness{path: filepath.Join(root, "witness.jsonl"), rawOf: map[string]string{}}
			m.must(os.WriteFile(m.witness.path, nil, 0o600))
			ownEvents := new(rapid.Bool().Draw(rt, "own_events"))
			m.cfg.ControlPlane.OwnEvents, m.cfg.LocalEndpoint.OwnEvents, m.cfg.Monitor.HeartbeatInterval = ownEvents, ownEvents, 10*time.Second
			if m.filters = rapid.Bool().Draw(rt, "filters"); m.filters {
				m.cfg.ControlPlane.Exclude.EventTypes = []string{"type-0"}
			}
			m.cfg.Destinations = []config.Destination{{
				Name: "witness", Type: config.File, Path: m.witness.path, Delivery: config.Delivery{BatchSize: 1, OwnEvents: ownEvents},
			}}
			m.start()
			defer func() { m.stop() }()
			rt.Repeat(m.actions())

			m.stop()
			m.destinations[0].behave(working)
			m.destinations[1].behave(working)
			m.both = true
			m.start()
			time.Sleep(time.Minute)
			m.check(true)
			m.stop()
			m.reconcile(binary)
		})
	})
}
