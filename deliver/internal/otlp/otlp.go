// Package otlp exports batches as OpenTelemetry logs, in protobuf over HTTP.
package otlp

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	contentType = "application/x-protobuf"
	// receiver names the server in errors.
	receiver = "an OTLP/HTTP receiver"
)

type sender struct {
	cfg        config.Destination
	endpoint   *transport.Endpoint
	packer     pack.Packer
	logger     *slog.Logger
	warningLog rate.Sometimes
}

// New returns the sender for a destination of type otlp.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	return &sender{
		cfg: cfg, endpoint: transport.NewEndpoint(cfg, env),
		logger: env.Logger, warningLog: rate.Sometimes{Interval: 10 * time.Minute},
	}, nil
}

func (s *sender) Schema() config.Schema { return schema.OTLP }

// Room implements wire.Bounded.
func (s *sender) Room(*wire.Batch, int) int { return cmp.Or(int(s.cfg.MaxMessageBytes), math.MaxInt) }

func (s *sender) request() (*transport.Request, error) {
	r, err := s.endpoint.Request(http.MethodPost)
	if err == nil && strings.Trim(r.URL.Path, "/") == "" {
		r.Join("v1", "logs")
	}
	return r, err
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	request, err := s.request()
	if err != nil {
		return err
	}
	answer, err := s.endpoint.Do(ctx, request.WithBatch(contentType, b))
	if err != nil {
		return err
	}
	switch r, recognised := parseReply(answer); {
	case !answer.OK():
		return explain(answer).Err()
	case !recognised:
		return answer.Unrecognised(receiver + " that took the entries")
	case r.rejected > 0:
		dropped := int(min(r.rejected, int64(len(b.Items))))
		return &wire.Partial{Dropped: dropped, Err: fmt.Errorf("%d of %d records were rejected: %s", dropped, len(b.Items), answer.Clean(r.message))}
	case r.message != "":
		s.warningLog.Do(func() {
			s.logger.Warn("the destination took every entry, with a warning", "warning", answer.Clean(r.message))
		})
	}
	return nil
}

func (s *sender) Check(ctx context.Context) []config.Finding {
	request, err := s.request()
	if err != nil {
		return transport.Unready(err)
	}
	var empty wire.Batch
	if err := new(pack.Packer).Pack(&empty, s.cfg.Compression, func(io.Writer) {}); err != nil {
		return []config.Finding{{Check: "compression", Detail: err.Error(), Remedy: `set compression = "none"`}}
	}
	findings, answer := s.endpoint.Probe(ctx, request.WithBody(contentType, empty.Body))
	if answer == nil {
		return findings
	}
	switch r, recognised := parseReply(answer); {
	case recognised && r.rejected == 0:
		return append(findings, answer.Passed())
	case answer.Status == http.StatusUnprocessableEntity && !answer.IsPage(): // Loki's word for a request with no records
		return append(findings, explain(answer).Inconclusive())
	}
	return append(findings, explain(answer).Failed(receiver, s.endpoint.CredentialsRemedy()))
}

func (s *sender) Close() error { return s.endpoint.Close() }
