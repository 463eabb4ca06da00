// Package deliver sends the spool's entries to destinations, with an independent worker for each.
//
// Embedders use AuditReporter and its two implementations. Workers is the forwarder's own wiring.
//
// To add a destination type:
//
//  1. Describe its keys in config/destination_TYPE.go, and add it to destinationKinds.
//  2. Implement wire.Sender, which encodes a batch, sends it and classifies the response. The worker
//     does the rest.
//  3. Add it to senders.go, the chart's values.schema.json, and the suite in
//     integration/peers/destinations.
package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/filter"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/deliver/internal/worker"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// On shutdown, a destination has lastFlush to take what is pending. One that has not been answering
// has only lastTry.
const (
	lastFlush = 10 * time.Second
	lastTry   = 3 * time.Second
)

// leastKeepIdle is how long a connection stays open with nothing to send, unless the intervals call for more.
const leastKeepIdle = 4 * time.Minute

// Workers is the workers of all destinations.
type Workers struct {
	destinations []worker.Destination
	places       map[string]string // by name
	env          worker.Env
	running      []*runningWorker
}

type runningWorker struct {
	*worker.Worker
	cancel context.CancelFunc
	done   chan struct{}
}

// NewWorkers makes the destinations of cfg, whose defaults have been applied, and touches neither
// the network nor the spool. A reporter takes the place of the control plane and the local endpoint.
func NewWorkers(cfg *config.Config, reporter AuditReporter, logger *slog.Logger) (*Workers, error) {
	ws := &Workers{env: worker.Env{NodeID: nodeIDOf(cfg), Turn: make(chan struct{}, 1), Logger: logger}, places: map[string]string{}}
	ws.env.Sources = func() []health.Source { return nil }
	// prepare returns a destination that lacks only its sender and filter, and the sender's environment.
	prepare := func(name string, settings config.Delivery, place string) (worker.Destination, wire.Env) {
		// A reporter's section may be missing from cfg, and then has had no defaults.
		settings.BatchSize = cmp.Or(settings.BatchSize, cfg.BatchSize)
		settings.ReportInterval = cmp.Or(settings.ReportInterval, cfg.ReportInterval)
		settings.MaxBatchBytes = cmp.Or(settings.MaxBatchBytes, config.DefaultMaxBatchBytes)
		settings.HeartbeatInterval = cmp.Or(settings.HeartbeatInterval, cfg.Monitor.HeartbeatInterval)
		settings.Timeout = cmp.Or(settings.Timeout, config.DefaultTimeout)
		m := meter.New(int64(settings.MaxRate), max(leastKeepIdle, 2*settings.HeartbeatInterval, 2*settings.ReportInterval))
		ws.places[name] = place
		return worker.Destination{Name: name, Meter: m, Named: place != "", Delivery: settings},
			wire.Env{NodeID: ws.env.NodeID, Dir: cfg.Spool.Dir, Logger: logger, Meter: m}
	}
	var err error
	add := func(key string, d worker.Destination, senderErr error) {
		if senderErr == nil && d.Sender != nil {
			d.Filter, senderErr = filter.New(d.Delivery)
			ws.destinations = append(ws.destinations, d)
		}
		if senderErr != nil {
			err = errors.Join(err, fmt.Errorf("auditfwd: config: %s: %w", key, senderErr))
		}
	}
	controlPlane, controlEnv := prepare(config.ControlPlaneName, cfg.ControlPlane.Delivery, serverOf(cfg.ControlPlane.URL))
	local, localEnv := prepare(config.LocalEndpointName, cfg.LocalEndpoint.Delivery, serverOf(cfg.LocalEndpoint.URL))
	if reporter != nil {
		controlPlane.Sender, local.Sender = reporterSenders(reporter)
		controlPlane.Local, local.Local = true, true
		controlPlane.Named, local.Named = false, false
	} else if controlPlane.Sender, local.Sender, err = plexdSenders(cfg, controlEnv, localEnv); err != nil {
		return nil, err
	}
	add("control_plane", controlPlane, nil)
	add("local_endpoint", local, nil)
	for _, settings := range cfg.Destinations {
		d, env := prepare(settings.Name, settings.Delivery, placeOf(settings))
		d.Concurrent, d.Local = slices.Contains(concurrent, settings.Type), settings.Type == config.File
		d.Grows = settings.Type == config.Relay
		env.Logger = logger.With("destination", d.Name)
		var senderErr error
		d.Sender, senderErr = types[settings.Type](settings, env)
		add(fmt.Sprintf("destination %q", d.Name), d, senderErr)
	}
	if err != nil {
		ws.Close()
		return nil, err
	}
	return ws, nil
}

