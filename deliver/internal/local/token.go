package local

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/durable"
	"github.com/auditfwd/auditfwd/deliver/internal/identity"
)

const (
	tokenTTL = 5 * time.Minute
	// While there is a stale token to fall back on, a control plane that hangs may hold up one
	// batch for refreshTimeout in each refreshPause.
	refreshTimeout = 2 * time.Second
	refreshPause   = 30 * time.Second
)

// tokenCache fetches and decrypts the token, and keeps it for when the control plane is away.
type tokenCache struct {
	secrets Secrets
	name    string
	logger  *slog.Logger
	path    string // of the encrypted copy; empty for none
	noSave  bool

	mu        sync.Mutex
	token     string
	refreshAt time.Time
	saved     [sha256.Size]byte // the digest of the key and token that the copy has
}

func (c *tokenCache) readOnly() *tokenCache {
	return &tokenCache{secrets: c.secrets, name: c.name, logger: c.logger, path: c.path, noSave: true}
}

func (c *tokenCache) get(ctx context.Context) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.token != "" && time.Now().Before(c.refreshAt) {
		return c.token, nil
	}
	if c.token == "" && c.path != "" {
		c.load()
	}
	if c.token != "" {
		limit := refreshTimeout
		if deadline, ok := ctx.Deadline(); ok {
			limit = min(limit, time.Until(deadline)/2)
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	err := c.refresh(ctx)
	switch {
	case err == nil:
		c.refreshAt = time.Now().Add(tokenTTL)
	case c.token == "":
		return "", err
	default:
		c.logger.Warn("using stale cached credential", "error", err)
		c.refreshAt = time.Now().Add(refreshPause)
	}
	return c.token, nil
}

// expire has the token fetched again before its next use. It stays as the fallback.
func (c *tokenCache) expire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refreshAt = time.Time{}
}

func (c *tokenCache) refresh(ctx context.Context) error {
	secret, err := c.secrets.FetchSecret(ctx, c.name)
	if err != nil {
		return fmt.Errorf("fetch secret: %w", err)
	}
	token, digest, err := c.open(secret)
	if err != nil {
		return fmt.Errorf("decrypt secret: %w", err)
	}
	c.token = token
	// Each fetch has a new nonce, so the digest is what spares the disk a write every time.
	if c.path != "" && !c.noSave && digest != c.saved {
		if err := c.save(secret); err != nil {
			c.logger.Warn("could not keep the encrypted secret on disk", "error", err)
		} else {
			c.saved = digest
		}
	}
	return nil
}

func (c *tokenCache) open(secret identity.Secret) (token string, digest [sha256.Size]byte, err error) {
	key, err := c.secrets.Key()
	if err != nil {
		return "", digest, err
	}
	plain, err := secret.Open(key)
	if err != nil {
		return "", digest, err
	}
	token = string(bytes.TrimSpace(plain))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return "", digest, errors.New("the secret is not a token: it must be one line of text")
	}
	return token, sha256.Sum256(append(plain, key...)), nil
}

// savedSecret is the file on disk. It is tied to the secret's name, so that after a change of
// secret_key the old token goes to no new endpoint.
type savedSecret struct {
	NameDigest []byte `json:"name_sha256"`
	identity.Secret
}

func (c *tokenCache) nameDigest() []byte {
	digest := sha256.Sum256([]byte(c.name))
	return digest[:]
}

// load takes the token from the copy on disk. A copy that is missing or unusable is as good as none.
func (c *tokenCache) load() {
	var saved savedSecret
	data, err := os.ReadFile(c.path)
	if err != nil || json.Unmarshal(data, &saved) != nil || !bytes.Equal(saved.NameDigest, c.nameDigest()) {
		return
	}
	c.token, c.saved, _ = c.open(saved.Secret)
}

func (c *tokenCache) save(secret identity.Secret) error {
	data, err := json.Marshal(savedSecret{c.nameDigest(), secret})
	if err != nil {
		return err
	}
	return durable.WriteFile(c.path, data)
}
