package tail

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/known"
	"github.com/auditfwd/auditfwd/config"
)

const (
	// blindPoll is the longest poll while nothing announces changes.
	blindPoll = 200 * time.Millisecond
	// Looking for changes may take one part in lookShare of the time, but never waits longer than blindPoll for that.
	lookShare = 60
	// While events announce changes, a poll only backs them up. Each log puts the next one off by pollPerLog at least.
	pollPerLog = 4 * time.Millisecond
	// The watcher pauses after writes. A pattern's files may be short-lived, so its pause is shorter.
	filePause, patternPause = 25 * time.Millisecond, 5 * time.Millisecond
	// The forwarder's own reads may be audited into the log, and left out by the parser. So that they do not
	// feed on themselves, lines that yield no entry are followed by a pause.
	noEntryPause = 100 * time.Millisecond
)

// errStopped ends reading at shutdown, or at the end of a log's turn.
var errStopped = errors.New("stopped")

// Follow reads what src.Path names into the spool, as feed.Source's Run does: a log, each log that
// matches a pattern, or standard input. It waits for a log that is absent or unreadable, except under
// env.Once. It calls newParser for each log.
func Follow(ctx context.Context, env *feed.Env, src config.Source, newParser func() Parser) error {
	if src.Path == standardInput {
		return readStandardInput(ctx, env, src, newParser())
	}
	return follow(ctx, env, src, newParser, system{find.NewNotifier, known.DefaultPoolSize()})
}

// system is what a follower takes from the machine, and tests replace.
type system struct {
	newNotifier func(overflow func()) (find.Notifier, error)
	poolSize    int
}

// follower is one run of a file source.
type follower struct {
	env       *feed.Env
	source    config.Source
	newParser func() Parser
	table     *known.Table
	batch     *batch
	health    health
	wake      <-chan struct{} // nil under env.Once

	logs map[*known.Log]*logState
	// queue has the logs that wait for a turn, and timed those that want one at their dueAt.
	queue []*logState
	timed map[*logState]bool
	// reading is the file whose position moves at each commit, or nil.
	reading *reading
	// announced means that events wait for the next look, which may come at lookAt. pollAt is the next full one.
	announced      bool
	lookAt, pollAt time.Time
	sightings      json.RawMessage // as last saved
}

func follow(ctx context.Context, env *feed.Env, src config.Source, newParser func() Parser, sys system) error {
	f := &follower{
		env: env, source: src, newParser: newParser, health: health{env: env, source: src, faults: map[*known.Log]error{}},
		logs: map[*known.Log]*logState{}, timed: map[*logState]bool{}, sightings: env.Sightings(),
	}
	f.batch = newBatch(env, src, f.commit)
	var watcher *find.Watcher
	if !env.Once {
		pause := filePause
		if find.IsPattern(src.Path) {
			pause = patternPause
		}
		watcher = find.NewWatcher(sys.newNotifier, pause)
		f.wake = watcher.Wake
		defer watcher.Close()
	}
	position := env.Position()
	var err error
	if f.table, err = known.Restore(src, position, f.sightings, watcher, sys.poolSize); err != nil {
		env.Logger.Warn("the saved position is unreadable, so the log and its rotated files are read again", "error", err)
	}
	defer f.close()
	f.look()
	// Where start_at has put things is saved even with nothing read: what is rotated from now on is not to be left.
	if position == nil && f.table.Finder.Condition().Fault == nil {
		f.batch.commit()
	}
	absent := f.health.absence(f.table)
	f.run(ctx)
	if !f.batch.failed {
		f.table.Stop()
		f.reportLosses()
	}
	if f.batch.isPending() || f.table.Changed {
		f.batch.commit() // if it fails, the next run reads these lines again
	}
	if env.Once && ctx.Err() == nil {
		return errors.Join(append(f.health.current(f.table), absent, f.health.refused)...)
	}
	return nil
}

