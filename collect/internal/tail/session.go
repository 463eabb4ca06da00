package tail

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
)

const (
	// gather is how long entries wait for others to share their commit, unless commit_interval says.
	// Fewer commits compress better and wear flash less; the promise is a second.
	gather = 800 * time.Millisecond
	// The forwarder's own reads and commits may be audited into the log, and left out by the parser.
	// So that they do not feed on themselves, lines that yield nothing are followed by barrenPause,
	// and earn a commit only once they add up to barrenBytes.
	barrenPause = 100 * time.Millisecond
	barrenBytes = 1 << 20
)

// errStopped ends reading at shutdown, or at the end of a log's turn.
var errStopped = errors.New("stopped")

// Follow reads the log at src.Path into the spool, as feed.Source's Run does. It waits for a log
// that is absent or unreadable, except under env.Once. Each log gets a parser of its own.
func Follow(ctx context.Context, env *feed.Env, src config.Source, newParser func() Parser) error {
	return newSession(env, src, newParser).run(ctx)
}

// session is one run of a file source. One goroutine reads all its logs, and they share their commits.
type session struct {
	env       *feed.Env
	source    config.Source
	newParser func() Parser
	writer    feed.Writer
	logs      []*tailer
	names     dirNames

	commitBy    time.Time // zero if no commit is called for
	uncommitted int       // bytes of the lines taken since the last commit
	abandoned   bool      // a commit failed, so the positions are ahead of the spool
	problem     string
	urgentLogs  int

	newNotifier func() (*fsnotify.Watcher, error)
	watcher     *watcher // nil under env.Once, and until the first survey
	pollAt      time.Time
}

func newSession(env *feed.Env, src config.Source, newParser func() Parser) *session {
	return &session{env: env, source: src, newParser: newParser, writer: env.NewWriter(), newNotifier: fsnotify.NewWatcher}
}

func (s *session) run(ctx context.Context) error {
	defer s.close()
	s.restore()
	var err error
	if s.env.Once {
		err = s.readOnce(ctx)
	} else {
		s.follow(ctx)
	}
	if !s.commitBy.IsZero() || s.uncommitted > 0 {
		_ = s.commit() // if it fails, the next run reads these lines again
	}
	return err
}

func (s *session) restore() {
	s.addLog(s.source.Path).restore(s.env.Position())
}

func (s *session) close() {
	if s.watcher != nil {
		s.watcher.close()
	}
	for _, t := range s.logs {
		t.close()
	}
}

func (s *session) readOnce(ctx context.Context) error {
	var errs []error
	for _, t := range s.logs {
		errs = append(errs, t.readOnce(ctx))
	}
	return errors.Join(errs...)
}

func (s *session) follow(ctx context.Context) {
	// Watching begins after a survey, so that no file is counted by both.
	for _, t := range s.logs {
		_ = t.survey() // its turn meets the same fault, and reports it
	}
	s.watcher = &watcher{logger: s.env.Logger, newNotifier: s.newNotifier, wake: make(chan struct{}, 1)}
	timer := time.NewTimer(0)
	defer timer.Stop()
	for first := true; ; first = false {
		s.poll()
		for i := 0; i < len(s.logs) && ctx.Err() == nil && !s.abandoned; i++ {
			if t := s.logs[i]; t.isDue() {
				t.takeTurn(ctx)
			}
		}
		if ctx.Err() != nil || s.abandoned {
			return
		}
		s.report()
		if s.commitBy.IsZero() && s.uncommitted > 0 {
			if slices.ContainsFunc(s.logs, (*tailer).parserWaits) {
				s.commitSoon(time.Now())
			}
			time.Sleep(barrenPause)
		}
		if !s.commitBy.IsZero() && (first || !time.Now().Before(s.commitBy)) && s.commit() != nil {
			return
		}

		wakeAt := earlier(s.pollAt, s.commitBy)
		for _, t := range s.logs {
			wakeAt = earlier(wakeAt, t.dueAt)
		}
		timer.Reset(time.Until(wakeAt))
		select {
		case <-ctx.Done():
			return
		case <-s.watcher.wake:
		case <-timer.C:
		}
	}
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// poll backs up the watcher when it is time to, and reports whether it was.
func (s *session) poll() bool {
	if time.Now().Before(s.pollAt) && !s.watcher.lost.Load() {
		return false
	}
	s.names.forgetAll()
	interval := s.env.Poll
	if !s.watcher.watch(s.logs, nil) {
		interval = min(interval, blindPoll)
	}
	s.pollAt = time.Now().Add(interval)
	for _, t := range s.logs {
		if !t.isAtRest() {
			t.news.written.Store(true)
		}
	}
	return true
}

// report shows a fault that waiting may cure, or clears it.
func (s *session) report() {
	var err error
	for _, t := range s.logs {
		if err == nil {
			err = t.fault
		}
	}
	var text string
	if err != nil {
		text = err.Error()
	}
	if text != s.problem {
		s.problem = text
		s.env.SetProblem(err)
	}
}

func (s *session) commitSoon(now time.Time) {
	if s.commitBy.IsZero() {
		wait := gather
		if s.source.CommitInterval > 0 {
			wait = s.source.CommitInterval
		}
		s.commitBy = now.Add(wait)
	}
}

// commitPromptly is for what must not wait for a long commit_interval: a change of file, or a loss.
func (s *session) commitPromptly() {
	now := time.Now()
	s.commitSoon(now)
	s.commitBy = earlier(s.commitBy, now.Add(gather))
}

// commit fails only at shutdown, with errStopped.
func (s *session) commit() error {
	if s.abandoned {
		return errStopped
	}
	position := s.logs[0].save()
	s.commitBy, s.uncommitted = time.Time{}, 0
	if s.abandoned = s.commitWatching(position) != nil; s.abandoned {
		return errStopped
	}
	return nil
}

// commitWatching keeps up with rotation for as long as the spool makes the commit wait.
func (s *session) commitWatching(position json.RawMessage) error {
	if s.watcher == nil {
		return s.writer.Commit(s.env.Grace, position)
	}
	done := make(chan error, 1)
	go func() { done <- s.writer.Commit(s.env.Grace, position) }()
	defer s.watcher.signal() // for the news that is not yet acted on
	timer := time.NewTimer(0)
	defer timer.Stop()
	for waited := false; ; waited = true {
		polled := s.poll()
		for i := 0; i < len(s.logs); i++ { //nolint:intrange // Logs may be added meanwhile.
			t := s.logs[i]
			if t.news.moved.Load() || polled && t.news.written.Load() {
				t.lookAhead()
			}
			if polled && waited {
				t.warnOfHeldFiles()
			}
		}
		timer.Reset(time.Until(s.pollAt))
		select {
		case err := <-done:
			return err
		case <-s.watcher.wake:
		case <-timer.C:
		}
	}
}
