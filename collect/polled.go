package collect

import (
	"bytes"
	"context"
	"encoding/json"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// AuditSource is an embedder's source of entries. A Forwarder calls Collect at once and then every
// CollectInterval, from one goroutine for each source. What it returns is safe once it is committed,
// which is before the next call.
type AuditSource interface {
	Collect(ctx context.Context) ([]entry.AuditEntry, error)
}

// polled runs an AuditSource as any other source.
type polled struct{ source AuditSource }

func (*polled) Check(context.Context) []config.Finding { return nil }

func (p *polled) Run(ctx context.Context, env *feed.Env) error {
	ticker := time.NewTicker(env.Poll)
	defer ticker.Stop()
	writer := env.NewWriter()
	for {
		var entries []entry.AuditEntry
		failure := guard(func() (err error) {
			entries, err = p.source.Collect(ctx)
			return err
		})
		now := time.Now()
		for i := range entries {
			writer.Add(new(fromAuditEntry(&entries[i], now)))
			if !writer.Full() && i < len(entries)-1 {
				continue
			}
			if err := writer.Commit(env.Grace, nil); err != nil {
				env.Logger.Warn("buffer overflow, dropping entries", "dropped", len(entries)-i, "error", err,
					"remedy", "the spool took no entries while the forwarder was stopping; check its disk, or set a larger max_size in [spool]")
				return err
			}
		}
		if env.Once || ctx.Err() != nil {
			return failure
		}
		env.SetProblem(failure)
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

func fromAuditEntry(a *entry.AuditEntry, now time.Time) entry.Entry {
	e := entry.Entry{
		Labels: entry.Labels{
			Source: a.Source, EventType: a.EventType, Action: a.Action, Result: a.Result,
			Outcome: entry.Unknown, Hostname: a.Hostname,
		},
		Timestamp: a.Timestamp, ObservedAt: now,
		Subject: oneLineJSON(a.Subject), Object: oneLineJSON(a.Object), Raw: []byte(a.Raw),
	}
	if outcome := entry.Outcome(a.Result); outcome == entry.Success || outcome == entry.Failure || outcome == entry.Denied {
		e.Outcome = outcome
	}
	if e.Timestamp.IsZero() {
		e.Timestamp = now
	}
	return e
}

// oneLineJSON keeps text that is not JSON as a string, so that it cannot spoil a batch.
func oneLineJSON(text json.RawMessage) []byte {
	if len(text) == 0 {
		return []byte("null")
	}
	var compact bytes.Buffer
	if json.Compact(&compact, text) != nil {
		quoted, _ := entry.AppendBytes(nil, text)
		return quoted
	}
	return bytes.ToValidUTF8(compact.Bytes(), []byte("\uFFFD"))
}
