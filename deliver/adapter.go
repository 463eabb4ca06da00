package deliver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// reporterSenders puts an embedder's reporter behind the worker: each half of a MultiReporter is a
// destination of its own.
func reporterSenders(reporter AuditReporter) (controlPlane, local wire.Sender) {
	wrap := func(r AuditReporter) wire.Sender {
		if r == nil {
			return nil
		}
		return reporterSender{r}
	}
	if multi, ok := reporter.(*MultiReporter); ok {
		return wrap(multi.platform), wrap(multi.local)
	}
	return wrap(reporter), nil
}

type reporterSender struct{ AuditReporter }

func (reporterSender) Schema() config.Schema                  { return config.SchemaPlexd }
func (reporterSender) Encode(*wire.Batch) error               { return nil }
func (reporterSender) Check(context.Context) []config.Finding { return nil }
func (reporterSender) Close() error                           { return nil }
func (reporterSender) NamesNode()                             {}

// Send decodes the batch afresh for each attempt, since a reporter may keep or change it.
func (s reporterSender) Send(ctx context.Context, b *wire.Batch) error {
	batch := make(entry.AuditBatch, len(b.Items))
	for i := range batch {
		if err := json.Unmarshal(b.Line(i), &batch[i]); err != nil {
			return &wire.Failure{Verdict: wire.Refused, Err: err}
		}
	}
	err := s.ReportAudit(ctx, b.NodeOf(0), batch)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w (%w)", err, wire.ErrTimedOut)
	}
	return err
}
