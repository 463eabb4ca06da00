package tail

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

var (
	histories = flag.Uint64("histories", 300, "how many histories the model test generates")
	steps     = flag.Int("steps", 80, "how many things happen in each history")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first history")
)

// TestModel runs generated histories of writers, rotators, deletions, directories, stops, kills and a waiting spool
// against real files, on a simulated clock. Each line written must be spooled once, or be in a file that a
// notice covers. A notice is false, unless lines are missing or a file went where its end could not be seen.
func TestModel(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*histories; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newModel(t, seed)
				for range *steps {
					m.step()
				}
				m.check()
			})
		})
	}
}

// text is what was written under one live name between two rotations.
type text struct {
	log   string
	path  string // empty once it is gone
	names []string
	lines []string
	// writer is open while a process holds the file.
	writer     *os.File
	compressed bool
	// seen means that the forwarder has run while it had text, and invisible that it never did.
	seen, invisible bool
	// doubtful means that it went while the forwarder could not know that it had read all of it.
	doubtful bool
	// copied means that a copy and truncation moved or began it since the forwarder last had time to look.
	copied bool
	// fresh means that it was written to since then. If it is closed and deleted, the write may have come after the last read.
	fresh bool
	// next is the text that its file had after the truncation, whose names the forwarder may take for this one's.
	next *text
}

type model struct {
	*rig
	files   *simulatedFiles
	rand    *rand.Rand
	pattern bool
	polling bool // inotify does not work
	depth   int  // of the directories that the pattern leads through
	texts   []*text
	live    map[string]*text
	history []string
	written int
	counter int
	looking bool // the forwarder waits in a look
	late    bool // a line was written to a rotated file

	stop func() // nil while it is stopped
	// room is closed unless the spool is full. abandon ends the wait of a commit.
	room, abandon chan struct{}
	// gone has the texts that went since the forwarder last had time to commit.
	gone []*text
}

func newModel(t *testing.T, seed uint64) *model {
	m := &model{rig: newRig(t), rand: rand.New(rand.NewPCG(seed, 0)), live: map[string]*text{}, room: make(chan struct{})}
	m.files = &simulatedFiles{t: t}
	m.system = system{m.files.newNotifier, []int{2, 8, 64}[m.rand.IntN(3)]}
	m.poll, m.batch = config.DefaultCollectInterval, 1+m.rand.IntN(40)
	if m.pattern = m.rand.IntN(2) == 0; m.pattern {
		m.depth = max(0, m.rand.IntN(4)-1)
		m.src.Path = m.beside(strings.Repeat("*/", m.depth) + []string{"*.log", "*"}[m.rand.IntN(2)])
	}
	if m.polling = seed%8 == 0; m.polling {
		m.system.newNotifier = func(func()) (find.Notifier, error) { return nil, syscall.EMFILE }
	}
	close(m.room)
	m.beforeCommit = func() error {
		m.mu.Lock()
		room, abandon := m.room, m.abandon
		m.mu.Unlock()
		select {
		case <-room:
			return nil
		case <-abandon:
			return context.Canceled
		}
	}
	m.begin()
	t.Cleanup(func() {
		m.end(false)
		for _, x := range m.texts {
			m.closeWriter(x)
		}
	})
	return m
}

func (m *model) note(format string, args ...any) {
	m.history = append(m.history, strings.ReplaceAll(fmt.Sprintf(format, args...), filepath.Dir(m.path)+"/", ""))
}

// step does one thing. Unless that is to let time pass, the forwarder sees it together with the next.
func (m *model) step() {
	switch n := m.rand.IntN(100); {
	case n < 65:
		m.changeFiles()
	case n < 69 && m.stop != nil:
		m.end(m.rand.IntN(2) == 0)
	case n < 76 && m.stop == nil:
		m.begin()
	case n < 80:
		m.setFull(!m.isFull())
	case n < 85:
		m.passWithChangesDuringALook()
	default:
		m.pass([]time.Duration{0, 30 * time.Millisecond, 1500 * time.Millisecond, 12 * time.Second}[m.rand.IntN(4)])
	}
}

// passWithChangesDuringALook changes files after the forwarder has listed them, and before it opens them.
func (m *model) passWithChangesDuringALook() {
	m.files.setDuringLook(func() {
		m.note("during a look:")
		m.looking = true
		for range 1 + m.rand.IntN(4) {
			m.changeFiles()
		}
		m.looking = false
		m.note("the look goes on")
	})
	m.pass(30 * time.Millisecond)
	m.files.setDuringLook(nil)
}

// maybePause lets the forwarder see half of a rotation, or not.
func (m *model) maybePause() {
	if !m.looking && m.rand.IntN(2) == 0 {
		m.pass(30 * time.Millisecond)
	}
}

