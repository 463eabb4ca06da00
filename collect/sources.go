package collect

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v4"
	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/tail"
	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/internal/sightings"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// grace is how long a source has, after it is told to stop, to commit what it has read.
const grace = 2 * time.Second

// ErrInputEnded is returned by Run when the input that the process exists for has ended, as auditd
// does for its plugin.
var ErrInputEnded = feed.ErrInputEnded

// Sources supervises all sources: one that fails is logged and restarted, and the others go on.
type Sources struct {
	cfg    *config.Config
	all    []*supervised
	counts counts
}

// supervised is one source and its condition.
type supervised struct {
	feed.Source
	logger  *slog.Logger
	failLog rate.Sometimes

	mu     sync.Mutex
	status SourceStatus
	since  time.Time // when it began or ceased to have a problem
	warned map[unwrap.Form]time.Time

	nextForm atomic.Pointer[unwrap.Form]
	adding   atomic.Bool // it has added an entry, which may not be committed yet
}

// SourceStatus is one source's condition in this run.
type SourceStatus struct {
	Name, Type string
	Running    bool
	// Problem is why the source stopped, or a fault that it is living with.
	Problem                    string
	Events, Filtered, Restarts uint64
	LastEvent                  time.Time
	// Unparsed counts the events that are UNPARSED, and UnparsedForm has the latest one's likely form and
	// the remedy. Skipped counts other programs' lines, which are not entries.
	Unparsed, Skipped uint64
	UnparsedForm      string
}

// NewSources makes the sources of cfg, whose defaults have been applied, and wraps an embedder's.
// It opens only the files that configure them.
func NewSources(cfg *config.Config, embedded []AuditSource, logger *slog.Logger) (*Sources, error) {
	s := &Sources{cfg: cfg}
	add := func(name, kind string, source feed.Source) {
		s.all = append(s.all, &supervised{
			Source: source, logger: logger.With("source", name), status: SourceStatus{Name: name, Type: kind}, since: time.Now(),
			failLog: rate.Sometimes{First: 3, Interval: 30 * time.Minute}, warned: map[unwrap.Form]time.Time{},
		})
	}
	for _, c := range cfg.Sources {
		newSource, ok := kinds[c.Type]
		if !ok {
			return nil, fmt.Errorf("auditfwd: config: source %q: unknown type %q", c.Name, c.Type)
		}
		source, err := newSource(c)
		if err != nil {
			return nil, fmt.Errorf("auditfwd: config: source %q: %w", c.Name, err)
		}
		add(c.Name, string(c.Type), source)
	}
	if err := tail.CheckDistinct(cfg.Sources); err != nil {
		return nil, fmt.Errorf("auditfwd: config: %w", err)
	}
	for i, source := range embedded {
		add(fmt.Sprintf("embedded:%d", i+1), "embedded", &polled{source: source})
	}
	return s, nil
}

// Run runs the sources until each has finished, which is soon after ctx ends. With once, they take
// only what is there now, and one that fails is not restarted: Run returns its error.
func (s *Sources) Run(ctx context.Context, sp *spool.Spool, self entry.Self, once bool) error {
	ctx, stop := context.WithCancel(ctx)
	graceCtx, endGrace := context.WithCancel(context.WithoutCancel(ctx))
	errs := make([]error, len(s.all))
	claims := newClaims(self)
	var running sync.WaitGroup
	files := new(feed.Files)
	for i, source := range s.all {
		name := source.snapshot().Name
		provenance := provenanceOf(s.cfg, name, self)
		env := &feed.Env{
			Self: self, Poll: s.cfg.CollectInterval, Once: once, Logger: source.logger, Grace: graceCtx, Files: files,
			Dir: sp.Dir(), Identity: func() (string, string) { return sp.Info().NodeID, sp.StreamOf(sp.Info().Next).ID },
			NewWriter: func() feed.Writer {
				return &countingWriter{Writer: sp.NewWriter(name), source: source, total: &s.counts, claims: claims, provenance: provenance}
			},
			Position:  func() json.RawMessage { return sp.Positions()[name] },
			Sightings: func() json.RawMessage { return sp.Positions()[sightings.Key(name)] },
			SaveSightings: func(ctx context.Context, seen json.RawMessage) error {
				return sp.NewWriter(sightings.Key(name)).Commit(ctx, seen)
			},
			SetProblem: source.setProblem,
			SetUrgent:  func(urgent bool) { sp.SetUrgent(name, urgent) },
			Filtered:   func(n int) { source.update(func(st *SourceStatus) { st.Filtered += uint64(n) }) },
			Skipped:    source.noteSkipped, NextUnparsed: func(form unwrap.Form) { source.nextForm.Store(&form) },
		}
		running.Go(func() {
			defer source.reportSkipped(true)
			if errs[i] = source.supervise(ctx, env); errors.Is(errs[i], ErrInputEnded) {
				stop()
			}
		})
	}
	defer stop()
	defer endGrace()
	graceTimer := time.AfterFunc(grace, endGrace)
	graceTimer.Stop()
	defer graceTimer.Stop()
	defer context.AfterFunc(ctx, func() { graceTimer.Reset(grace) })()
	running.Wait()
	return errors.Join(errs...)
}

