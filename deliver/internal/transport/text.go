package transport

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/auditfwd/auditfwd/config"
)

const (
	// maxText bounds what a server can put into a log line or a status.
	maxText = 300
	// maxSearched bounds the work of making those few bytes from a long text.
	maxSearched = 16 << 10
	// Hiding text shorter than minSecret would cut holes in ordinary words, and so give it away.
	minSecret = 4
)

var (
	// word is a stretch of a secret that is too long to be in a text by chance.
	word        = regexp.MustCompile(`[A-Za-z0-9]{8,}`)
	punctuation = regexp.MustCompile(`[^A-Za-z0-9]`)
)

// escapedPunctuation matches a character as it is, or as JSON, HTML or a URL would have it.
const escapedPunctuation = `(?:\\?[^a-z0-9]|\\u[0-9a-f]{4}|&#?\w+;|(?:%(?:25)?[0-9a-f]{2})+)`

// hiding returns a pattern for the secrets, however a server that quotes them has escaped them, and
// for what is left of one that it cut. It is nil if there are none.
func hiding(secrets []string) *regexp.Regexp {
	var forms []string
	for _, secret := range secrets {
		if len(secret) >= minSecret {
			forms = append(forms, punctuation.ReplaceAllLiteralString(secret, escapedPunctuation))
			forms = append(forms, word.FindAllString(secret, -1)...)
		}
	}
	if forms == nil {
		return nil
	}
	pattern, err := regexp.Compile("(?i)" + strings.Join(forms, "|"))
	if err != nil {
		return regexp.MustCompile(`(?s).+`) // a secret too large to look for
	}
	pattern.Longest() // a secret that begins with another leaves no end showing
	return pattern
}

// Clean makes a peer's text fit for a log: one short printable line without the given secrets.
func Clean(text string, secrets ...string) string { return clean(text, hiding(secrets)) }

func clean(text string, secrets *regexp.Regexp) string {
	if text = text[:min(len(text), maxSearched)]; secrets != nil {
		text = secrets.ReplaceAllLiteralString(text, "[redacted]")
	}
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
		return &cleanedError{"timeout: no response in time", err}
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
	secrets := slices.Concat([]string{r.Token}, userSecrets(r.user), urlSecrets(&r.configured))
	if r.proxy != nil {
		secrets = append(secrets, userSecrets(r.proxy.User)...)
	}
	for name := range r.extra {
		if name == "Content-Type" || name == "Host" || name == "User-Agent" {
			continue // no secret, and an error about one needs to show it
		}
		value := r.extra.Get(name)
		// Its last word is the secret in "Bearer abc".
		secrets = append(secrets, value, value[strings.LastIndexByte(value, ' ')+1:])
	}
	return secrets
}

func userSecrets(user *url.Userinfo) []string {
	if user == nil {
		return nil
	}
	password, _ := user.Password()
	return []string{basicCredentials(user), cmp.Or(password, user.Username())} // a name alone is a token
}

func basicCredentials(user *url.Userinfo) string {
	password, _ := user.Password()
	return base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
}

// urlSecrets lists the parts of a URL that Display leaves out, as they are sent and as they are meant.
func urlSecrets(u *url.URL) []string {
	var secrets []string
	for segment := range strings.SplitSeq(u.EscapedPath(), "/") {
		if config.RedactPath(segment) != segment {
			meant, _ := url.PathUnescape(segment)
			secrets = append(secrets, segment, meant)
		}
	}
	for pair := range strings.SplitSeq(u.RawQuery, "&") {
		value := pair[strings.IndexByte(pair, '=')+1:]
		if value != "true" && value != "false" {
			meant, _ := url.QueryUnescape(value)
			secrets = append(secrets, value, meant)
		}
	}
	return secrets
}