func (m *model) changeFiles() {
	log := m.path
	if m.pattern {
		letter := string(rune('a' + m.rand.IntN(4)))
		log = m.beside(strings.Repeat(letter+"/", m.depth) + letter + "pi.log")
	}
	if m.depth > 0 && m.rand.IntN(4) == 0 {
		m.makeOrRemove(filepath.Dir(log))
		return
	}
	some := m.pick()
	switch n := m.rand.IntN(65); {
	case n < 30:
		m.write(m.liveText(log))
	case n < 35 && some != nil && !some.compressed:
		m.late = m.late || m.live[some.log] != some
		m.write(some)
	case n < 45:
		m.rotate(log)
	case n < 49:
		m.copyAndTruncate(log)
	case n < 54 && some != nil:
		m.compressText(some)
	case n < 62 && some != nil:
		m.delete(some)
	case some != nil:
		m.closeWriter(some)
	}
}

// makeOrRemove makes a log's directory if it is absent, and otherwise removes it, and those above it, if it is empty.
func (m *model) makeOrRemove(dir string) {
	entries, absent := os.ReadDir(dir)
	if absent != nil {
		m.note("make %s", dir)
		m.files.mkdir(dir)
	} else if len(entries) == 0 {
		m.note("remove %s", dir)
		for range m.depth {
			m.files.remove(dir)
			dir = filepath.Dir(dir)
		}
	}
}

func (m *model) pick() *text {
	present := slices.DeleteFunc(slices.Clone(m.texts), func(x *text) bool { return x.path == "" })
	if len(present) == 0 {
		return nil
	}
	return present[m.rand.IntN(len(present))]
}

func (m *model) liveText(log string) *text {
	if m.live[log] == nil {
		m.files.mkdir(filepath.Dir(log))
		m.live[log] = &text{log: log, path: log, names: []string{log}}
		m.texts = append(m.texts, m.live[log])
	}
	return m.live[log]
}

// write adds lines, and may leave its descriptor open for more.
func (m *model) write(x *text) {
	count := []int{1, 3, 30}[m.rand.IntN(3)]
	added := lines(m.written+1, m.written+count)
	m.note("write %d to %d to %s", m.written+1, m.written+count, x.path)
	m.written += count
	x.fresh = true
	x.lines = append(x.lines, strings.Split(strings.TrimSuffix(added, "\n"), "\n")...)
	if x.writer == nil {
		x.writer = m.files.open(x.path)
	}
	m.files.write(x.writer, x.path, added)
	if m.rand.IntN(3) > 0 {
		m.closeWriter(x)
	}
}

func (m *model) closeWriter(x *text) {
	if x.writer != nil {
		m.must(x.writer.Close())
		x.writer = nil
	}
}

func (m *model) moveText(x *text, to string) {
	x.path, x.names = to, append(x.names, to)
}

// nextName makes room for a rotated file. Logs are rotated by dates or by numbers, according to their names.
func (m *model) nextName(log string) string {
	if m.counter++; m.batch%2 == 0 {
		return fmt.Sprintf("%s-2026%04d", log, m.counter)
	}
	for _, x := range m.texts {
		if x.log == log && x.path != "" && x.path != log {
			var number int
			_, _ = fmt.Sscanf(strings.TrimPrefix(x.path, log), ".%d", &number)
			to := fmt.Sprint(log, ".", number+1)
			if x.compressed {
				to += ".gz"
			}
			m.files.rename(x.path, to)
			m.moveText(x, to)
		}
	}
	return log + ".1"
}

func (m *model) rotate(log string) {
	if x := m.live[log]; x != nil {
		to := m.nextName(log)
		m.note("rename %s to %s", log, to)
		m.files.rename(log, to)
		m.moveText(x, to)
		delete(m.live, log)
	}
}

func (m *model) copyAndTruncate(log string) {
	x := m.live[log]
	if x == nil || len(x.lines) == 0 {
		return
	}
	to := m.nextName(log)
	m.note("copy %s to %s", log, to)
	m.closeWriter(x)
	m.create(to, m.content(log))
	m.maybePause()
	m.note("truncate %s", log)
	m.files.truncate(log)
	x.copied = true
	m.moveText(x, to)
	delete(m.live, log)
	x.next = m.liveText(log)
	x.next.copied = true
}

func (m *model) content(path string) string {
	return m.read(strings.TrimPrefix(path, filepath.Dir(m.path)))
}

func (m *model) create(path, content string) {
	f := m.files.open(path)
	m.files.write(f, path, content)
	m.must(f.Close())
}

func (m *model) compressText(x *text) {
	if x.compressed || m.live[x.log] == x {
		return
	}
	m.note("compress %s", x.path)
	m.closeWriter(x)
	m.create(x.path+".gz", gzipped(m.content(x.path)))
	m.maybePause()
	m.files.remove(x.path)
	m.moveText(x, x.path+".gz")
	x.compressed = true
}

