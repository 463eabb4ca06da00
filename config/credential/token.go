package credential

import (
	"fmt"
	"strings"
)

// Token is a bearer token in a file. It is safe for concurrent use.
type Token struct {
	path  string
	state reloader[string]
}

// NewToken returns the token in the file at path, which it does not open yet.
func NewToken(path string) *Token { return &Token{path: path} }

// Get returns the file's text without the white space around it. No error quotes the file.
func (t *Token) Get() (string, error) {
	token, err := t.state.get([]string{t.path}, func(contents [][]byte) (string, error) {
		token := strings.TrimSpace(strings.TrimPrefix(string(contents[0]), "\uFEFF"))
		if token == "" {
			return "", fmt.Errorf("%s is empty: write the token in it", t.path)
		}
		if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r == 0x7f }) {
			return "", fmt.Errorf("%s has several lines or a control character: it must hold the token alone", t.path)
		}
		return token, nil
	})
	if err != nil {
		return "", fmt.Errorf("token_file: %w", err)
	}
	return token, nil
}

// Stale returns why the last Get could not use the file as it then was, or nil.
func (t *Token) Stale() error { return t.state.stale() }
