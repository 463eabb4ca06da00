package seal

import (
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/durable"
)

const keyFile = "seal.key"

// KeyID is a short name for a key.
func KeyID(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:8])
}

// ParseKeys reads the public keys in PEM text.
func ParseKeys(text []byte) ([]ed25519.PublicKey, error) {
	var keys []ed25519.PublicKey
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		key, ok := parsed.(ed25519.PublicKey)
		if !ok {
			return nil, fmt.Errorf("a PEM block of type %q is not an Ed25519 public key", block.Type)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, errors.New("there is no PEM public key")
	}
	return keys, nil
}

// keyFiles is held while a key is read or made, since all destinations share one.
var keyFiles sync.Mutex

// loadKey returns the key in dir, which it makes if there is none, and sees that seal.pub has it.
func loadKey(dir string, logger *slog.Logger) (ed25519.PrivateKey, error) {
	if dir == "" {
		return nil, errors.New("there is no spool directory to keep the key in")
	}
	keyFiles.Lock()
	defer keyFiles.Unlock()
	path := filepath.Join(dir, keyFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		text, err = makeKey(path)
	}
	if err != nil {
		return nil, err
	}
	key, err := parsePrivateKey(path, text)
	if err != nil {
		return nil, err
	}
	if err := publish(filepath.Join(dir, "seal.pub"), key.Public().(ed25519.PublicKey), logger); err != nil {
		return nil, err
	}
	return key, nil
}

func parsePrivateKey(path string, text []byte) (ed25519.PrivateKey, error) {
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is not an Ed25519 private key in PEM; restore it, or remove it to have a new one made", path)
}

// Check reports on the key, without which no batch leaves, and makes none. A nil Sealer has no findings.
func (s *Sealer) Check() []config.Finding {
	if s == nil {
		return nil
	}
	finding, path := config.Finding{Check: "seal", OK: true}, filepath.Join(s.env.Dir, keyFile)
	var key ed25519.PrivateKey
	text, err := os.ReadFile(path)
	if err == nil {
		key, err = parsePrivateKey(path, text)
	}
	switch {
	case err == nil:
		finding.Detail = "the key is " + KeyID(key.Public().(ed25519.PublicKey))
	case errors.Is(err, fs.ErrNotExist):
		finding.Detail = "the first batch will make a key"
	default:
		finding = config.Finding{Check: "seal", Detail: err.Error(), Remedy: "give the forwarder's user a key that it can read"}
	}
	return []config.Finding{finding}
}

func makeKey(path string) ([]byte, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	return text, durable.WriteFile(path, text)
}

// publish adds key to the file at path. Earlier keys stay, since older archives need them.
func publish(path string, key ed25519.PublicKey, logger *slog.Logger) error {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	known, err := ParseKeys(text)
	if slices.ContainsFunc(known, func(k ed25519.PublicKey) bool { return k.Equal(key) }) {
		return nil
	}
	if err != nil {
		text = nil
	} else if text[len(text)-1] != '\n' {
		text = append(text, '\n')
	}
	der, err := x509.MarshalPKIXPublicKey(key)
	if err != nil {
		return err
	}
	if err := durable.WriteFile(path, append(text, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})...)); err != nil {
		return err
	}
	logger.Info("sealing with a new key; keep a copy of its public half off this node", "path", path, "key_id", KeyID(key))
	return nil
}
