package tail

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// gather is how long entries wait for others to share their commit. Fewer commits compress better
	// and wear flash less; the promise is a second.
	gather = 800 * time.Millisecond
	// The forwarder's own reads and commits may be audited into the log, and left out by the parser.
	// So that they do not feed on themselves, lines that yield nothing are followed by barrenPause,
	// and earn a commit only once they add up to barrenBytes.
	barrenPause = 100 * time.Millisecond
	barrenBytes = 1 << 20
)

// Follow reads the log at src.Path into the spool, as feed.Source's Run does. It waits for a log
// that is absent or unreadable, except under env.Once.
func Follow(ctx context.Context, env *feed.Env, src config.Source, parser Parser) error {
	return newTailer(env, src, parser).run(ctx)
}

// errStopped ends reading at shutdown.
var errStopped = errors.New("stopped")

type tailer struct {
	env    *feed.Env
	src    config.Source
	parser Parser
	writer feed.Writer
	emit   func(*entry.Entry)
	dir    directory

	pos          position
	placed       bool    // pos was saved, or has been set by start_at
	current      *reader // nil between files, and until the position's file is found
	previous     *reader // the file before, while its writer might still add to it
	previousGrew time.Time
	// absentSince is when the live file was first missed, with a current file still open.
	absentSince time.Time
	// expected is how many of the watcher's births the files opened so far account for.
	expected int

	commitBy    time.Time // zero if no commit is called for
	uncommitted int       // bytes of the lines taken since the last commit
	abandoned   bool      // a commit failed, so pos is ahead of the spool
	problem     string

	newNotifier    func() (*fsnotify.Watcher, error)
	afterFirstScan func(listing)
	watcher        *watcher
	// committing is the current file while a commit is under way.
	committing atomic.Pointer[file]
}

func newTailer(env *feed.Env, src config.Source, parser Parser) *tailer {
	writer := env.NewWriter()
	return &tailer{
		env: env, src: src, parser: parser, writer: writer, emit: writer.Add,
		dir: directory{path: src.Path}, newNotifier: fsnotify.NewWatcher,
	}
}

func (t *tailer) run(ctx context.Context) error {
	t.restore()
	defer t.closeFiles()
	var err error
	if t.env.Once {
		err = t.readOnce(ctx)
	} else {
		t.follow(ctx)
	}
	if !t.commitBy.IsZero() || t.uncommitted > 0 {
		_ = t.commit() // if it fails, the next run reads these lines again
	}
	return err
}

func (t *tailer) restore() {
	saved := t.env.Position()
	if saved == nil {
		return
	}
	var err error
	if t.pos, err = parsePosition(saved); err != nil {
		t.env.Logger.Warn("the saved position is unreadable, so the log and its backups are read again", "error", err)
	}
	t.placed = true
	t.restoreParser()
}

func (t *tailer) readOnce(ctx context.Context) error {
	err := t.catchUp(ctx)
	switch {
	case errors.Is(err, errStopped):
		return nil
	case errors.Is(err, fs.ErrNotExist) && (t.src.Detected || t.current != nil):
	case err != nil:
		return explain(err)
	}
	t.endOnce()
	return nil
}

func (t *tailer) follow(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	wake := make(chan struct{}, 1)
	timer := time.NewTimer(0)
	defer timer.Stop()
	// Watching begins after a scan, so that no file is counted by both.
	t.afterFirstScan = func(found listing) {
		t.watcher = t.newWatcher(found, wake)
		watching.Go(func() { t.watcher.run(ctx) })
	}

	for first := true; ; first = false {
		err := t.catchUp(ctx)
		if errors.Is(err, errStopped) {
			return
		}
		t.report(err)
		again := t.flush(false)
		if t.commitBy.IsZero() && t.uncommitted > 0 {
			if t.parserWaits() {
				t.commitSoon(time.Now())
			}
			time.Sleep(barrenPause)
		}
		if !t.commitBy.IsZero() && (first || !time.Now().Before(t.commitBy)) && t.commit() != nil {
			return
		}

		wait := t.env.Poll
		if t.previous != nil || t.current != nil && !t.isLive() {
			wait = min(wait, blindPoll) // writes under another name, or none, are not announced
		}
		for _, deadline := range [...]time.Time{again, t.commitBy} {
			if !deadline.IsZero() {
				wait = min(wait, time.Until(deadline))
			}
		}
		timer.Reset(wait)
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-timer.C:
		}
	}
}

// newWatcher returns a watcher that counts the live files after those found.
func (t *tailer) newWatcher(found listing, wake chan struct{}) *watcher {
	w := &watcher{
		path: t.src.Path, poll: t.env.Poll, logger: t.env.Logger, newNotifier: t.newNotifier, wake: wake,
		unwritten: true,
	}
	if found.live != nil && found.live.hasText() {
		w.unwritten, w.lastPolled = false, found.live.info
	}
	var waiting, warned *file
	w.onPoll = func() {
		f := t.committing.Load()
		if f != nil && f == waiting && f != warned {
			if info := f.stat(); isDeleted(info) {
				warned = f
				t.env.Logger.Warn("holding a deleted log file open until the spool has room for it", "path", f.fd.Name(), "bytes", info.Size())
			}
		}
		waiting = f
	}
	return w
}

// report shows a fault that waiting may cure, or clears it.
func (t *tailer) report(err error) {
	if t.src.Detected && errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	var text string
	if err != nil {
		err = explain(err)
		text = err.Error()
	}
	if text != t.problem {
		t.problem = text
		t.env.SetProblem(err)
	}
}

// lose adds a LOST_AUDIT entry.
func (t *tailer) lose(reason entry.Reason, count *uint64, format string, args ...any) {
	now := time.Now()
	loss := entry.Loss{Reason: reason, Count: count, OutageStart: now, OutageEnd: now, Note: fmt.Sprintf(format, args...)}
	if reason == entry.FileGone && !t.pos.Modified.IsZero() && t.pos.Modified.Before(now) {
		loss.OutageStart = t.pos.Modified
	}
	t.env.Logger.Warn("audit events may be lost", "reason", reason, "detail", loss.Note)
	t.emit(new(t.env.Self.Lost(loss, now)))
	t.commitSoon(now)
}

func (t *tailer) commitSoon(now time.Time) {
	if t.commitBy.IsZero() {
		t.commitBy = now.Add(gather)
	}
}

// commit fails only at shutdown, with errStopped.
func (t *tailer) commit() error {
	if t.abandoned {
		return errStopped
	}
	if t.current != nil {
		t.notePosition()
		t.committing.Store(t.current.file)
		defer t.committing.Store(nil)
	}
	if t.previous != nil {
		t.pos.markDone(t.previous.fingerprint()) // late writes may have lengthened its head
	}
	t.saveParser()
	text, err := json.Marshal(&t.pos)
	if err != nil {
		panic("BUG: a position did not marshal: " + err.Error())
	}
	t.commitBy, t.uncommitted = time.Time{}, 0
	if t.abandoned = t.writer.Commit(t.env.Grace, text) != nil; t.abandoned {
		return errStopped
	}
	return nil
}

// notePosition brings pos up to date with the current file.
func (t *tailer) notePosition() {
	t.pos.advance(t.current.mark())
	t.pos.Head = t.current.fingerprint()
	t.pos.Modified = entry.ClampTime(t.current.stat().ModTime())
}

func (t *tailer) closeFiles() {
	for _, r := range [...]*reader{t.current, t.previous} {
		if r != nil {
			r.close()
		}
	}
}
