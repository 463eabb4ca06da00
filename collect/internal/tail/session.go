package tail

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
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

// Follow reads what src.Path names into the spool, as feed.Source's Run does: a log, each log that
// matches a pattern, or standard input. It waits for a log that is absent or unreadable, except under
// env.Once. Each log gets a parser of its own.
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
	// spare is the buffer that the logs pass around. Were each given a new one, a parser's pointer to
	// its last line would keep that alive.
	spare []byte
	glob  *matching // nil unless the path is a pattern
	// running is Run's context, which a log's turn does not end.
	running context.Context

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
	if s.running = ctx; s.source.Path == standardInput {
		return s.readStream(ctx, os.Stdin)
	}
	s.restore()
	// Watching begins after a survey, so that no file is counted by both.
	for _, t := range s.logs {
		t.prepare()
	}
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

func (s *session) close() {
	if s.watcher != nil {
		s.watcher.close()
	}
	for _, t := range s.logs {
		t.close()
	}
}

func (s *session) readOnce(ctx context.Context) error {
	errs := []error{s.patternFault()}
	for i := 0; i < len(s.logs) && ctx.Err() == nil && !s.abandoned; i++ {
		if t := s.logs[i]; !t.dropped {
			errs = append(errs, t.readOnce(ctx))
		}
		if s.glob != nil && i == len(s.logs)-1 && s.glob.waiting {
			s.discover()
		}
	}
	if s.glob != nil {
		s.retire()
	}
	return errors.Join(errs...)
}

func (s *session) follow(ctx context.Context) {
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
		if s.glob != nil {
			s.retire()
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

		wakeAt := earlier(s.nextPoll(), s.commitBy)
		for _, t := range s.logs {
			if wakeAt = earlier(wakeAt, t.dueAt); t.isDue() {
				wakeAt = time.Now()
			}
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

// nextPoll is when poll has work to do.
func (s *session) nextPoll() time.Time {
	switch {
	case s.watcher.lost.Load():
		return time.Now()
	case s.glob != nil && (s.glob.waiting || s.watcher.renamed.Load()):
		return earlier(s.pollAt, s.glob.at.Add(blindPoll))
	}
	return s.pollAt
}

// poll looks for new matches and directories, and backs up the watcher. It reports whether it was time for the last.
func (s *session) poll() (polled bool) {
	if s.nextPoll().After(time.Now()) {
		return false
	}
	if polled = !time.Now().Before(s.pollAt); polled {
		s.names.forgetAll()
		s.pollAt = time.Time{}
	}
	if s.glob != nil {
		s.rediscover()
	}
	if s.pollAt.IsZero() || s.watcher.lost.Load() {
		s.watch()
	}
	for _, t := range s.logs {
		if polled && !t.isAtRest() {
			t.news.written.Store(true)
		}
	}
	return polled
}

// watch brings the watcher up to date with the logs, and sets the next poll by how much it can see.
func (s *session) watch() {
	var dirs []string
	if s.glob != nil {
		dirs = s.glob.dirs
	}
	interval := s.env.Poll
	if !s.watcher.watch(s.logs, dirs) {
		const perLog = 2 * time.Millisecond // looking at each is not free
		interval = min(interval, max(blindPoll, time.Duration(len(s.logs))*perLog))
	}
	s.pollAt = earlier(s.pollAt, time.Now().Add(interval))
}

// report shows a fault that waiting may cure, or clears it.
func (s *session) report() {
	err, more := s.patternFault(), 0
	for _, t := range s.logs {
		if err == nil {
			err = t.fault
		} else if t.fault != nil {
			more++
		}
	}
	if more > 0 {
		err = fmt.Errorf("%w (and %d more files have faults)", err, more)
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
	position := s.save()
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
		timer.Reset(time.Until(s.nextPoll()))
		select {
		case err := <-done:
			return err
		case <-s.watcher.wake:
		case <-timer.C:
		}
	}
}
