// Package file appends batches to a file, a pipe or standard output, as JSON lines.
package file

import (
	"bytes"
	"context"
	"fmt"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	standardOutput = "-"
	// maxKeptLines is above the usual batch, and below one with a huge entry.
	maxKeptLines = 6 << 20
)

// sender writes from a goroutine and a copy of its own, because a write to a full pipe or a dead
// mount cannot be interrupted. One that outlasts its Send goes on, so it leaves no torn line.
type sender struct {
	schema config.Schema
	sealer *seal.Sealer
	out    output

	lines   []byte
	key     string
	writing chan error // nil unless the result of writing lines is still to be taken
}

// New returns the sender for a destination of type file.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	return &sender{schema: cfg.Schema, sealer: seal.For(cfg, env), out: output{path: cfg.Path, logger: env.Logger}}, nil
}

func (s *sender) Schema() config.Schema { return s.schema }

func (s *sender) Encode(b *wire.Batch) error {
	sealLine, err := s.sealer.Line(b)
	if b.Body = b.Body[:0]; len(sealLine) > 0 {
		b.Body = append(append(b.Body, b.Lines...), sealLine...)
	}
	return err
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	lines := pack.Body(b)
	if s.writing != nil {
		err := s.wait(ctx)
		if s.writing != nil || err == nil && s.key == b.Key() && bytes.Equal(s.lines, lines) {
			return err
		}
	}
	// Only ids or a seal prove that equal lines are the same entries, and a replay means to repeat them.
	unique := s.sealer != nil || b.Schema == config.SchemaFull && b.Tag == ""
	s.lines, s.key, s.writing = append(s.lines[:0], lines...), b.Key(), make(chan error, 1)
	go func(done chan<- error) { done <- s.out.write(s.lines, unique) }(s.writing)
	return s.wait(ctx)
}

func (s *sender) wait(ctx context.Context) error {
	select {
	case err := <-s.writing:
		if s.writing = nil; cap(s.lines) > maxKeptLines {
			s.lines = nil
		}
		return err
	case <-ctx.Done():
		return fmt.Errorf("write %s: still blocked, as when nothing reads a pipe: %w", s.out.path, context.Cause(ctx))
	}
}

func (s *sender) Check(context.Context) []config.Finding {
	return append([]config.Finding{checkPath(s.out.path)}, s.sealer.Check()...)
}

func (s *sender) Close() error {
	if s.writing != nil {
		return nil // the blocked write still owns the output
	}
	return s.out.close()
}
