package auditfwd

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// ownEntryWait is how long starting and stopping wait for a full spool to take their own entry.
const ownEntryWait = time.Second

// pipeline is one run of a Forwarder.
type pipeline struct {
	store
	cfg     *config.Config
	version string
	self    entry.Self
	sources *collect.Sources
	workers *deliver.Workers
	logger  *slog.Logger
}

// newPipeline checks the configuration and makes the parts, opening neither the spool nor a socket.
func newPipeline(cfg *config.Config, version string, embedded []collect.AuditSource, reporter deliver.AuditReporter, logger *slog.Logger) (*pipeline, error) {
	// As in plexd, the intervals are the embedder's to validate: tests use far shorter ones.
	lenient := *cfg
	if lenient.CollectInterval > 0 && lenient.ReportInterval > 0 {
		lenient.CollectInterval, lenient.ReportInterval = time.Second, time.Second
	}
	if reporter != nil {
		lenient.ControlPlane, lenient.LocalEndpoint = config.ControlPlane{}, config.LocalEndpointConfig{}
	}
	if err := lenient.Validate(); err != nil {
		return nil, err
	}
	sources, err := collect.NewSources(cfg, embedded, logger)
	if err != nil {
		return nil, err
	}
	workers, err := deliver.NewWorkers(cfg, reporter, logger)
	if err != nil {
		return nil, err
	}
	workers.ReportSources(sources)
	var runID [8]byte
	_, _ = rand.Read(runID[:])
	self := entry.Self{Hostname: cfg.Hostname, PID: os.Getpid(), RunID: fmt.Sprintf("%x", runID)}
	return &pipeline{cfg: cfg, version: cmp.Or(version, "embedded"), self: self, sources: sources, workers: workers, logger: logger}, nil
}

// start opens the spool and starts the workers. waiting is told why the disk is being waited for, and
// gone that the spool has been removed.
func (p *pipeline) start(ctx context.Context, m mode, waiting, gone func(error)) (err error) {
	opts := spoolOptions(p.cfg)
	opts.NodeID, opts.Gone = p.workers.NodeID, gone
	if p.cfg.Spool.Seal && m != drain {
		opts.Sealing = &spool.Sealing{Interval: p.cfg.Spool.CheckpointInterval, Self: p.self, Sources: p.sources}
	}
	if p.store, err = awaitStore(ctx, p.cfg, opts, m, waiting, p.logger); err != nil {
		return err
	}
	info := p.spool.Info()
	p.logger.Info("spool opened", "dir", p.cfg.Spool.Dir, "spool_id", p.spool.StreamOf(info.Next).ID, "entries", info.Next-info.First)
	if hasDefaultCap(p.cfg) {
		p.logger.Info(`the spool's cap is the default, 2 × batch_size entries; to ride out an outage, set max_size = "1GiB" in [spool]`,
			"max_entries", opts.MaxEntries)
	}
	if from := p.copiedFrom(); from != "" && m != drain {
		p.logger.Warn("the spool was restored or cloned, or has lost its head file; the entries in it keep their ids, and new entries get a new spool id",
			"copied_from", from, "first_seq", info.Next)
		p.doubtCursors()
	}
	p.logParts(m)
	p.workers.Start(p.spool, p.cursors, p.self, m != follow)
	return nil
}

// logParts names what a run reads and where it delivers. A daemon may then be quiet for a whole
// report_interval, so that is named too.
func (p *pipeline) logParts(m mode) {
	if m != drain {
		for _, source := range p.sources.Status() {
			p.logger.Info("starting source", "source", source.Name)
		}
	}
	intervals := map[string]time.Duration{
		config.ControlPlaneName:  p.cfg.ControlPlane.ReportInterval,
		config.LocalEndpointName: p.cfg.LocalEndpoint.ReportInterval,
	}
	for _, d := range p.cfg.Destinations {
		intervals[d.Name] = d.ReportInterval
	}
	names := p.workers.Names()
	for _, name := range names {
		logger := p.logger.With("destination", name)
		if m == follow {
			logger = logger.With("report_interval", cmp.Or(intervals[name], p.cfg.ReportInterval).String())
		}
		logger.Info("starting destination")
	}
	if len(names) == 0 {
		p.logger.Info("no destination is configured, so entries stay in the spool")
	}
}

// run is the order of starting, and then of stopping. The workers have been started.
func (p *pipeline) run(ctx, abort context.Context, once bool) error {
	intake, stopIntake := context.WithCancelCause(ctx)
	defer stopIntake(nil)
	defer context.AfterFunc(intake, p.spool.Stopping)()
	var helpers sync.WaitGroup
	// START waits for as long as anything may be committed after it, or that would take its place.
	starting, giveUpStart := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUpStart()
	started, hasStart := make(chan struct{}), false
	helpers.Go(func() {
		defer close(started)
		hasStart = p.commitOwn(starting, append(p.startEntry(), p.damageNotice()...))
	})
	select {
	case <-started:
	case <-time.After(ownEntryWait): // it stays first in line, and listeners can answer 503 meanwhile
	}
	if once {
		helpers.Go(func() { stopIntake(p.watchForStall(intake)) })
	}

	err := p.sources.Run(intake, p.spool, p.self, once)

	shutdown, reason := ctx, "stopped"
	switch {
	case errors.Is(err, collect.ErrInputEnded):
		ended, end := context.WithCancel(ctx)
		end()
		shutdown, reason, err = ended, "input_ended", nil
	case once && ctx.Err() == nil:
		reason, err = "done", cmp.Or(context.Cause(intake), err)
	default:
		<-ctx.Done()
	}
	stopIntake(nil)
	stopping, cancel := context.WithTimeout(abort, ownEntryWait)
	defer cancel()
	context.AfterFunc(stopping, giveUpStart)
	helpers.Wait()
	if hasStart && p.spoolsOwnEvents() {
		p.commitOwn(stopping, []entry.Entry{p.self.Entry(entry.TypeStop, fmt.Appendf(nil, `{"reason":%q}`, reason), time.Now())})
	}
	p.spool.CloseEpoch(abort)
	p.workers.Finish(shutdown, abort)
	return err
}

