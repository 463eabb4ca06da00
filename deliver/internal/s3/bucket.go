package s3

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

var lookups = map[config.Addressing]minio.BucketLookupType{
	config.AddressingPath:    minio.BucketLookupPath,
	config.AddressingVirtual: minio.BucketLookupDNS,
}

// bucket is the way to a destination's objects, for writing them and for reading them back.
type bucket struct {
	cfg      config.Destination
	endpoint *url.URL
	network  *transport.Client
	source   keySource
	// The library makes so many attempts at each request, through strict.
	attempts int
	strict   http.RoundTripper

	keys   keys
	client *minio.Core // made for keys
}

func newBucket(cfg config.Destination, m *meter.Meter) (*bucket, error) {
	endpoint, err := transport.ParseURL(cfg.Endpoint)
	if err != nil {
		return nil, err
	}
	network := transport.New(cfg.Connection, cfg.TLSInsecureSkipVerify, m)
	return &bucket{cfg: cfg, endpoint: endpoint, network: network, source: newKeySource(cfg), attempts: 1, strict: strictTransport{network}}, nil
}

// connect gives the client the keys as they are now.
func (b *bucket) connect(ctx context.Context) error {
	current, err := b.source(ctx)
	if err != nil || b.client != nil && current == b.keys {
		return err
	}
	client, err := minio.NewCore(b.endpoint.Host, &minio.Options{
		Creds:        credentials.NewStaticV4(current.id, current.secret, current.session),
		Secure:       b.endpoint.Scheme == "https",
		Transport:    b.strict,
		Region:       b.cfg.Region,
		BucketLookup: lookups[b.cfg.Addressing],
		MaxRetries:   b.attempts,
	})
	if err != nil {
		return err
	}
	// The library would otherwise swap an Amazon endpoint for one that a firewall may not know.
	client.SetS3EnableDualstack(strings.Contains(b.endpoint.Host, ".dualstack."))
	b.keys, b.client = current, client
	return nil
}

// prefix is what the key of each of the destination's objects starts with.
func (b *bucket) prefix() string {
	if prefix := strings.Trim(b.cfg.Prefix, "/"); prefix != "" {
		return path.Clean(prefix) + "/"
	}
	return ""
}

func (b *bucket) describe(err error) error {
	if answer, ok := errors.AsType[minio.ErrorResponse](err); ok {
		err = fmt.Errorf("%d %s: %w", answer.StatusCode, answer.Code, err)
	}
	return fmt.Errorf("bucket %s at %s: %w", b.cfg.Bucket, b.endpoint.Host, transport.CleanError(err, b.keys.secret, b.keys.session))
}

func (b *bucket) Close() error { return b.network.Close() }
