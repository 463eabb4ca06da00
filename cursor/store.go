package cursor

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

const fileName = "cursors.db"

var bucketName = []byte("cursors")

// Highest returns the last sequence number that any of the cursors has seen.
func Highest(cursors map[string]Cursor) (highest uint64) {
	for _, c := range cursors {
		highest = max(highest, c.highest())
	}
	return highest
}

// Store writes the cursors of the process that holds the spool. It is safe for concurrent use.
type Store struct {
	dir, spoolID  string
	rejectedLimit int64
	rejectedBytes atomic.Int64
	fileBytes     atomic.Int64

	rejecting sync.Mutex // apart from mu, so that other destinations' cursors do not wait for it

	// mu is held across writes to the disk.
	mu    sync.Mutex
	file  *os.File // nil before the first write, and after a failed one
	slots map[string]*slots
	tx    uint64 // the number of file's last update
	// Changing cursors takes both locks and reading them either, so that All works on a hung disk.
	cursorsMu sync.Mutex
	cursors   map[string]Cursor
}

// NewStore returns a store that starts with the given cursors. maxSize is the spool's, or 0.
func NewStore(dir, spoolID string, cursors map[string]Cursor, maxSize int64) *Store {
	s := &Store{dir: dir, spoolID: spoolID, cursors: maps.Clone(cursors), rejectedLimit: maxRejectedBytes}
	if maxSize > 0 {
		s.rejectedLimit = min(maxSize/8, maxRejectedBytes)
	}
	s.trimRejected(0)
	s.measure()
	return s
}

// All returns the cursors by name.
func (s *Store) All() map[string]Cursor {
	s.cursorsMu.Lock()
	defer s.cursorsMu.Unlock()
	return maps.Clone(s.cursors)
}

// Save makes the given cursors durable. After an error they are still remembered, and go to disk
// with the next write that works. The store keeps what they point to, which must not change afterwards.
func (s *Store) Save(cursors map[string]Cursor) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cursorsMu.Lock()
	maps.Copy(s.cursors, cursors)
	s.cursorsMu.Unlock()
	if s.file == nil || s.updateLocked(cursors) != nil {
		return s.createLocked(withSlots)
	}
	return nil
}

func (s *Store) updateLocked(cursors map[string]Cursor) error {
	s.tx++
	for name, c := range cursors {
		frame, err := s.frame(name, c)
		if err != nil {
			return err
		}
		if err := s.slots[name].write(s.file, frame); err != nil {
			return err
		}
	}
	return unix.Fdatasync(int(s.file.Fd()))
}

// Forget removes a cursor and its rejected entries.
func (s *Store) Forget(name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cursorsMu.Lock()
	delete(s.cursors, name)
	s.cursorsMu.Unlock()
	if err := s.createLocked(withSlots); err != nil {
		return err
	}
	files, err := ListRejected(s.dir, name)
	for _, file := range files {
		err = errors.Join(err, s.RemoveRejected(file))
	}
	return err
}

// Bytes is the size of the store's files.
func (s *Store) Bytes() int64 { return s.fileBytes.Load() + s.rejectedBytes.Load() }

// Close closes the file. Every Save has already been synced.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file != nil {
		_ = s.createLocked(!withSlots) // only so that damage from now on cannot pass for a torn update
	}
	s.closeLocked()
}

const withSlots = true

// createLocked replaces the file with one whose tree has every cursor.
func (s *Store) createLocked(addSlots bool) error {
	defer s.measure()
	s.closeLocked()
	s.tx = 1
	path := filepath.Join(s.dir, fileName)
	sizes := map[string]int{}
	tree, err := boltfile.Create(path, func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucket(bucketName)
		if err != nil {
			return err
		}
		for name, c := range s.cursors {
			frame, err := s.frame(name, c)
			if err != nil {
				return err
			}
			if err := bucket.Put([]byte(name), frame); err != nil {
				return err
			}
			sizes[name] = len(frame)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := tree.Close(); err != nil || !addSlots {
		return err
	}
	// The cursors are saved either way. Without slots, the next Save replaces the file again.
	s.file, s.slots = appendSlots(path, sizes)
	return nil
}

func (s *Store) closeLocked() {
	if s.file != nil {
		_ = s.file.Close()
		s.file = nil
	}
}

func (s *Store) measure() {
	if info, err := os.Stat(filepath.Join(s.dir, fileName)); err == nil {
		s.fileBytes.Store(info.Size())
	}
}

func (s *Store) frame(name string, c Cursor) ([]byte, error) {
	text, err := json.Marshal(record{Spool: s.spoolID, Name: name, Tx: s.tx, Cursor: c})
	return boltfile.Frame(text), err
}
