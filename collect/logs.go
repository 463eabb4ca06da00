package collect

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"

	"github.com/auditfwd/auditfwd/collect/internal/auditrecord"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// ReadLog reads a file source to its end with no spool, and calls visit with each entry. The source's
// defaults must have been applied. An entry is valid until visit returns, and has no hostname unless
// its records give one.
func ReadLog(ctx context.Context, src config.Source, logger *slog.Logger, visit func(*entry.Entry)) error {
	if src.Type != config.K8sLog && src.Type != config.AuditdLog {
		return fmt.Errorf("auditfwd: a source of type %q has no log", src.Type)
	}
	source, err := kinds[src.Type](src)
	if err != nil {
		return err
	}
	writer := &visitingWriter{visit: visit}
	var problem error
	err = source.Run(ctx, &feed.Env{
		Poll: config.DefaultCollectInterval, Once: true, Logger: logger, Grace: ctx,
		NewWriter: func() feed.Writer { return writer },
		Position:  func() json.RawMessage { return writer.position },
		Sightings: func() json.RawMessage { return nil }, SaveSightings: func(context.Context, json.RawMessage) error { return nil },
		SetProblem: func(latest error) { problem = latest },
		Filtered:   func(int) {}, Skipped: func(int) {}, NextUnparsed: func(unwrap.Form) {}, SetUrgent: func(bool) {},
	})
	return cmp.Or(err, problem)
}

// visitingWriter hands each entry on at once.
type visitingWriter struct {
	visit    func(*entry.Entry)
	added    int
	position json.RawMessage
}

func (w *visitingWriter) Add(e *entry.Entry) {
	w.added++
	w.visit(e)
}

func (w *visitingWriter) Len() int { return w.added }

func (w *visitingWriter) Full() bool { return false }

func (w *visitingWriter) Commit(_ context.Context, position json.RawMessage) error {
	w.added = 0
	if position != nil {
		w.position = bytes.Clone(position)
	}
	return nil
}

// NewKernelParser returns a function, for one goroutine, that makes a kernel event's entry again from its
// raw text. The entry lacks what was added on the node: names, parent, unit, container and exec.
func NewKernelParser(visit func(*entry.Entry)) func(raw []byte) {
	events := auditrecord.NewAssembler(auditrecord.Options{MaxSize: int(config.DefaultMaxEntrySize)})
	sink := &visitingWriter{visit: visit}
	return func(raw []byte) {
		for line := range bytes.SplitSeq(raw, []byte{'\n'}) {
			events.Add(line, sink)
		}
		events.Flush(sink)
	}
}
