package config

import "fmt"

// KeyError is a fault in the value of one key. Its text is Err's alone, so that plexd's messages
// stay exact; Load adds the file, the line and the key.
type KeyError struct {
	// Key is the key's path in a file, such as "audit_fwd.batch_size" or "source[1].path".
	// Indexes count from 0.
	Key string
	Err error
}

func (e *KeyError) Error() string { return e.Err.Error() }

func (e *KeyError) Unwrap() error { return e.Err }

func keyErrorf(key, format string, args ...any) error {
	return &KeyError{Key: key, Err: fmt.Errorf(format, args...)}
}
