package seal

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"path/filepath"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Sealer seals one destination's batches.
type Sealer struct {
	destination string
	env         wire.Env

	key        ed25519.PrivateKey // nil until first used
	keyID      string
	beginnings map[string]beginning
}

// For returns the destination's Sealer, or nil if it does not seal.
func For(cfg config.Destination, env wire.Env) *Sealer {
	if !cfg.Seal {
		return nil
	}
	return &Sealer{destination: cfg.Name, env: env}
}

// Line returns the SEAL entry for b, with its newline. A nil Sealer returns nothing.
func (s *Sealer) Line(b *wire.Batch) ([]byte, error) {
	if s == nil {
		return nil, nil
	}
	start, err := s.prepare(b)
	if err != nil {
		return nil, fmt.Errorf("seal: %w", err)
	}
	hashes, marks := make([]Hash, len(b.Items)), make([]byte, 0, MarkSize*len(b.Items))
	for i := range hashes {
		hashes[i] = sha256.Sum256(b.Line(i))
		marks = append(marks, hashes[i][:MarkSize]...)
	}
	text, err := json.Marshal(Statement{
		Version: version, KeyID: s.keyID,
		NodeID: b.NodeID, SpoolID: b.SpoolID, Destination: s.destination,
		Origin: start.Origin, First: b.First, Last: b.Last, Tag: b.Tag, Follows: start.Follows,
		Filtered: filtered(b), Entries: len(hashes), Digest: Digest(hashes), Marks: marks, Signature: []byte{},
	})
	if err != nil {
		return nil, fmt.Errorf("seal: %w", err)
	}
	// A seal belongs to no one run: the next run must be able to make the same bytes.
	e := entry.Self{Hostname: b.NodeID, PID: -1}.Entry(entry.TypeSeal, text, b.Time)
	origin := schema.Origin{SpoolID: b.SpoolID, NodeID: b.NodeID, OwnID: b.Key() + ":seal-" + s.destination}
	return append(sign(s.key, schema.Append(nil, b.Schema, &e, origin)), '\n'), nil
}

// filtered counts what b's range has left out. It returns nil for a batch that a release without that
// count may have sealed already, so that its seal stays the same. Such entries have no run.
func filtered(b *wire.Batch) *uint64 {
	if b.Items[0].RunID == "" {
		return nil
	}
	accounted := b.Elsewhere
	for _, item := range b.Items {
		if item.Seq != 0 {
			accounted++
		}
	}
	size := b.Last + 1 - b.First
	return new(size - min(size, accounted))
}

// prepare has the key and the beginning of b's stream on disk before the first seal that states them.
func (s *Sealer) prepare(b *wire.Batch) (start beginning, err error) {
	if s.key == nil {
		if s.key, err = loadKey(s.env.Dir, s.env.Logger); err != nil {
			return start, err
		}
		s.keyID = KeyID(s.key.Public().(ed25519.PublicKey))
	}
	stream := b.SpoolID + ":" + s.keyID
	if _, known := s.beginnings[stream]; !known {
		if s.beginnings, err = begin(filepath.Join(s.env.Dir, "seal-"+s.destination+".origin"), stream, b); err != nil {
			return start, err
		}
	}
	return s.beginnings[stream], nil
}
