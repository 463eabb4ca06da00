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

// plexdError is one of plexd's validation errors. Its text must stay exact, and names Go fields, so
// Load adds a remedy in terms of the file's keys.
type plexdError struct{ text, remedy string }

func (e *plexdError) Error() string { return errorPrefix + e.text }

func plexdErrorf(key, text, remedy string, args ...any) error {
	return &KeyError{Key: key, Err: &plexdError{text: text, remedy: fmt.Sprintf(remedy, args...)}}
}
