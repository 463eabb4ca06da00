// Package s3 stores each batch as one object, in S3 or a compatible store. To test its rights without storing
// anything, Check tries an upload with a wrong checksum.
package s3

import (
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

var formats = map[config.Compression]struct{ extension, contentType string }{
	config.CompressionNone: {".jsonl", pack.ContentType(config.EncodingNDJSON)},
	config.CompressionGzip: {".jsonl.gz", "application/gzip"},
	config.CompressionZstd: {".jsonl.zst", "application/zstd"},
}

type sender struct {
	*bucket
	sealer *seal.Sealer
	packer pack.Packer
	logger *slog.Logger
	nodeID func() string
	// unconditional is set once the store has taken an upload only without If-None-Match.
	unconditional bool
}

// New returns the sender for a destination of type s3.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	b, err := newBucket(cfg, env.Meter)
	if err != nil {
		return nil, err
	}
	return &sender{bucket: b, logger: env.Logger, nodeID: env.NodeID, sealer: seal.For(cfg, env)}, nil
}

func (s *sender) Schema() config.Schema { return s.cfg.Schema }

func (s *sender) Encode(b *wire.Batch) error {
	sealLine, err := s.sealer.Line(b)
	if err != nil {
		return err
	}
	return s.packer.Pack(b, s.cfg.Compression, func(w io.Writer) {
		_, _ = w.Write(b.Lines)
		_, _ = w.Write(sealLine)
	})
}

// objectKey depends on the batch alone, so a resend has the same. Its numbers are padded, so that a
// listing is in spool order.
func (s *sender) objectKey(b *wire.Batch) string {
	name := fmt.Sprintf("%020d-%020d", b.First, b.Last)
	if b.Tag != "" {
		name += "-" + b.Tag
	}
	name += formats[s.cfg.Compression].extension
	return path.Join(strings.Trim(s.cfg.Prefix, "/"), b.Time.UTC().Format("2006/01/02"), segment(b.NodeID), b.SpoolID, name)
}

// segment keeps a name to one part of a key, and to one harmless part of a path once downloaded.
func segment(name string) string {
	if name = url.QueryEscape(name); strings.Trim(name, ".") == "" {
		return "_" + name
	}
	return name
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	if err := s.connect(ctx); err != nil {
		return transport.Unavailable(err)
	}
	ctx, attempt := transport.Track(ctx)
	err := s.upload(ctx, b, md5.Sum(b.Body))
	if err == nil {
		return nil
	}
	described := s.describe(err)
	status, code := answerOf(err)
	if remedy := remedyFor(status, code); remedy != "" {
		described = fmt.Errorf("%w (%s)", described, remedy)
	}
	switch {
	case status == 0:
		return attempt.NoAnswer(described)
	case attempt.RetryAfter > 0:
	case code == minio.EntityTooLarge || status == http.StatusRequestEntityTooLarge:
		return &wire.Failure{Verdict: wire.TooLarge, Err: described}
	case status < http.StatusMultipleChoices, status >= http.StatusInternalServerError && status != http.StatusServiceUnavailable:
		return described // the object may have been stored
	}
	// A store never looks inside an object, so no answer blames an entry.
	return &wire.Failure{Verdict: wire.Unavailable, RetryAfter: attempt.RetryAfter, Err: described}
}
