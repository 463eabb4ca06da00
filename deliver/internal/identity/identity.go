// Package identity reads the identity that plexd keeps for a node, and opens the secrets that the
// control plane encrypts for it.
package identity

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const keySize = 32

// Identity is a node's name and key.
type Identity struct {
	NodeID string
	// Key opens the node's secrets.
	Key    []byte
	Bearer string
	// Plexsphere is set for the form that a Plexsphere control plane issues: a UUID, and the key
	// in base64. In the older form the key's text is both the key and the bearer token.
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
	key, keyErr := base64.StdEncoding.DecodeString(keyText)
	uuid, uuidErr := hex.DecodeString(strings.ReplaceAll(nodeID, "-", ""))
	if keyErr != nil || len(key) != keySize || uuidErr != nil || len(uuid) != 16 {
		return Identity{NodeID: nodeID, Key: []byte(keyText), Bearer: keyText}
	}
	bearer := "nsk_auditfwd_" + base64.RawURLEncoding.EncodeToString(append(uuid, key...))
	return Identity{NodeID: nodeID, Key: key, Bearer: bearer, Plexsphere: true}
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
