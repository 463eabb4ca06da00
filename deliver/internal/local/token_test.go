package local

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/identity"
)

var nodeKey = bytes.Repeat([]byte("k"), 32)

// fakeSecrets serves token, which may also be one of the faults below.
type fakeSecrets struct{ token string }

const away, hung, damaged = "(away)", "(hung)", "(damaged)"

func (*fakeSecrets) Key() ([]byte, error) { return nodeKey, nil }

func (f *fakeSecrets) FetchSecret(ctx context.Context, _ string) (identity.Secret, error) {
	block, _ := aes.NewCipher(nodeKey)
	gcm, _ := cipher.NewGCM(block)
	nonce := make([]byte, gcm.NonceSize())
	secret := identity.Secret{Nonce: nonce, Ciphertext: gcm.Seal(nil, nonce, []byte(f.token), nil)}
	switch f.token {
	case away:
		return identity.Secret{}, errors.New("away")
	case hung:
		<-ctx.Done()
		return identity.Secret{}, ctx.Err()
	case damaged:
		secret.Ciphertext[0]++
	}
	return secret, nil
}

func wantToken(t *testing.T, cache *tokenCache, want string) {
	t.Helper()
	if got, err := cache.get(t.Context()); got != want || (err != nil) != (want == "") {
		t.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

func TestTokenIsKeptForFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		secrets := &fakeSecrets{"first\n"}
		cache := &tokenCache{secrets: secrets}
		wantToken(t, cache, "first")
		secrets.token = "second"
		time.Sleep(5*time.Minute - time.Second)
		wantToken(t, cache, "first")
		time.Sleep(time.Second)
		wantToken(t, cache, "second")
	})
}

func TestStaleTokenOutlastsAnyFailure(t *testing.T) {
	for _, fault := range []string{away, hung, damaged, "two\nlines", ""} {
		synctest.Test(t, func(t *testing.T) {
			var logs bytes.Buffer
			secrets := &fakeSecrets{"first"}
			cache := &tokenCache{secrets: secrets, logger: slog.New(slog.NewTextHandler(&logs, nil))}
			wantToken(t, cache, "first")
			secrets.token = fault
			time.Sleep(24 * time.Hour)
			wantToken(t, cache, "first")
			wantToken(t, cache, "first")
			if strings.Count(logs.String(), "using stale cached credential") != 1 {
				t.Errorf("%q: log: %s", fault, &logs)
			}
			secrets.token = "second"
			time.Sleep(refreshPause)
			wantToken(t, cache, "second")
		})
	}
}

func TestSavedSecretIsEncryptedAndTiedToItsName(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	start := func(name, token string) *tokenCache {
		return &tokenCache{secrets: &fakeSecrets{token}, name: name, path: path, logger: slog.New(slog.DiscardHandler)}
	}
	wantToken(t, start("a", "plain-token"), "plain-token")
	if saved, err := os.ReadFile(path); err != nil || bytes.Contains(saved, []byte("plain-token")) {
		t.Fatalf("saved %q, %v", saved, err)
	}
	wantToken(t, start("a", away), "plain-token")
	wantToken(t, start("b", away), "")
}
