// Package boltfile holds the rules that the spool and the cursors share for using bbolt safely.
// It serves those two packages and is not meant for embedders.
//
// bbolt trusts its pages: a damaged one can panic, fault or loop, even within Open. So bbolt only
// ever opens a file that this process has just created. Files of earlier runs, and files that
// another process is writing, are read by Walk, which takes no lock, maps nothing and checks every
// step. Every value is a frame with a checksum, so Scan can find it when the tree is gone.
package boltfile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"

	bolt "go.etcd.io/bbolt"
)

const (
	// PageSize is fixed, so that a spool can move between architectures.
	PageSize = 4096
	// TempSuffix marks a file whose creation did not finish. Nothing in it was ever acknowledged.
	TempSuffix = ".tmp"
	// mapSize is address space only. It spares a growing file the remapping that waits for readers.
	mapSize = 64 << 20
)

// File is a bbolt file that this process created.
type File struct {
	db *bolt.DB
	// wedged means that bbolt may hold its locks for ever: it does if it faults while it begins a
	// transaction or undoes a write, as in a file that someone has truncated. beginning guards it.
	wedged    bool
	beginning sync.Mutex
}

// Create makes path, or replaces it, with the content of one transaction. A power cut leaves
// either the old state or the whole new file.
func Create(path string, fill func(*bolt.Tx) error) (_ *File, err error) {
	temp := path + TempSuffix
	_ = os.Remove(temp)
	defer func() {
		if err != nil {
			_ = os.Remove(temp)
		}
	}()
	// NoGrowSync lets the file grow by its writes alone, so that its size is what it holds. The
	// commit's fdatasync covers the new size.
	db, err := bolt.Open(temp, 0o600, &bolt.Options{PageSize: PageSize, InitialMmapSize: mapSize, NoGrowSync: true})
	if err != nil {
		return nil, fmt.Errorf("create %s: %w", path, err)
	}
	f := &File{db: db}
	if err = f.Update(fill); err == nil {
		err = os.Rename(temp, path)
	}
	if err == nil {
		err = Sync(filepath.Dir(path))
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Update runs one fsynced transaction. After an error it is unknown what the file holds, and it
// must not be updated again.
func (f *File) Update(change func(*bolt.Tx) error) error { return f.transact(f.db.Update, change) }

// View runs a read transaction.
func (f *File) View(read func(*bolt.Tx) error) error { return f.transact(f.db.View, read) }

func (f *File) transact(run func(func(*bolt.Tx) error) error, body func(*bolt.Tx) error) (err error) {
	f.beginning.Lock()
	begun, reading := false, false
	defer func() {
		if begun {
			f.beginning.Lock()
		}
		f.wedged = f.wedged || !reading && errors.Is(err, ErrDamaged)
		f.beginning.Unlock()
	}()
	if f.wedged {
		return fmt.Errorf("%w: it was changed while open", ErrDamaged)
	}
	defer recoverDamage(debug.SetPanicOnFault(true), &err)
	return run(func(tx *bolt.Tx) error {
		begun, reading = true, !tx.Writable()
		f.beginning.Unlock()
		return body(tx)
	})
}

// recoverDamage turns what bbolt does on meeting a bad page into an error.
func recoverDamage(panicOnFault bool, err *error) {
	debug.SetPanicOnFault(panicOnFault)
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%w: %v", ErrDamaged, cause)
	}
}

// Close waits for transactions to end, and closes the file. One that bbolt cannot close is left open.
func (f *File) Close() error {
	f.beginning.Lock()
	defer f.beginning.Unlock()
	if f.wedged {
		return nil
	}
	return f.db.Close()
}

// Sync makes a file, or the names in a directory, durable.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
