package transport

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const defaultMaxAnswer = 64 << 10

// Request is one HTTP request. An Endpoint makes it, and the sender may change any field.
type Request struct {
	Method string
	// URL is the request's own copy. What a sender adds to its path goes through Join, after any other change.
	URL *url.URL
	// Token, if any, follows AuthScheme in the Authorization header. The scheme starts as "Bearer".
	AuthScheme, Token string
	// Header is the protocol's. It prevails over the configured headers, but for Content-Type.
	Header http.Header
	// Body is announced as gzip or zstd if it is.
	Body []byte
	// MaxAnswer is how much of the answer's body to read; 0 is 64 KiB.
	MaxAnswer int64

	configured url.URL       // the URL as it was given, which may hold a secret anywhere
	joined     string        // the end of the escaped path, which is the sender's and so no secret
	user       *url.Userinfo // for basic authentication
	extra      http.Header   // the configured headers
	proxy      *url.URL
}

// Join adds to the path. Each segment stays one, whatever it holds.
func (r *Request) Join(segments ...string) *Request {
	r.URL.Path, r.URL.RawPath = strings.TrimRight(r.URL.Path, "/"), strings.TrimRight(r.URL.EscapedPath(), "/")
	for _, segment := range segments {
		escaped := "/" + url.PathEscape(segment)
		r.URL.Path += "/" + segment
		r.URL.RawPath += escaped
		r.joined += escaped
	}
	return r
}

// WithBody sets the body and its type.
func (r *Request) WithBody(contentType string, body []byte) *Request {
	r.Header.Set("Content-Type", contentType)
	r.Body = body
	return r
}

// WithBatch is WithBody for a packed batch, which it names so that a receiver can tell a resend.
func (r *Request) WithBatch(contentType string, b *wire.Batch) *Request {
	r.Header.Set("Idempotency-Key", b.Key())
	return r.WithBody(contentType, pack.Body(b))
}

// String names the request without its secrets.
func (r *Request) String() string { return r.Method + " " + r.where() }

func (r *Request) where() string {
	given := strings.TrimSuffix(r.URL.EscapedPath(), r.joined)
	return r.URL.Scheme + "://" + r.URL.Host + config.RedactPath(given) + r.joined
}

// Display returns u without its user, password and query, and what in its path could be a token.
func Display(u *url.URL) string { return (&Request{URL: u}).where() }

// Do sends r once. Its error is for a request that got no answer, and is a *wire.Failure if the
// request certainly did not arrive.
func (c *Client) Do(ctx context.Context, r *Request) (answer *Answer, err error) {
	err = c.Stream(ctx, r, func(start *Answer, _ io.Reader) error {
		answer = start
		return nil
	})
	return answer, err
}

// Stream is Do for an answer of any length. It gives read the Answer, which holds as much as MaxAnswer
// lets it, and the whole body as it arrives.
func (c *Client) Stream(ctx context.Context, r *Request, read func(start *Answer, body io.Reader) error) error {
	ctx, attempt := Track(ctx)
	req := r.head().WithContext(ctx)
	r.proxy, _ = c.proxy(req) // RoundTrip meets the same error
	if len(r.Body) > 0 {
		// With no GetBody, net/http never resends on its own, so the worker knows of every attempt.
		loan := Lend(r.Body)
		defer loan.End()
		req.Body, req.ContentLength = io.NopCloser(loan), int64(len(r.Body))
	}
	resp, err := c.RoundTrip(req)
	if err != nil {
		return attempt.NoAnswer(fmt.Errorf("%s: %w", r, CleanError(err, r.secrets()...)))
	}
	defer resp.Body.Close()
	answer := &Answer{Status: resp.StatusCode, Header: resp.Header, request: r, attempt: attempt}
	limit := cmp.Or(r.MaxAnswer, defaultMaxAnswer)
	answer.Body, err = io.ReadAll(io.LimitReader(resp.Body, limit+1))
	if err != nil {
		answer.cut = fmt.Errorf("the response broke off: %w", CleanError(err, r.secrets()...))
	} else if int64(len(answer.Body)) > limit {
		answer.cut = fmt.Errorf("the response is longer than %s", config.Size(limit))
	}
	return read(answer, io.MultiReader(bytes.NewReader(answer.Body), resp.Body))
}

// head returns the request without its body.
func (r *Request) head() *http.Request {
	req := &http.Request{Method: r.Method, URL: r.URL, Host: r.extra.Get("Host"), Header: http.Header{"User-Agent": {"auditfwd"}}}
	if r.Token != "" {
		req.Header.Set("Authorization", r.AuthScheme+" "+r.Token)
	} else if r.user != nil {
		req.Header.Set("Authorization", "Basic "+basicCredentials(r.user))
	}
	maps.Copy(req.Header, r.extra)
	maps.Copy(req.Header, r.Header)
	if contentType := r.extra.Get("Content-Type"); contentType != "" {
		req.Header.Set("Content-Type", contentType)
	}
	if compression := pack.CompressionOf(r.Body); compression != config.CompressionNone {
		req.Header.Set("Content-Encoding", string(compression))
	}
	return req
}
