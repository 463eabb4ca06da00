package cursor

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// ErrDamaged is returned by Read, with the cursors that were whole, for a file that is not.
var ErrDamaged = fmt.Errorf("%s is %w", fileName, boltfile.ErrDamaged)

// record is a cursor as it is stored. Those of another spool, left in the directory, are ignored.
type record struct {
	Spool string `json:"spool"`
	Name  string `json:"name"`
	// Tx numbers the file's updates from 1. It is 0 in format 1, whose updates cannot be torn.
	Tx uint64 `json:"tx"`
	Cursor
}

// Read returns the cursors in a spool's directory, by name. It changes nothing, and works beside a
// running writer.
func Read(dir, spoolID string) (cursors map[string]Cursor, err error) {
	// A copy that was taken in the middle of a commit can look damaged.
	for range 3 {
		if cursors, err = readOnce(dir, spoolID); !errors.Is(err, ErrDamaged) {
			break
		}
	}
	return cursors, err
}

func readOnce(dir, spoolID string) (map[string]Cursor, error) {
	cursors := map[string]Cursor{}
	data, err := os.ReadFile(filepath.Join(dir, fileName))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return cursors, nil
	case errors.Is(err, syscall.EIO):
		return cursors, ErrDamaged
	case err != nil:
		return nil, err
	}
	records, err := walk(data)
	if err != nil && isTorn(data, err) {
		err = nil
	} else if err != nil {
		err = ErrDamaged
	}
	// The newest records are in the slots, to which the tree does not lead.
	_ = boltfile.Scan(bytes.NewReader(data), int64(len(data)), func(_ boltfile.Value, payload []byte) { // memory cannot fail
		if r := (record{}); json.Unmarshal(payload, &r) == nil && r.Tx > records[r.Name].Tx {
			records[r.Name] = r
		}
	})
	for name, r := range records {
		if r.Spool == spoolID {
			cursors[name] = r.Cursor
		}
	}
	return cursors, err
}

// walk returns the whole records of the file's newest tree, by name.
func walk(data []byte) (map[string]record, error) {
	records := map[string]record{}
	values, err := boltfile.Walk(bytes.NewReader(data), int64(len(data)))
	for _, value := range values {
		var r record
		if payload, ok := boltfile.Payload(data[value.Offset:][:value.Size]); ok && json.Unmarshal(payload, &r) == nil {
			records[r.Name] = r
		} else {
			err = errors.Join(err, ErrDamaged)
		}
	}
	return records, err
}

// isTorn reports whether walk's error is what a power cut can leave of a file whose writer updated
// the tree itself, as releases without slots did: both meta pages are whole, and so is the tree before.
func isTorn(data []byte, err error) bool {
	const page = boltfile.PageSize
	if errors.Is(err, boltfile.ErrMetaDamaged) || len(data) < 2*page {
		return false
	}
	for _, meta := range [][]byte{data[:page], data[page : 2*page]} {
		records, err := walk(bytes.Join([][]byte{meta, meta, data[2*page:]}, nil))
		for _, r := range records {
			if err == nil && r.Tx > 0 {
				return true
			}
		}
	}
	return false
}