func (m *model) delete(x *text) {
	m.note("delete %s", x.path)
	m.closeWriter(x)
	m.files.remove(x.path)
	// These cannot be seen, and the manual says so: a file that came and went while the forwarder was stopped or
	// before its new directory was watched, and a late write to a file that then went while it was stopped.
	unwatched := !m.files.isWatched(filepath.Dir(x.log))
	x.invisible = unwatched && (!x.seen || m.late)
	x.doubtful = m.stop == nil || m.polling || x.copied || x.fresh && len(m.texts) > m.system.poolSize
	x.path = ""
	if !x.copied {
		x.next = nil
	}
	m.gone = append(m.gone, x)
	if m.live[x.log] == x {
		delete(m.live, x.log)
	}
}

func (m *model) isFull() bool {
	select {
	case <-m.room:
		return false
	default:
		return true
	}
}

func (m *model) setFull(full bool) {
	m.note("spool full: %v", full)
	m.pass(0)
	m.mu.Lock()
	if full {
		m.room = make(chan struct{})
	} else {
		close(m.room)
	}
	m.mu.Unlock()
	synctest.Wait()
}

// pass gives the forwarder the events so far, and some time.
func (m *model) pass(d time.Duration) {
	m.note("pass %v", d)
	m.files.deliver()
	time.Sleep(d)
	synctest.Wait()
	if m.stop != nil && d > time.Second {
		for _, x := range m.texts {
			x.seen = x.seen || x.path != "" && len(x.lines) > 0
			x.copied, x.fresh = false, false
		}
		if !m.isFull() {
			m.gone = nil
		}
	}
}

func (m *model) begin() {
	m.note("start")
	m.killed, m.abandon = false, make(chan struct{})
	m.stop = m.start()
	synctest.Wait()
}

// end stops the forwarder. A kill also takes what it had not saved, which is at most a second's worth.
func (m *model) end(kill bool) {
	if m.stop == nil {
		return
	}
	if len(m.gone) > 0 || !kill {
		m.pass(1500 * time.Millisecond)
	}
	m.note("stop, kill: %v", kill)
	for _, x := range m.gone {
		x.doubtful = true
	}
	m.mu.Lock()
	m.killed = kill
	m.mu.Unlock()
	close(m.abandon)
	m.stop()
	m.stop, m.gone = nil, nil
}

func (m *model) check() {
	if m.isFull() {
		m.setFull(false)
	}
	if m.stop == nil {
		m.begin()
	}
	m.pass(time.Minute)
	m.end(false)

	spooled := map[string]int{}
	for _, line := range m.lines {
		spooled[line]++
	}
	var excused []string
	mayHaveGap := map[string]bool{}
	for _, x := range m.texts {
		missing := 0
		for _, line := range x.lines {
			if spooled[line] > 1 {
				m.fail("%.20s was spooled %d times", line, spooled[line])
			}
			missing += 1 - spooled[line]
			delete(spooled, line)
		}
		switch {
		case missing > 0 && x.path != "":
			m.fail("%d lines of %s were not read", missing, x.path)
		case missing > 0 && !x.invisible && !m.hasNotice(x):
			m.fail("%d lines of %v went with no notice", missing, x.names)
		}
		if missing > 0 || x.doubtful {
			excused = append(excused, x.allNames()...)
			mayHaveGap[x.log] = true
		}
	}
	if len(spooled) > 0 {
		m.fail("nobody wrote %q", slices.Collect(maps.Keys(spooled)))
	}
	if !m.pattern && !m.late && !slices.IsSorted(m.lines) {
		m.fail("the lines are out of order")
	}
	for _, loss := range m.losses {
		_, between, isGap := strings.Cut(loss.Note, ", between ")
		log, _, _ := strings.Cut(between, ".log")
		if !slices.Contains(excused, subjectOf(loss)) && (!isGap || !mayHaveGap[log+".log"]) {
			m.fail("a false notice: %s", loss.Note)
		}
	}
}

func subjectOf(loss entry.Loss) string {
	subject, _, _ := strings.Cut(loss.Note, " ")
	return subject
}

func (x *text) allNames() []string {
	if x == nil {
		return nil
	}
	return slices.Concat(x.names, x.next.allNames())
}

func (m *model) hasNotice(x *text) bool {
	return slices.ContainsFunc(m.losses, func(loss entry.Loss) bool { return slices.Contains(x.allNames(), subjectOf(loss)) })
}

func (m *model) fail(format string, args ...any) {
	m.t.Helper()
	m.t.Fatalf("%s\nin %s, with %d descriptors and commits of %d:\n%s\nThe log:\n%s", fmt.Sprintf(format, args...),
		filepath.Base(m.src.Path), m.system.poolSize, m.batch, strings.Join(m.history, "\n"), &m.log)
}
