package transport

import (
	"context"
	"encoding/base64"
	"errors"
	"net/url"
	"strings"
	"unicode"
)

const (
	// maxText bounds what a server can put into a log line or a status.
	maxText = 300
	// Hiding text shorter than minSecret would cut holes in ordinary words, and so give it away.
	minSecret = 4
)

// ParseURL is url.Parse with an error that does not repeat the URL, which may hold a password.
func ParseURL(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" {
		return nil, errors.New("invalid URL")
	}
	return u, nil
}

// Display returns u without its user, password and query.
func Display(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path, RawPath: u.RawPath}).String()
}

// Clean makes a peer's text fit for a log: one short printable line without the given secrets.
func Clean(text string, secrets ...string) string {
	var pairs []string
	for _, secret := range secrets {
		if len(secret) >= minSecret {
			// A server that quotes a request may have escaped it for JSON or for a URL.
			for _, form := range []string{secret, strings.ReplaceAll(secret, "/", `\/`), url.QueryEscape(secret)} {
				pairs = append(pairs, form, "[redacted]")
			}
		}
	}
	text = strings.NewReplacer(pairs...).Replace(text)
	text = strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " ")
	if len(text) > maxText {
		text = text[:maxText] + "…"
	}
	return strings.ToValidUTF8(text, "")
}

// CleanError is err with its text cleaned. The cause stays visible to errors.Is and errors.As.
func CleanError(err error, secrets ...string) error {
	if outer, ok := errors.AsType[*url.Error](err); ok {
		err = outer.Err
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return &cleanedError{"timeout: no answer in time", err}
	}
	return &cleanedError{Clean(err.Error(), secrets...), err}
}

type cleanedError struct {
	text  string
	cause error
}

func (e *cleanedError) Error() string { return e.text }
func (e *cleanedError) Unwrap() error { return e.cause }

// secrets lists what a server could quote back from the request.
func (r *Request) secrets() []string {
	secrets := []string{r.Token, r.URL.RawQuery}
	if user := r.URL.User; user != nil {
		password, _ := user.Password()
		secrets = append(secrets, base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)), password)
	}
	for _, values := range r.URL.Query() {
		for _, value := range values {
			if len(value) >= 8 { // shorter ones are settings, and would match ordinary words
				secrets = append(secrets, value)
			}
		}
	}
	return secrets
}
