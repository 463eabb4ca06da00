// Package httpdest posts batches to any HTTP endpoint.
package httpdest

import (
	"cmp"
	"context"
	"math"
	"net/http"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

type sender struct {
	cfg      config.Destination
	endpoint *transport.Endpoint
	packer   pack.Packer
}

// New returns the sender for a destination of type http.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	if misuse, found := cfg.Misuse(); found {
		env.Logger.Warn("this destination will lose entries", "reason", misuse.Detail, "remedy", misuse.Remedy)
	}
	return &sender{cfg: cfg, endpoint: transport.NewEndpoint(cfg, env)}, nil
}

func (s *sender) Schema() config.Schema {
	if s.cfg.Schema == config.SchemaRaw && s.cfg.Encoding == config.EncodingArray {
		return schema.RawObjects
	}
	return s.cfg.Schema
}

// Room implements wire.Bounded.
func (s *sender) Room(*wire.Batch, int) int { return cmp.Or(int(s.cfg.MaxMessageBytes), math.MaxInt) }

func (s *sender) Encode(b *wire.Batch) error {
	return s.packer.Entries(b, s.cfg.Encoding, s.cfg.Compression)
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	request, err := s.endpoint.Request(http.MethodPost)
	if err != nil {
		return err
	}
	answer, err := s.endpoint.Do(ctx, request.WithBatch(pack.ContentType(s.cfg.Encoding), b))
	if err != nil {
		return err
	}
	return s.endpoint.Accept(answer, len(b.Items))
}

func (s *sender) Check(ctx context.Context) []config.Finding {
	if misuse, found := s.cfg.Misuse(); found {
		return []config.Finding{misuse}
	}
	request, err := s.endpoint.Request(http.MethodPost)
	if err != nil {
		return transport.Unready(err)
	}
	request.WithBody(pack.ContentType(s.cfg.Encoding), pack.Empty(s.cfg.Encoding, s.cfg.Compression))
	return s.endpoint.Check(ctx, request, s.endpoint.CredentialsRemedy())
}

func (s *sender) Close() error { return s.endpoint.Close() }
