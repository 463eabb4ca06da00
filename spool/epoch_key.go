package spool

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/chain"
)

const (
	kindKey = 'K'
	// keyRetry is the time between attempts to write a key that the disk did not take.
	keyRetry = 5 * time.Second
)

// keyNames are two copies of the key. Each is overwritten in place, which erases the old key where a
// rename would leave it in free blocks, and works on a full disk. A crash can tear only one.
var keyNames = [...]string{"epoch-a.key", "epoch-b.key"}

// keyFiles is the key of the open epoch, and what is known of its files.
type keyFiles struct {
	key *chain.Key // nil in a spool that was never sealed
	// used is a sequence number that was committed before the key was saved.
	used  uint64
	whole [len(keyNames)]bool
	// retryAt is zero while both files have the key.
	retryAt time.Time
}

// readKey takes the later of the two copies. Those of another spool count as absent.
func (s *Spool) readKey() (keys keyFiles, err error) {
	for i, name := range keyNames {
		data, err := os.ReadFile(s.path(name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.EIO) {
			return keys, err
		}
		if payload, ok := boltfile.Payload(data); ok && hasTag(payload, kindKey, s.id) && len(payload) > tagSize+8 {
			key, err := chain.ParseKey(payload[tagSize+8:])
			if keys.whole[i] = err == nil; err == nil && (keys.key == nil || key.Epoch() > keys.key.Epoch()) {
				keys.key, keys.used = key, le.Uint64(payload[tagSize:])
			}
		}
		clear(data)
	}
	return keys, nil
}

// FirstKey returns the public key by which the spool's checkpoints are checked, or nil if it has none.
func (s *Spool) FirstKey() (ed25519.PublicKey, error) {
	keys, err := s.readKey()
	if keys.key == nil {
		return nil, err
	}
	return keys.key.First(), err
}

// resumeKey makes a key if sealing needs one. It also finishes a change of key that a crash cut short,
// whether or not this run seals.
func (s *Spool) resumeKey() {
	e := &s.state.Epoch
	switch key := s.keys.key; {
	case key == nil && s.opts.Sealing == nil:
		return
	case key == nil:
		var seed [ed25519.SeedSize]byte
		_, _ = rand.Read(seed[:])
		s.keys.key = chain.NewKey(seed)
		clear(seed[:])
		const advice = `keep what "auditfwd spool key" prints off this node`
		if id := chain.KeyID(s.keys.key.First()); e.KeyID == "" {
			s.opts.Logger.Info("sealing the spool with a new key; "+advice, "key_id", id)
		} else {
			s.opts.Logger.Error("the spool's key is gone, so sealing goes on with a new one; "+advice, "key_id", id, "old_key_id", e.KeyID)
		}
	case e.KeyID == chain.KeyID(key.First()):
		key.Advance(e.Number)
	}
	s.saveKey(time.Now())
}

func (s *Spool) saveKeyIfDue(now time.Time) (again time.Time) {
	if at := s.keys.retryAt; !at.IsZero() && !now.Before(at) {
		s.saveKey(now)
	}
	return s.keys.retryAt
}

// saveKey overwrites both files. Collecting goes on if it cannot, but a new key signs nothing until it is on disk.
func (s *Spool) saveKey(now time.Time) {
	keys := &s.keys
	secret := keys.key.Bytes()
	frame := boltfile.Frame(le.AppendUint64(tag(kindKey, s.id), s.Info().Next-1), secret)
	defer clear(secret)
	defer clear(frame)
	order := []int{0, 1}
	if !keys.whole[1] {
		slices.Reverse(order) // the only whole copy goes last
	}
	var failure error
	for _, i := range order {
		err := overwriteKey(s.path(keyNames[i]), frame)
		if err == nil && !keys.whole[i] {
			err = boltfile.Sync(s.dir)
		}
		keys.whole[i], failure = err == nil, cmp.Or(failure, err)
	}
	s.mu.Lock()
	s.keySaved = s.keySaved || slices.Contains(keys.whole[:], true)
	s.mu.Unlock()
	if failure == nil {
		keys.retryAt = time.Time{}
		return
	}
	if keys.retryAt.IsZero() {
		s.opts.Logger.Error("the spool's key cannot be written; until it can, an older one may stay on disk", "error", failure)
	}
	keys.retryAt = now.Add(keyRetry)
}

func overwriteKey(path string, frame []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(frame, 0); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}
