// Package auditfwd collects audit events, keeps them in a spool on disk and delivers them to any
// number of destinations, however long those are away.
//
// A Forwarder runs the sources and destinations of its configuration, together with any that the
// embedding program supplies as collect.AuditSource and deliver.AuditReporter.
package auditfwd

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"

	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The entry types of plexd's API.
type (
	// AuditEntry is an entry in plexd's nine fields.
	AuditEntry = entry.AuditEntry
	// AuditBatch is the body of one report.
	AuditBatch = entry.AuditBatch
)

// Forwarder moves entries from sources through the spool to destinations.
type Forwarder struct {
	// Version is what START entries give as the program's version. Set it before Run.
	Version string

	cfg      config.Config
	sources  []collect.AuditSource
	reporter deliver.AuditReporter
	logger   *slog.Logger

	ready     chan struct{}
	aborted   context.Context
	abort     context.CancelFunc
	readyOnce sync.Once

	mu      sync.Mutex
	current *pipeline // of the run in progress
	last    Status    // when there is none
}

// NewForwarder returns a forwarder for cfg, with further sources and a reporter, of which either may
// be nil. The reporter takes the place of cfg's control plane and local endpoint. An empty nodeID or
// hostname is taken from cfg. Settings that are unset, apart from Enabled, get their defaults.
func NewForwarder(cfg config.Config, sources []collect.AuditSource, reporter deliver.AuditReporter, nodeID, hostname string, logger *slog.Logger) *Forwarder {
	cfg.NodeID, cfg.Hostname = cmp.Or(nodeID, cfg.NodeID), cmp.Or(hostname, cfg.Hostname)
	f := &Forwarder{
		cfg: withDefaults(cfg), sources: slices.Clone(sources), reporter: reporter,
		logger: cmp.Or(logger, slog.Default()).With("component", "auditfwd"), ready: make(chan struct{}),
	}
	f.aborted, f.abort = context.WithCancel(context.Background())
	return f
}

func withDefaults(cfg config.Config) config.Config {
	cfg.Sources, cfg.Destinations = slices.Clone(cfg.Sources), slices.Clone(cfg.Destinations)
	enabled := cfg.Enabled
	cfg.ApplyDefaults()
	cfg.Enabled = enabled
	return cfg
}

// RegisterSource adds a source. It must be called before Run, and is not safe for concurrent use.
func (f *Forwarder) RegisterSource(s collect.AuditSource) { f.sources = append(f.sources, s) }

// Run forwards until ctx ends. It then commits what was read, tries a last flush for at most ten
// seconds, leaves the rest in the spool and returns ctx.Err().
//
// It returns nil at once if forwarding is disabled, and nil after shutting down if its input ends,
// as auditd's does for a plugin. It fails if the configuration is bad, or the spool is in use or is
// removed, but waits for a disk that is full, read-only or failing.
func (f *Forwarder) Run(ctx context.Context) error { return f.run(ctx, follow) }

// RunOnce reads the sources to their present end, and returns when each destination has everything
// or is down. In the second case the error wraps ErrUndelivered.
func (f *Forwarder) RunOnce(ctx context.Context) error { return f.run(ctx, singlePass) }

// Drain is RunOnce with no sources, and with no START or STOP: it delivers what the spool holds, and
// uses up no id.
func (f *Forwarder) Drain(ctx context.Context) error { return f.run(ctx, drain) }

// Ready is closed once a run holds the spool and its destinations have started.
func (f *Forwarder) Ready() <-chan struct{} { return f.ready }

// Abort gives up the last flush of a run whose context has ended. Nothing is lost by that.
func (f *Forwarder) Abort() { f.abort() }

func (f *Forwarder) run(ctx context.Context, m mode) error {
	once := m != follow
	if !f.cfg.Enabled {
		f.logger.Info("audit forwarding disabled")
		return nil
	}
	p, err := f.assemble(f.logger)
	if err != nil {
		return err
	}
	defer p.workers.Close()
	showFault := func(fault error) { f.setCurrent(nil, Status{Dir: f.cfg.Spool.Dir, Fault: fault.Error()}) }
	runCtx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	if err := p.start(ctx, m, showFault, fail); err != nil {
		return err
	}
	f.setCurrent(p, Status{})
	f.readyOnce.Do(func() { close(f.ready) })
	before := p.status()

	if m == drain {
		p.commitOwn(runCtx, p.damageNotice())
		p.workers.Finish(runCtx, f.aborted)
	} else {
		err = p.run(runCtx, f.aborted, once)
	}
	if ctx.Err() == nil {
		err = cmp.Or(context.Cause(runCtx), err)
	}

	after := p.status()
	after.Running = false
	f.setCurrent(nil, after)
	if closeErr := p.close(); closeErr != nil {
		f.logger.Error("spool did not close; the next start recovers it", "error", closeErr)
	}
	if once {
		err = errors.Join(err, undelivered(before, after))
	}
	return cmp.Or(err, ctx.Err())
}

// Status returns the present condition or, after a run, the last one. It is safe for concurrent use.
func (f *Forwarder) Status() Status {
	f.mu.Lock()
	p, last := f.current, f.last
	f.mu.Unlock()
	if p == nil {
		return last
	}
	return p.status()
}

func (f *Forwarder) setCurrent(p *pipeline, last Status) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.current, f.last = p, last
}

func (f *Forwarder) running() *pipeline {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.current
}

func (f *Forwarder) assemble(logger *slog.Logger) (*pipeline, error) {
	return newPipeline(&f.cfg, f.Version, f.sources, f.reporter, logger)
}
