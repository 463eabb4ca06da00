// Package s3 stores each batch as one object, in S3 or a compatible store.
package s3

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

var lookups = map[config.Addressing]minio.BucketLookupType{
	config.AddressingPath:    minio.BucketLookupPath,
	config.AddressingVirtual: minio.BucketLookupDNS,
}

type sender struct {
	cfg      config.Destination
	endpoint *url.URL
	network  *transport.Client
	source   keySource
	sealer   *seal.Sealer
	packer   pack.Packer

	keys   keys
	client *minio.Core // made for keys
}

// New returns the sender for a destination of type s3.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	endpoint, err := transport.ParseURL(cfg.Endpoint)
	if err != nil {
		return nil, err
	}
	return &sender{
		cfg: cfg, endpoint: endpoint,
		network: transport.New(cfg.Connection, cfg.TLSInsecureSkipVerify),
		source:  newKeySource(cfg),
		sealer:  seal.For(cfg, env),
	}, nil
}

func (s *sender) Schema() config.Schema { return s.cfg.Schema }

func (s *sender) compressed() bool { return s.cfg.Compression != config.CompressionNone }

func (s *sender) Encode(b *wire.Batch) error {
	sealLine, err := s.sealer.Line(b)
	if err != nil {
		return err
	}
	return s.packer.Pack(b, s.compressed(), func(w io.Writer) {
		_, _ = w.Write(b.Lines)
		_, _ = w.Write(sealLine)
	})
}

// objectKey depends on the batch alone, so a resend overwrites. Its numbers are padded, so that a
// listing is in spool order.
func (s *sender) objectKey(b *wire.Batch) string {
	name := fmt.Sprintf("%020d-%020d", b.First, b.Last)
	if b.Tag != "" {
		name += "-" + b.Tag
	}
	if name += ".jsonl"; s.compressed() {
		name += ".gz"
	}
	return path.Join(strings.Trim(s.cfg.Prefix, "/"), b.Time.UTC().Format("2006/01/02"), segment(b.NodeID), b.SpoolID, name)
}

// segment keeps a name to one part of a key, and to one harmless part of a path once downloaded.
func segment(name string) string {
	if name = url.QueryEscape(name); strings.Trim(name, ".") == "" {
		return "_" + name
	}
	return name
}

func (s *sender) connect(ctx context.Context) error {
	current, err := s.source(ctx)
	if err != nil || s.client != nil && current == s.keys {
		return err
	}
	client, err := minio.NewCore(s.endpoint.Host, &minio.Options{
		Creds:        credentials.NewStaticV4(current.id, current.secret, current.session),
		Secure:       s.endpoint.Scheme == "https",
		Transport:    s.network,
		Region:       s.cfg.Region,
		BucketLookup: lookups[s.cfg.Addressing],
		MaxRetries:   1,
	})
	if err != nil {
		return err
	}
	// The library would otherwise swap an Amazon endpoint for one that a firewall may not know.
	client.SetS3EnableDualstack(strings.Contains(s.endpoint.Host, ".dualstack."))
	s.keys, s.client = current, client
	return nil
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	if err := s.connect(ctx); err != nil {
		return transport.Unavailable(err)
	}
	// Object Lock needs Content-MD5. The body is signed whole, since not every store takes chunks.
	md5Sum, sha256Sum := md5.Sum(b.Body), sha256.Sum256(b.Body)
	options := minio.PutObjectOptions{ContentType: pack.ContentType(config.EncodingNDJSON), DisableContentSha256: true}
	if s.compressed() {
		options.ContentType = "application/gzip"
	}
	loan := transport.Lend(b.Body)
	defer loan.End()
	ctx, attempt := transport.Track(ctx)
	_, err := s.client.PutObject(ctx, s.cfg.Bucket, s.objectKey(b), loan, int64(len(b.Body)),
		base64.StdEncoding.EncodeToString(md5Sum[:]), hex.EncodeToString(sha256Sum[:]), options)
	if err == nil {
		return nil
	}
	described := s.describe(err)
	answer, answered := errors.AsType[minio.ErrorResponse](err)
	if remedy := remedies[answer.Code]; remedy != "" {
		described = fmt.Errorf("%w (%s)", described, remedy)
	}
	switch {
	case !answered:
		return attempt.NoAnswer(described)
	case answer.Code == minio.EntityTooLarge || answer.StatusCode == http.StatusRequestEntityTooLarge:
		return &wire.Failure{Verdict: wire.TooLarge, Err: described}
	case answer.StatusCode >= http.StatusInternalServerError && answer.StatusCode != http.StatusServiceUnavailable && attempt.RetryAfter == 0:
		return described // the object may have been stored
	}
	// A store never looks inside an object, so no answer blames an entry.
	return &wire.Failure{Verdict: wire.Unavailable, RetryAfter: attempt.RetryAfter, Err: described}
}

const keysRemedy = "check the keys that credentials selects"

var remedies = map[string]string{
	minio.NoSuchBucket:                 "create the bucket, or correct its name",
	minio.AccessDenied:                 "allow s3:PutObject on the bucket for these keys",
	"InvalidAccessKeyId":               keysRemedy,
	"SignatureDoesNotMatch":            keysRemedy,
	"ExpiredToken":                     keysRemedy,
	minio.AuthorizationHeaderMalformed: "set region to the bucket's",
	"PermanentRedirect":                "set endpoint and region to the bucket's",
	"RequestTimeTooSkewed":             "correct this machine's clock",
}

func (s *sender) describe(err error) error {
	if answer, ok := errors.AsType[minio.ErrorResponse](err); ok {
		err = fmt.Errorf("%d %s: %w", answer.StatusCode, answer.Code, err)
	}
	return fmt.Errorf("bucket %s at %s: %w", s.cfg.Bucket, s.endpoint.Host, transport.CleanError(err, s.keys.secret, s.keys.session))
}

// Check asks for the bucket's Object Lock settings, since that answer tells a missing bucket and
// wrong keys from a lack of permission, and stores nothing.
func (s *sender) Check(ctx context.Context) []config.Finding {
	if err := s.connect(ctx); err != nil {
		return transport.NoCredentials(err, keysRemedy)
	}
	ctx, attempt := transport.Track(ctx)
	_, _, _, _, err := s.client.GetObjectLockConfig(ctx, s.cfg.Bucket)
	answer, answered := errors.AsType[minio.ErrorResponse](err)
	if err != nil && !answered && !attempt.Answered() {
		return []config.Finding{transport.Diagnose(s.describe(err))}
	}
	finding := config.Finding{Check: "bucket", OK: true, Detail: "the keys were not refused; only an upload shows that they may write"}
	switch remedy := remedies[answer.Code]; {
	case answer.Code == minio.AccessDenied: // keys that may only write are right
	case remedy != "":
		finding = config.Finding{Check: "bucket", Detail: s.describe(err).Error(), Remedy: remedy}
	case answer.StatusCode >= http.StatusInternalServerError && answer.StatusCode != http.StatusNotImplemented:
		finding = config.Finding{Check: "bucket", Detail: s.describe(err).Error(), Remedy: "see the store's own log; entries wait in the spool meanwhile"}
	}
	return append(s.network.Reached(s.endpoint.Host, attempt), finding)
}

func (s *sender) Close() error { return s.network.Close() }
