package identity

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/json"
	"errors"
	"fmt"
)

const nonceSize, tagSize = 12, 16

// Secret is a value encrypted for one node with AES-256-GCM.
type Secret struct {
	Nonce      []byte `json:"nonce"`
	Ciphertext []byte `json:"ciphertext"`
}

// ParseSecret reads either envelope: JSON with base64 fields, or the nonce and then the ciphertext.
// A wrong guess cannot give a wrong secret, since Open authenticates it.
func ParseSecret(body []byte) (Secret, error) {
	var secret Secret
	if json.Unmarshal(body, &secret) == nil {
		return secret, nil
	}
	if len(body) < nonceSize+tagSize {
		return Secret{}, fmt.Errorf("a response of %d bytes is not an encrypted secret", len(body))
	}
	return Secret{Nonce: body[:nonceSize], Ciphertext: body[nonceSize:]}, nil
}

// Open decrypts the secret.
func (s Secret) Open(key []byte) ([]byte, error) {
	if len(key) != keySize {
		return nil, fmt.Errorf("the node's key has %d bytes, not %d", len(key), keySize)
	}
	if len(s.Nonce) != nonceSize {
		return nil, fmt.Errorf("the nonce has %d bytes, not %d", len(s.Nonce), nonceSize)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	plain, err := gcm.Open(nil, s.Nonce, s.Ciphertext, nil)
	if err != nil {
		return nil, errors.New("the secret is damaged, or was not encrypted with this node's key")
	}
	return plain, nil
}
