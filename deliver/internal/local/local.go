// Package local delivers to plexd's local endpoint, with a token that the control plane holds.
package local

import (
	"context"
	"errors"
	"net/http"
	"path/filepath"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/identity"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// Secrets is where the endpoint's token comes from.
type Secrets interface {
	FetchSecret(ctx context.Context, name string) (identity.Secret, error)
	// Key returns the key that opens what FetchSecret returns.
	Key() ([]byte, error)
}

// Sender delivers to the local endpoint. Post is safe for concurrent use.
type Sender struct {
	cfg      config.LocalEndpointConfig
	cache    *tokenCache
	endpoint *transport.Endpoint
	packer   pack.Packer
}

// New returns a Sender. It uses secrets only if cfg has no token file.
func New(cfg config.LocalEndpointConfig, secrets Secrets, env wire.Env) *Sender {
	cache := &tokenCache{secrets: secrets, name: cfg.SecretKey, logger: env.Logger}
	if cfg.CacheSecret && env.Dir != "" {
		cache.path = filepath.Join(env.Dir, "local-endpoint.secret")
	}
	env.Logger = env.Logger.With("destination", config.LocalEndpointName)
	endpoint := transport.NewEndpoint(config.Destination{
		URL: cfg.URL, Connection: cfg.Connection, RequestHeaders: cfg.RequestHeaders, TLSInsecureSkipVerify: cfg.TLSInsecureSkipVerify,
	}, env)
	return &Sender{cfg: cfg, cache: cache, endpoint: endpoint}
}

// Schema implements wire.Sender.
func (s *Sender) Schema() config.Schema { return config.SchemaPlexd }

// Encode implements wire.Sender.
func (s *Sender) Encode(b *wire.Batch) error {
	return s.packer.Entries(b, config.EncodingArray, config.CompressionNone)
}

// Send implements wire.Sender.
func (s *Sender) Send(ctx context.Context, b *wire.Batch) error { return s.Post(ctx, b.Body, b.Key()) }

// Post sends a JSON array of entries. The idempotency key may be empty.
func (s *Sender) Post(ctx context.Context, body []byte, idempotencyKey string) error {
	request, err := s.request(ctx, s.cache, body)
	if err != nil {
		return transport.Unavailable(err)
	}
	if idempotencyKey != "" {
		request.Header.Set("Idempotency-Key", idempotencyKey)
	}
	answer, err := s.endpoint.Do(ctx, request)
	if err != nil {
		return err
	}
	if answer.Status == http.StatusUnauthorized || answer.Status == http.StatusForbidden {
		s.cache.expire() // the secret may have been rotated
	}
	return s.endpoint.Accept(answer, 0)
}

func (s *Sender) request(ctx context.Context, cache *tokenCache, body []byte) (*transport.Request, error) {
	request, err := s.endpoint.Request(http.MethodPost)
	if err != nil {
		return nil, err
	}
	if request.URL.Scheme != "https" {
		return nil, errors.New("the local endpoint's URL must be HTTPS")
	}
	if s.cfg.TokenFile == "" {
		request.Token, err = cache.get(ctx)
	}
	return request.WithBody(pack.ContentType(config.EncodingArray), body), err
}

// Check implements wire.Sender.
func (s *Sender) Check(ctx context.Context) []config.Finding {
	remedy := transport.TokenFileRemedy
	if s.cfg.TokenFile == "" {
		remedy = "check that the control plane is reachable, and holds the endpoint's token for this node under secret_key"
	}
	// A cache that never saves, since a check may run as another user beside the daemon.
	request, err := s.request(ctx, s.cache.readOnly(), pack.Empty(config.EncodingArray, config.CompressionNone))
	if request == nil {
		return transport.Unready(err)
	} else if err != nil {
		return transport.NoCredentials(err, remedy)
	}
	return s.endpoint.Check(ctx, request, remedy)
}

// Close implements wire.Sender.
func (s *Sender) Close() error { return s.endpoint.Close() }
