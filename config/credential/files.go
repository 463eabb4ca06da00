// Package credential reads tokens and TLS material from files, and again when they change.
//
// A rotation is rarely atomic: a key may be new while its certificate is still old. So once a value
// has been read, files that are missing or do not make sense leave it in force.
package credential

import (
	"bytes"
	"os"
	"slices"
	"sync"
)

// reloader keeps the last good value made from some files.
//
// It compares their contents, not their times: a file can be rewritten within one tick of the file
// system's clock, and these files are small beside the request or handshake that needs them.
type reloader[T any] struct {
	mu       sync.Mutex
	contents [][]byte // that build was last given
	value    T
	good     bool
	fault    error // why contents gave no value
}

// get returns the value for the files' present contents, or else the last good one. An empty path
// has nil contents. It fails only if there has never been a good value.
func (r *reloader[T]) get(paths []string, build func(contents [][]byte) (T, error)) (T, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	contents, err := readAll(paths)
	if err != nil {
		r.contents, r.fault = nil, err
	} else if !slices.EqualFunc(contents, r.contents, bytes.Equal) {
		r.contents = contents
		var value T
		if value, r.fault = build(contents); r.fault == nil {
			r.value, r.good = value, true
		}
	}
	if r.good {
		return r.value, nil
	}
	return r.value, r.fault
}

func (r *reloader[T]) stale() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.fault
}

func readAll(paths []string) ([][]byte, error) {
	contents := make([][]byte, len(paths))
	for i, path := range paths {
		if path == "" {
			continue
		}
		var err error
		if contents[i], err = os.ReadFile(path); err != nil {
			return nil, err
		}
	}
	return contents, nil
}
