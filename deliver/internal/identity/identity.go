// Package identity reads the identity that plexd keeps for a node, and opens the secrets that the
// control plane encrypts for it.
package identity

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/auditfwd/auditfwd/config"
)

const keySize = 32

// Identity is a node's name and key.
type Identity struct {
	NodeID string
	// Key opens the node's secrets.
	Key []byte
	// Bare and Envelope are the two forms of the bearer token: the key's text, which plexd's first
	// control plane takes, and the node's UUID with its key, which Plexsphere takes. Envelope is
	// empty if the identity has no UUID, or no key of 32 bytes.
	Bare, Envelope string
	// Plexsphere is set for the form that only a Plexsphere control plane issues: a UUID, and the
	// key in base64. Either control plane may have issued a UUID and a key of 32 characters.
	Plexsphere bool
}

// Load reads the identity in dir. Nothing is cached: plexd may register late, and rotates the key.
func Load(dir string) (Identity, error) {
	nodeID, err := NodeID(dir)
	if err != nil {
		return Identity{}, err
	}
	path := filepath.Join(dir, "node_secret_key")
	data, err := os.ReadFile(path)
	if err != nil {
		return Identity{}, missing(err)
	}
	text := strings.TrimSpace(string(data))
	if text == "" || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return Identity{}, fmt.Errorf("%s does not hold a key: it must be one word of printable ASCII", path)
	}
	return parse(nodeID, text), nil
}

func parse(nodeID, keyText string) Identity {
	id := Identity{NodeID: nodeID, Key: []byte(keyText), Bare: keyText}
	uuid, err := hex.DecodeString(strings.ReplaceAll(nodeID, "-", ""))
	if err != nil || len(uuid) != 16 {
		return id
	}
	if key, err := base64.StdEncoding.DecodeString(keyText); err == nil && len(key) == keySize {
		id.Key, id.Plexsphere = key, true
	}
	if len(id.Key) == keySize {
		id.Envelope = "nsk_auditfwd_" + base64.RawURLEncoding.EncodeToString(append(uuid, id.Key...))
	}
	return id
}

// Bearer returns the token in the form that the control plane of a schema takes. For a schema that
// is neither's own, the identity's form decides.
func (id Identity) Bearer(schema config.Schema) string {
	if schema == config.SchemaPlexsphere || schema != config.SchemaPlexd && id.Plexsphere {
		return cmp.Or(id.Envelope, id.Bare)
	}
	return id.Bare
}

// NodeID reads only the node's name from dir.
func NodeID(dir string) (string, error) {
	path := filepath.Join(dir, "identity.json")
	data, err := os.ReadFile(path)
	if err != nil {
		return "", missing(err)
	}
	var file struct {
		NodeID string `json:"node_id"`
	}
	if json.Unmarshal(data, &file) != nil || file.NodeID == "" {
		return "", fmt.Errorf("%s is not a JSON object with a node_id", path)
	}
	return file.NodeID, nil
}

func missing(err error) error { return fmt.Errorf("waiting for the node's identity: %w", err) }
