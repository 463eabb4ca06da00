package auditfwd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
)

// Replay makes a destination receive again the entries from the sequence number fromSeq on, which
// the spool must still hold. If the forwarder is not running, its next run sends them.
func (f *Forwarder) Replay(ctx context.Context, destination string, fromSeq uint64) error {
	return f.replay(ctx, destination, new(max(fromSeq, 1)-1))
}

// ReplayRejected makes a destination try each of its rejected entries once more. If the forwarder
// is not running, its next run does that.
func (f *Forwarder) ReplayRejected(ctx context.Context, destination string) error {
	return f.replay(ctx, destination, nil)
}

func (f *Forwarder) replay(ctx context.Context, name string, after *uint64) error {
	return f.withCursor(name, func(p *pipeline, s store, c cursor.Cursor) error {
		first := s.spool.Info().First
		switch {
		case c.Orphaned:
			return fmt.Errorf("destination %q is no longer configured; configure it and start the forwarder first", name)
		case after != nil && *after+1 < first:
			return fmt.Errorf("%w: its oldest is %d; set keep_delivered in [spool] to keep entries for replay", spool.ErrNotHeld, first)
		case p != nil:
			return p.workers.Replay(ctx, name, after)
		case after == nil:
			c.ResendRejected = true
		case *after < c.Seq:
			c.Rewind(*after)
		}
		return s.cursors.Save(map[string]cursor.Cursor{name: c})
	})
}

// Forget drops the cursor and the rejected entries of a destination that is no longer configured.
func (f *Forwarder) Forget(destination string) error {
	return f.withCursor(destination, func(_ *pipeline, s store, c cursor.Cursor) error {
		if !c.Orphaned {
			return fmt.Errorf("destination %q is not orphaned; remove it from the configuration and start the forwarder first", destination)
		}
		s.spool.Forget(destination)
		return s.cursors.Forget(destination)
	})
}

// withCursor calls change with the running pipeline's store, or else with a nil pipeline and the
// store opened for the purpose.
func (f *Forwarder) withCursor(name string, change func(*pipeline, store, cursor.Cursor) error) (err error) {
	p := f.running()
	var s store
	if p != nil {
		s = p.store
	} else {
		// Opening for writing would make a spool where there is none.
		if _, err := spool.OpenReadOnly(f.cfg.Spool.Dir); err != nil {
			return err
		}
		if s, err = openStore(f.cfg.Spool.Dir, spool.Options{}, f.logger); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.close()) }()
	}
	cursors := s.cursors.All()
	c, ok := cursors[name]
	if !ok {
		return fmt.Errorf("the spool has no destination %q; it has: %s", name, strings.Join(slices.Sorted(maps.Keys(cursors)), ", "))
	}
	return change(p, s, c)
}

// Check reports what is wrong with the configuration, or with the files that it names such as
// policies. It opens neither the spool nor a socket.
func (f *Forwarder) Check() error {
	if !f.cfg.Enabled {
		return nil
	}
	p, err := f.assemble(slog.New(slog.DiscardHandler))
	if err == nil {
		p.workers.Close()
	}
	return err
}

// Diagnosis is what was found on trying one source or destination.
type Diagnosis struct {
	// Kind is "source" or "destination".
	Kind     string           `json:"kind"`
	Name     string           `json:"name"`
	Findings []config.Finding `json:"findings"`
}

// Diagnose tries every source and destination at once. It changes nothing and sends no entry.
func (f *Forwarder) Diagnose(ctx context.Context) ([]Diagnosis, error) {
	p, err := f.assemble(slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	defer p.workers.Close()
	sources, names := p.sources.Status(), p.workers.Names()
	found := make([]Diagnosis, len(sources)+len(names))
	var all sync.WaitGroup
	for i, source := range sources {
		all.Go(func() { found[i] = Diagnosis{"source", source.Name, p.sources.Check(ctx, i)} })
	}
	for i, name := range names {
		all.Go(func() { found[len(sources)+i] = Diagnosis{"destination", name, p.workers.Check(ctx, name)} })
	}
	all.Wait()
	return found, nil
}