// run reads until ctx ends, or under env.Once until nothing is left.
func (f *follower) run(ctx context.Context) {
	for first := true; ctx.Err() == nil && !f.batch.failed; {
		f.lookIfDue()
		f.reportLosses()
		if len(f.queue) > 0 {
			log := f.queue[0]
			f.queue = f.queue[1:]
			f.takeTurn(ctx, log)
		}
		if f.table.Changed {
			f.batch.commitPromptly()
		}
		if first && len(f.queue) == 0 && !f.batch.commitBy.IsZero() {
			f.batch.commit() // what was there at the start waits for nothing
		}
		f.batch.commitIfDue()
		if len(f.queue) > 0 {
			continue
		}
		first = false
		f.health.report(f.table)
		if f.env.Once && !f.table.IsStale() && !f.table.HasDoubts() {
			f.reportLosses()
			return
		}
		if f.batch.commitBy.IsZero() && f.batch.textSize > 0 && !f.env.Once {
			time.Sleep(noEntryPause)
		}
		wakeAt := f.batch.commitBy
		for log := range f.timed {
			wakeAt = earlier(wakeAt, log.dueAt)
		}
		f.wait(ctx.Done(), wakeAt)
	}
}

// wait returns at the time until, at the next look, or with true once done has a value.
func (f *follower) wait(done <-chan struct{}, until time.Time) bool {
	timer := time.NewTimer(time.Until(earlier(until, f.nextLook())))
	defer timer.Stop()
	wake := f.wake
	if f.announced {
		wake = nil // the look is planned already
	}
	select {
	case <-done:
		return true
	case <-wake:
		f.announced = true
	case <-timer.C:
	}
	return false
}

func (f *follower) nextLook() time.Time {
	if f.announced || f.table.IsStale() {
		return earlier(f.lookAt, f.pollAt)
	}
	return f.pollAt
}

// lookIfDue keeps the table and the queue up to date. It adds no entry.
func (f *follower) lookIfDue() {
	select {
	case <-f.wake:
		f.announced = true
	default:
	}
	now := time.Now()
	if !now.Before(f.nextLook()) {
		f.look()
	}
	for log := range f.timed {
		if !now.Before(log.dueAt) {
			f.enqueue(log)
		}
	}
}

func (f *follower) look() {
	began := time.Now()
	full := !began.Before(f.pollAt)
	f.announced = false
	f.table.Update(full)
	now := time.Now()
	took := now.Sub(began)
	switch {
	case f.table.IsStale():
		f.lookAt = now.Add(blindPoll / 10) // names are still changing
	case full:
		f.lookAt = now
	default:
		f.lookAt = now.Add(min(lookShare*took, blindPoll))
	}
	blind := !f.env.Once && !f.table.Finder.Condition().Watching
	switch {
	case full && blind:
		f.pollAt = now.Add(min(f.env.Poll, max(blindPoll, lookShare*took)))
	case full:
		f.pollAt = now.Add(max(f.env.Poll, time.Duration(f.table.Len())*pollPerLog))
	}
	if blind && !full || !blind && f.table.HasDoubts() {
		f.pollAt = earlier(f.pollAt, now.Add(known.Settle/2))
	}
	for _, log := range f.table.TakeTouched() {
		f.enqueue(f.stateOf(log))
	}
	f.health.weighUrgency(f.table)
}

func (f *follower) enqueue(log *logState) {
	delete(f.timed, log)
	if !log.queued {
		log.queued = true
		f.queue = append(f.queue, log)
	}
}

func (f *follower) reportLosses() {
	for _, loss := range f.table.TakeLosses() {
		f.batch.loseFile(loss.Since, loss.Path, "%s", loss.Note)
	}
}

func (f *follower) close() {
	f.table.Close()
	for _, log := range f.logs {
		f.env.Files.Release(log.claimed, f.source.Name)
	}
	f.env.SetUrgent(false)
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