// Names returns the destinations' names, in the order of the configuration.
func (ws *Workers) Names() (names []string) {
	for _, d := range ws.destinations {
		names = append(names, d.Name)
	}
	return names
}

// NodeID returns the node's name as destinations see it.
func (ws *Workers) NodeID() string { return ws.env.NodeID() }

// ReportSources has heartbeats give the condition of the sources. It is called before Start.
func (ws *Workers) ReportSources(sources health.Reporter) { ws.env.Sources = sources.Health }

// WantOwnEvents reports whether any destination takes START and STOP.
func (ws *Workers) WantOwnEvents() bool {
	return slices.ContainsFunc(ws.destinations, func(d worker.Destination) bool { return d.WantsOwnEvents() })
}

// Check tries the named destination without sending an entry.
func (ws *Workers) Check(ctx context.Context, name string) []config.Finding {
	d := ws.destinations[slices.Index(ws.Names(), name)]
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	return d.Sender.Check(ctx)
}

// Start gives each destination its cursor and starts its worker. With once, nothing waits for a
// batch to fill.
func (ws *Workers) Start(sp *spool.Spool, store *cursor.Store, self entry.Self, once bool) {
	ws.env.Spool, ws.env.Cursors, ws.env.Self, ws.env.Once = sp, store, self, once
	cursors := adopt(sp, store.All(), ws.Names())
	ws.assignNames(cursors)
	if err := store.Save(cursors); err != nil {
		ws.env.Logger.Error("cursors cannot be saved; delivery continues, and a restart may repeat entries", "error", err)
	}
	held := map[string]uint64{}
	for name, c := range cursors {
		held[name] = c.Seq
	}
	holds := sp.Hold(held)
	for name, c := range cursors {
		if c.Orphaned {
			holds[name].Orphan()
			ws.env.Logger.Warn(`destination is no longer configured; its entries stay until the spool needs their room, or "auditfwd spool forget" drops its cursor`,
				"destination", name, "cursor", c.Seq)
		}
	}
	for _, d := range ws.destinations {
		ctx, cancel := context.WithCancel(context.Background())
		w := &runningWorker{Worker: worker.New(d, ws.env, cursors[d.Name], holds[d.Name]), cancel: cancel, done: make(chan struct{})}
		ws.running = append(ws.running, w)
		go func() {
			defer close(w.done)
			w.Run(ctx)
		}()
	}
}

// adopt returns a cursor for each configured name, and marks the others as orphaned.
func adopt(sp *spool.Spool, cursors map[string]cursor.Cursor, names []string) map[string]cursor.Cursor {
	first := sp.Info().First
	for _, name := range names {
		if _, ok := cursors[name]; !ok {
			cursors[name] = cursor.Cursor{Seq: first - 1, Covered: first - 1, Time: time.Now().UTC()}
		}
	}
	for name, c := range cursors {
		c.Orphaned = !slices.Contains(names, name)
		cursors[name] = c
	}
	return cursors
}

// Finish waits until each destination has everything, or has had its chance. Once shutdown ends,
// that chance is a few seconds; once abort ends, none.
func (ws *Workers) Finish(shutdown, abort context.Context) {
	var all sync.WaitGroup
	for _, w := range ws.running {
		w.Finish()
		all.Go(func() {
			defer func() { w.cancel(); <-w.done }()
			select {
			case <-w.done:
				return
			case <-shutdown.Done():
			}
			for _, wait := range []time.Duration{lastTry, lastFlush - lastTry - time.Second} {
				select {
				case <-w.done:
					return
				case <-abort.Done():
					return
				case <-time.After(wait):
				}
				if !w.Status().Answered {
					return
				}
			}
		})
	}
	all.Wait()
}

// Close releases the destinations' connections and files.
func (ws *Workers) Close() {
	for _, d := range ws.destinations {
		if err := d.Sender.Close(); err != nil {
			ws.env.Logger.Warn("destination did not close", "destination", d.Name, "error", err)
		}
	}
}

// WorkerStatus is one destination's condition.
type WorkerStatus struct {
	cursor.Cursor
	Down bool
	// Errors counts this run's failed attempts.
	Errors uint64
}

// Status returns each started worker's condition, by name.
func (ws *Workers) Status() map[string]WorkerStatus {
	all := map[string]WorkerStatus{}
	for _, w := range ws.running {
		s := w.Status()
		all[w.Name] = WorkerStatus{Cursor: s.Cursor, Down: !s.DownAt.IsZero() && !time.Now().Before(s.DownAt), Errors: s.Errors}
	}
	return all
}

// Replay makes a started worker send again the entries after seq or, if seq is nil, those that it
// had rejected.
func (ws *Workers) Replay(ctx context.Context, name string, seq *uint64) error {
	return ws.running[slices.Index(ws.Names(), name)].Replay(ctx, seq)
}