// spoolsOwnEvents is always true when sealing, so that no change of configuration goes unrecorded.
func (p *pipeline) spoolsOwnEvents() bool { return p.cfg.Spool.Seal || p.workers.WantOwnEvents() }

// startEntry returns START, if that is spooled.
func (p *pipeline) startEntry() []entry.Entry {
	if !p.spoolsOwnEvents() {
		return nil
	}
	clean := fmt.Sprint(p.spool.Recovery().Clean)
	if p.spool.Recovery().New {
		clean = "null"
	}
	text := entry.AppendString([]byte(`{"version":`), p.version)
	text = fmt.Appendf(text, `,"config_digest":"sha256:%x","last_run_clean":%s`, sha256.Sum256([]byte(p.cfg.String())), clean)
	if from := p.copiedFrom(); from != "" {
		text = entry.AppendString(append(text, `,"copied_from":`...), from)
	}
	return []entry.Entry{p.self.Entry(entry.TypeStart, append(text, '}'), time.Now())}
}

// damageNotice returns a LOST_AUDIT if damage has left the spool's end in doubt.
func (p *pipeline) damageNotice() []entry.Entry {
	if !p.spool.Recovery().TailUnknown {
		return nil
	}
	now, since := time.Now(), observedAt(p.spool, p.spool.Info().Next-1)
	return []entry.Entry{p.self.Lost(entry.Loss{
		Reason: entry.Corrupt, OutageStart: cmp.Or(since, now), OutageEnd: now,
		Note: "the spool's end is damaged, so its last entries may be missing; file sources read them again",
	}, now)}
}

func (p *pipeline) commitOwn(ctx context.Context, entries []entry.Entry) (committed bool) {
	writer := p.spool.NewWriter("")
	for i := range entries {
		writer.Add(&entries[i])
	}
	err := writer.Commit(ctx, nil)
	if err != nil {
		p.logger.Warn("the spool had no room for the forwarder's own entry", "event_type", entries[0].EventType)
	}
	return err == nil
}

// watchForStall returns why a single pass cannot go on, or nil when ctx ends. A daemon would wait.
func (p *pipeline) watchForStall(ctx context.Context) error {
	ticker := time.NewTicker(100 * time.Millisecond)
	defer ticker.Stop()
	for healthyAt := time.Now(); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		info := p.spool.Info()
		if info.Fault == nil {
			healthyAt = time.Now()
		} else if time.Since(healthyAt) > p.cfg.ReportInterval {
			return info.Fault
		}
		if !info.Full || !info.Wait {
			continue
		}
		names, workers := p.workers.Names(), p.workers.Status()
		hasGivenUp := func(name string) bool {
			w := workers[name]
			return w.Down && w.LastError != "" || progress.Of(w.Progress).Traffic.Spent
		}
		if len(names) == 0 || slices.ContainsFunc(names, hasGivenUp) {
			return fmt.Errorf(`%w: the spool is full and when_full is "wait", so the rest of the input was not read`, ErrUndelivered)
		}
	}
}

func (p *pipeline) status() Status {
	cursors, workers := p.cursors.All(), p.workers.Status()
	for name, w := range workers {
		cursors[name] = w.Cursor
	}
	s := spoolStatus(p.spool, cursors, p.workers.Names(), true)
	s.NodeID, s.ErrorCount = p.workers.NodeID(), workers[config.ControlPlaneName].Errors
	for i := range s.Destinations {
		d := &s.Destinations[i]
		d.Errors = workers[d.Name].Errors
		if workers[d.Name].Down && d.State != StateOverBudget {
			d.State = StateDown
		}
	}
	positions := p.spool.Positions()
	for _, source := range p.sources.Status() {
		s.Sources = append(s.Sources, SourceStatus{
			Name: source.Name, Type: source.Type, Running: source.Running, Position: positions[source.Name], Problem: source.Problem,
			Events: source.Events, Filtered: source.Filtered, Restarts: source.Restarts, LastEvent: optional(source.LastEvent),
			Unparsed: source.Unparsed, UnparsedForm: source.UnparsedForm, Skipped: source.Skipped,
		})
	}
	for kind, count := range p.sources.Counts() {
		s.Events = append(s.Events, EventCount{Source: kind.Source, Action: kind.Action, Outcome: string(kind.Outcome), Count: count})
	}
	slices.SortFunc(s.Events, func(a, b EventCount) int {
		return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(a.Action, b.Action), cmp.Compare(a.Outcome, b.Outcome))
	})
	return s
}
