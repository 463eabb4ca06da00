package boltfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func TestAFileThatIsTruncatedWhileOpenFailsAndBlocksNobody(t *testing.T) {
	path, nothing := filepath.Join(t.TempDir(), "file"), func(*bolt.Tx) error { return nil }
	f, err := Create(path, nothing)
	if err == nil {
		err = os.Truncate(path, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, transact := range []func(func(*bolt.Tx) error) error{f.View, f.Update, f.View} {
		if err := transact(nothing); !errors.Is(err, ErrDamaged) {
			t.Errorf("got %v", err)
		}
	}
	if err := f.Close(); err != nil {
		t.Error(err)
	}
}

func TestAFileThatIsCutAfterItsMetaPagesCanBeClosed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	fill := func(tx *bolt.Tx) error {
		_, err := tx.CreateBucketIfNotExists([]byte("bucket"))
		return err
	}
	f, err := Create(path, fill)
	if err == nil {
		err = os.Truncate(path, 2*PageSize)
	}
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(f.Update(fill), f.Close()); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}
