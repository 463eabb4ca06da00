package transport

import (
	"errors"
	"fmt"

	"github.com/auditfwd/auditfwd/config/credential"
)

// TokenFileRemedy is the remedy for a token that is refused.
const TokenFileRemedy = "put a valid token in token_file, readable by the forwarder's user; no restart is needed"

// Secret gives the one line that a file holds now, or else the last that it held. The line has no
// control character, so it cannot end a header.
type Secret func() (string, error)

// SecretFile returns the Secret in the file that a key names. With no path it gives "".
func SecretFile(key, path string) Secret {
	if path == "" {
		return func() (string, error) { return "", nil }
	}
	file := credential.NewToken(path)
	return func() (string, error) {
		value, err := file.Get()
		if err != nil {
			return "", fmt.Errorf("%s: %w", key, errors.Unwrap(err))
		}
		return value, nil
	}
}
