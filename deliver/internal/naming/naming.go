// Package naming sees that different bytes never reach one place under one name.
//
// A batch is named by its range and tag, which say nothing of its bytes: those also depend on the
// destination's filter, schema and encoding, and on the version of this program. So the plain name
// belongs to the first bytes that are sent under it, and any others get their digest added to the
// tag. Where it is not known whether a name was used, the digest is added too: at worst that
// repeats entries, while a shared name has a receiver overwrite or drop them.
package naming

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"

	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// Digest is the SHA-256 of a batch's body.
type Digest = [sha256.Size]byte

// ByContent returns b under a name that only its bytes can have, and whether that is a new name.
func ByContent(b *wire.Batch, digest Digest) (named *wire.Batch, renamed bool) {
	suffix := fmt.Sprintf("sha256-%x", digest[:digestSize])
	if strings.HasSuffix(b.Tag, suffix) {
		return b, false
	}
	copied := *b
	copied.Tag = strings.TrimPrefix(b.Tag+"-"+suffix, "-")
	return &copied, true
}

// Registry holds the names that one spool's destinations have used.
type Registry struct {
	// Dir is the spool's directory.
	Dir string
	// SpoolID returns the id under which the spool now takes entries.
	SpoolID func() string
	Logger  *slog.Logger

	mu      sync.Mutex
	ledgers map[string]*ledger // by path
	places  map[string]bool    // those that have a sender
}

// Anywhere is the place of a sender whose address may change at any time. It owns no plain name.
const Anywhere = "*"

// Guard returns sender with each batch's name checked before it is sent. Senders whose names can
// meet must be given the same place. One with no place sends no names, and is returned as it is.
func (r *Registry) Guard(sender wire.Sender, place string) wire.Sender {
	if place == "" {
		return sender
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.places == nil {
		r.places = map[string]bool{}
	}
	first := !r.places[place] && place != Anywhere
	r.places[place] = true
	return &guarded{Sender: sender, registry: r, place: place, first: first}
}

func (r *Registry) ledger(place, spoolID string) *ledger {
	path := filepath.Join(r.Dir, fmt.Sprintf("names-%.8x", sha256.Sum256([]byte(spoolID+" "+place))))
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ledgers == nil {
		r.ledgers = map[string]*ledger{}
	}
	if r.ledgers[path] == nil {
		r.ledgers[path] = &ledger{path: path}
	}
	return r.ledgers[path]
}

type guarded struct {
	wire.Sender
	registry *Registry
	place    string
	first    bool // of the senders to its place
	warning  sync.Once
}

func (g *guarded) Send(ctx context.Context, b *wire.Batch) error { return g.Prepare(b)(ctx) }

func (g *guarded) Prepare(b *wire.Batch) func(context.Context) error {
	named := g.name(b)
	return func(ctx context.Context) error { return g.Sender.Send(ctx, named) }
}

// name returns b, or a copy with its digest in its name.
func (g *guarded) name(b *wire.Batch) *wire.Batch {
	// A lone heartbeat's name holds its run's id, so only another sender of this run can use it too.
	heartbeat := strings.HasPrefix(b.Tag, "heartbeat-") && b.Last < b.First
	if heartbeat && g.first {
		return b
	}
	digest := sha256.Sum256(pack.Body(b))
	if heartbeat || g.place == Anywhere {
		b, _ = ByContent(b, digest)
		return b
	}
	// Entries of an earlier id came with a copy of the spool, and its original may have sent them since.
	inherited := b.SpoolID != g.registry.SpoolID()
	owns, err := g.registry.ledger(g.place, b.SpoolID).claim(newClaim(b, digest), inherited)
	if err != nil {
		g.warning.Do(func() {
			g.registry.Logger.Warn("the names of batches cannot be recorded; delivery goes on, with each batch's digest in its name", "error", err)
		})
	}
	if !owns {
		b, _ = ByContent(b, digest)
	}
	return b
}