func (s *supervised) supervise(ctx context.Context, env *feed.Env) error {
	restart := backoff.NewExponentialBackOff(backoff.WithInitialInterval(min(200*time.Millisecond, env.Poll)),
		backoff.WithMaxInterval(env.Poll), backoff.WithMaxElapsedTime(0))
	for {
		s.update(func(st *SourceStatus) { st.Running = true })
		// A source that keeps failing would otherwise look healthy at the start of each try.
		failure := s.snapshot().Problem
		recovered := time.AfterFunc(time.Second, func() { s.clearProblem(failure) })
		err := guard(func() error { return s.Run(ctx, env) })
		recovered.Stop()
		env.SetUrgent(false)
		s.update(func(st *SourceStatus) { st.Running = false })
		switch {
		case err == nil || errors.Is(err, ErrInputEnded):
			return err
		case ctx.Err() != nil:
			return nil //nolint:nilerr // Being stopped may fail a source, and is no fault of it.
		}
		s.setProblem(err)
		if env.Once {
			return fmt.Errorf("source %s: %w", s.snapshot().Name, err)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(restart.NextBackOff()):
			s.update(func(st *SourceStatus) { st.Restarts++ })
		}
	}
}

// panicError is a panic that was recovered.
type panicError struct {
	cause string
	stack []byte
}

func (p *panicError) Error() string { return "auditfwd: source panicked: " + p.cause }

func guard(run func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &panicError{cause: fmt.Sprint(cause), stack: debug.Stack()}
		}
	}()
	return run()
}

func (s *supervised) setProblem(err error) {
	problem := ""
	if err != nil {
		problem = err.Error()
	}
	var changed bool
	s.update(func(st *SourceStatus) { changed, st.Problem = st.Problem != problem, problem })
	if err == nil || !changed {
		return
	}
	s.failLog.Do(func() {
		if p, ok := errors.AsType[*panicError](err); ok {
			s.logger.Error("source failed", "error", err, "stack", string(p.stack))
		} else {
			s.logger.Warn("source failed", "error", err)
		}
	})
}

func (s *supervised) clearProblem(problem string) {
	s.update(func(st *SourceStatus) {
		if st.Problem == problem {
			st.Problem = ""
		}
	})
}

func (s *supervised) update(change func(*SourceStatus)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wasHealthy := s.status.Problem == ""
	change(&s.status)
	if isHealthy := s.status.Problem == ""; isHealthy != wasHealthy {
		s.since = time.Now()
	}
}

func (s *supervised) snapshot() SourceStatus {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

// Status returns each source's condition, in the order of the configuration.
func (s *Sources) Status() (all []SourceStatus) {
	for _, source := range s.all {
		all = append(all, source.snapshot())
	}
	return all
}

// Health is what heartbeats and checkpoints say of each source.
func (s *Sources) Health() (all []health.Source) {
	for _, source := range s.all {
		source.mu.Lock()
		h := health.Source{Name: source.status.Name, State: health.OK, Since: source.since.UTC().Truncate(time.Second)}
		if source.status.Problem != "" {
			h.State = health.Failed
		}
		source.mu.Unlock()
		all = append(all, h)
	}
	return all
}

// Check says whether source i, in the order of Status, could collect here. It changes nothing.
func (s *Sources) Check(ctx context.Context, i int) []config.Finding { return s.all[i].Check(ctx) }
