package deliver

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/identity"
	"github.com/auditfwd/auditfwd/deliver/internal/local"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// AuditReporter takes batches of entries. It returns nil only once it has the whole batch.
type AuditReporter interface {
	ReportAudit(ctx context.Context, nodeID string, batch entry.AuditBatch) error
}

// SecretFetcher gets a node's encrypted secrets from the control plane.
type SecretFetcher interface {
	FetchSecret(ctx context.Context, nodeID, key string) (*SecretResponse, error)
}

// SecretResponse is a secret encrypted with AES-256-GCM under the node's secret key.
type SecretResponse struct {
	Key string `json:"key"`
	// Ciphertext, which ends with the tag, and Nonce are in standard base64.
	Ciphertext string `json:"ciphertext"`
	Nonce      string `json:"nonce"`
	Version    int    `json:"version"`
}

// LocalReporter posts batches to an HTTPS endpoint as uncompressed JSON arrays. It is safe for
// concurrent use.
type LocalReporter struct {
	sender  *local.Sender
	timeout time.Duration
}

// NewLocalReporter returns a reporter whose bearer token is the secret named cfg.SecretKey, fetched
// for nodeID and decrypted with nsk. The token is kept for five minutes, and beyond that for as long
// as a new one cannot be had. With cfg.TokenFile set, the token is that file's and fetcher is unused.
// The token is kept in memory only, whatever cfg.CacheSecret says.
func NewLocalReporter(cfg config.LocalEndpointConfig, fetcher SecretFetcher, nsk []byte, nodeID string, logger *slog.Logger) *LocalReporter {
	secrets := fetchedSecrets{fetcher: fetcher, nodeID: nodeID, key: bytes.Clone(nsk)}
	return &LocalReporter{sender: local.New(cfg, secrets, wire.Env{Logger: reporterLogger(logger)}), timeout: cmp.Or(cfg.Timeout, config.DefaultLocalTimeout)}
}

// ReportAudit posts the batch. For an answer other than 2xx, the error holds the status code.
func (r *LocalReporter) ReportAudit(ctx context.Context, _ string, batch entry.AuditBatch) error {
	if batch == nil {
		batch = entry.AuditBatch{}
	}
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(batch); err != nil {
		return &wire.Failure{Verdict: wire.Refused, Err: fmt.Errorf("auditfwd: local endpoint: %w", err)}
	}
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	err := r.sender.Post(ctx, body.Bytes(), "")
	if failure, ok := errors.AsType[*wire.Failure](err); ok {
		failure.Err = fmt.Errorf("auditfwd: local endpoint: %w", failure.Err)
	} else if err != nil {
		err = fmt.Errorf("auditfwd: local endpoint: %w", err)
	}
	return err
}

// fetchedSecrets adapts an embedder's SecretFetcher to the local sender.
type fetchedSecrets struct {
	fetcher SecretFetcher
	nodeID  string
	key     []byte
}

func (s fetchedSecrets) Key() ([]byte, error) { return s.key, nil }

func (s fetchedSecrets) FetchSecret(ctx context.Context, name string) (identity.Secret, error) {
	if s.fetcher == nil {
		return identity.Secret{}, errors.New("no SecretFetcher was given")
	}
	response, err := s.fetcher.FetchSecret(ctx, s.nodeID, name)
	if err != nil {
		return identity.Secret{}, err
	}
	if response == nil {
		return identity.Secret{}, errors.New("the SecretFetcher returned no secret")
	}
	nonce, nonceErr := base64.StdEncoding.DecodeString(response.Nonce)
	ciphertext, ciphertextErr := base64.StdEncoding.DecodeString(response.Ciphertext)
	return identity.Secret{Nonce: nonce, Ciphertext: ciphertext}, cmp.Or(nonceErr, ciphertextErr)
}

// MultiReporter reports to the platform and to a local endpoint. A Forwarder that is given one keeps
// a cursor for each half, so each is retried by itself and neither misses a batch.
type MultiReporter struct {
	platform, local AuditReporter
	logger          *slog.Logger
}

// NewMultiReporter returns a reporter for both platform and local.
func NewMultiReporter(platform, local AuditReporter, logger *slog.Logger) *MultiReporter {
	return &MultiReporter{platform: platform, local: local, logger: reporterLogger(logger)}
}

// ReportAudit reports to both halves at once and waits for both. It returns the platform's error,
// and only logs the local one.
func (m *MultiReporter) ReportAudit(ctx context.Context, nodeID string, batch entry.AuditBatch) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		if err := m.local.ReportAudit(ctx, nodeID, batch); err != nil {
			m.logger.Warn("local audit report failed", "error", err)
		}
	})
	return m.platform.ReportAudit(ctx, nodeID, batch)
}

func reporterLogger(logger *slog.Logger) *slog.Logger {
	return cmp.Or(logger, slog.Default()).With("component", "auditfwd")
}
