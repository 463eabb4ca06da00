// Package httpdest posts batches to any HTTP endpoint.
package httpdest

import (
	"context"
	"net/url"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

type sender struct {
	cfg    config.Destination
	url    *url.URL
	token  func() (string, error)
	client *transport.Client
	packer pack.Packer
}

// New returns the sender for a destination of type http.
func New(cfg config.Destination, _ wire.Env) (wire.Sender, error) {
	u, err := transport.ParseURL(cfg.URL)
	if err != nil {
		return nil, err
	}
	return &sender{
		cfg: cfg, url: u,
		token:  transport.TokenFile(cfg.TokenFile),
		client: transport.New(cfg.Connection, cfg.TLSInsecureSkipVerify),
	}, nil
}

func (s *sender) Schema() config.Schema { return s.cfg.Schema }

func (s *sender) Encode(b *wire.Batch) error {
	return s.packer.Entries(b, s.cfg.Encoding, s.cfg.Compression != config.CompressionNone)
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	token, err := s.token()
	if err != nil {
		return transport.Unavailable(err)
	}
	return s.client.Send(ctx, transport.PostBatch(s.url, token, pack.ContentType(s.cfg.Encoding), b))
}

func (s *sender) Check(ctx context.Context) []config.Finding {
	token, err := s.token()
	if err != nil {
		return transport.NoCredentials(err, transport.TokenFileRemedy)
	}
	request := transport.Post(s.url, token, pack.ContentType(s.cfg.Encoding), pack.Empty(s.cfg.Encoding))
	return s.client.Check(ctx, request, transport.TokenFileRemedy)
}

func (s *sender) Close() error { return s.client.Close() }
