package seal

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/durable"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Sealer seals one destination's batches.
type Sealer struct {
	destination string
	env         wire.Env

	key     ed25519.PrivateKey // nil until first used
	keyID   string
	origins map[string]uint64 // by stream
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
	if err := s.prepare(b); err != nil {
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
		Origin: s.origins[s.stream(b)], First: b.First, Last: b.Last, Tag: b.Tag,
		Entries: len(hashes), Digest: Digest(hashes), Marks: marks, Signature: []byte{},
	})
	if err != nil {
		return nil, fmt.Errorf("seal: %w", err)
	}
	// A seal belongs to no one run: the next run must be able to make the same bytes.
	e := entry.Self{Hostname: b.NodeID, PID: -1}.Entry(entry.TypeSeal, text, b.Time)
	origin := schema.Origin{SpoolID: b.SpoolID, NodeID: b.NodeID, OwnID: b.Key() + ":seal-" + s.destination}
	return append(sign(s.key, schema.Append(nil, b.Schema, &e, origin)), '\n'), nil
}

// stream names the batches that a reader joins up. A new key starts a new one.
func (s *Sealer) stream(b *wire.Batch) string { return b.SpoolID + ":" + s.keyID }

// prepare has the key and the origin on disk before the first seal that depends on them.
func (s *Sealer) prepare(b *wire.Batch) (err error) {
	if s.key == nil {
		if s.key, err = loadKey(s.env.Dir, s.env.Logger); err != nil {
			return err
		}
		s.keyID = KeyID(s.key.Public().(ed25519.PublicKey))
	}
	if _, known := s.origins[s.stream(b)]; known {
		return nil
	}
	path, origins := filepath.Join(s.env.Dir, "seal-"+s.destination+".origin"), map[string]uint64{}
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// A reader takes the lowest origin that it meets, so a damaged file may simply start again.
	if json.Unmarshal(data, &origins) != nil || origins == nil {
		origins = map[string]uint64{}
	}
	if _, known := origins[s.stream(b)]; !known {
		origins[s.stream(b)] = b.First
		if data, err = json.Marshal(origins); err != nil {
			return err
		}
		if err := durable.WriteFile(path, data); err != nil {
			return err
		}
	}
	s.origins = origins
	return nil
}
