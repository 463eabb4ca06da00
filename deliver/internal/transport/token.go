package transport

import "github.com/auditfwd/auditfwd/config/credential"

// TokenFileRemedy is the remedy for a token that cannot be read or is refused.
const TokenFileRemedy = "put a valid token in token_file, readable by the forwarder's user; no restart is needed"

// TokenFile returns a function that gives what the file holds now. With no path it gives "".
func TokenFile(path string) func() (string, error) {
	if path == "" {
		return func() (string, error) { return "", nil }
	}
	return credential.NewToken(path).Get
}
