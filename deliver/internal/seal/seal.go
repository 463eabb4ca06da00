// Package seal makes and opens the SEAL entry that ends a batch in an archive.
//
// The entry's raw is a Statement. The signature is over signingContext and the entry's whole line,
// as it is with an empty signature and no line end, so no byte of an archive is left unsigned.
// Everything in the line comes from the batch, and Ed25519 is deterministic, so a resent batch has
// the same seal.
package seal

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

const (
	version        = 1
	signingContext = "auditfwd seal v1\n"
	// signatureKey is how the last field of a Statement starts, once quoted in a line.
	signatureKey = `\"signature\":\"`

	// MarkSize is how many bytes of each line's hash a Statement lists.
	MarkSize = 4
)

// Hash is the SHA-256 of one line, without its newline.
type Hash = [sha256.Size]byte

// Statement is what a seal says of the lines before it.
type Statement struct {
	Version     int    `json:"version"`
	KeyID       string `json:"key_id"`
	NodeID      string `json:"node_id"`
	SpoolID     string `json:"spool_id"`
	Destination string `json:"destination"`
	// Origin is where this destination's first batch of this key and spool id began, which shows a
	// removed beginning.
	Origin uint64 `json:"origin_seq"`
	First  uint64 `json:"first_seq"`
	Last   uint64 `json:"last_seq"`
	Tag    string `json:"tag,omitempty"`
	// Follows is what the destination was sent before Origin, under an earlier key or spool id.
	Follows *Range `json:"follows,omitempty"`

	// Filtered is how many entries of the range the destination's filters left out.
	Filtered *uint64 `json:"filtered,omitempty"`

	Entries int `json:"entries"`
	// Digest proves the lines. Marks, the start of each one's hash, only help to say which differ.
	Digest    string `json:"sha256"`
	Marks     []byte `json:"marks"`
	Signature []byte `json:"signature"`
}

// Range is the sealed batches of one spool id, from the first to the last.
type Range struct {
	SpoolID string `json:"spool_id"`
	First   uint64 `json:"first_seq"`
	Last    uint64 `json:"last_seq"`
}

// Digest returns the SHA-256 of the hashes, in hex. Hashing in two steps lets a reader check a batch
// without knowing where it starts, and without keeping its text.
func Digest(lines []Hash) string {
	digest := sha256.New()
	for i := range lines {
		digest.Write(lines[i][:])
	}
	return hex.EncodeToString(digest.Sum(nil))
}

// sign puts the signature into a line that has an empty one.
func sign(key ed25519.PrivateKey, line []byte) []byte {
	signature := ed25519.Sign(key, slices.Concat([]byte(signingContext), line))
	at := bytes.LastIndex(line, []byte(signatureKey)) + len(signatureKey)
	return slices.Concat(line[:at], base64.StdEncoding.AppendEncode(nil, signature), line[at:])
}

// Open returns the statement of a SEAL line, given without its newline, if one of the keys signed it.
func Open(line []byte, keys []ed25519.PublicKey) (Statement, error) {
	var outer struct {
		Raw string `json:"raw"`
	}
	var s Statement
	if json.Unmarshal(line, &outer) != nil || json.Unmarshal([]byte(outer.Raw), &s) != nil {
		return Statement{}, errors.New("the seal cannot be read")
	}
	if s.Version > version {
		return Statement{}, fmt.Errorf("the seal claims version %d; if it is genuine, use a newer auditfwd", s.Version)
	}
	i := slices.IndexFunc(keys, func(key ed25519.PublicKey) bool { return KeyID(key) == s.KeyID })
	if i < 0 {
		return Statement{}, fmt.Errorf("the seal names the key %.16q, which was not given", s.KeyID)
	}
	before, after, found := bytes.Cut(line, base64.StdEncoding.AppendEncode([]byte(signatureKey), s.Signature))
	if !found || !ed25519.Verify(keys[i], slices.Concat([]byte(signingContext), before, []byte(signatureKey), after), s.Signature) {
		return Statement{}, errors.New("the seal's signature does not match")
	}
	if s.Entries < 1 || len(s.Marks) != MarkSize*s.Entries {
		return Statement{}, errors.New("the seal contradicts itself")
	}
	return s, nil
}
