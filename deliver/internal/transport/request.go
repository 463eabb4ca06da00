package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const defaultMaxAnswer = 64 << 10

// Request is one HTTP request.
type Request struct {
	Method string
	URL    *url.URL
	// Token, if any, follows AuthScheme in the Authorization header.
	AuthScheme, Token string
	Header            http.Header
	// Body is announced as gzip if it is.
	Body []byte
	// MaxAnswer is how much of the answer's body to read; 0 is 64 KiB.
	MaxAnswer int64
}

// Post returns the request that carries a body with a bearer token, which may be empty.
func Post(u *url.URL, token, contentType string, body []byte) *Request {
	return &Request{
		Method: http.MethodPost, URL: u, AuthScheme: "Bearer", Token: token,
		Header: http.Header{"Content-Type": {contentType}}, Body: body,
	}
}

// PostBatch is Post for a packed batch, which it names so that a receiver can tell a resend.
func PostBatch(u *url.URL, token, contentType string, b *wire.Batch) *Request {
	r := Post(u, token, contentType, pack.Body(b))
	r.Header.Set("Idempotency-Key", b.Key())
	return r
}

// Answer is a response with its body read.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte

	request *Request
	attempt *Attempt
}

// Do sends r once. Its error is for a request that got no answer, and is a *wire.Failure if the
// request certainly did not arrive.
func (c *Client) Do(ctx context.Context, r *Request) (*Answer, error) {
	ctx, attempt := Track(ctx)
	req := (&http.Request{Method: r.Method, URL: r.URL, Header: http.Header{"User-Agent": {"auditfwd"}}}).WithContext(ctx)
	maps.Copy(req.Header, r.Header)
	if r.Token != "" {
		req.Header.Set("Authorization", r.AuthScheme+" "+r.Token)
	} else if user := r.URL.User; user != nil {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	if len(r.Body) > 0 {
		// With no GetBody, net/http never resends on its own, so the worker knows of every attempt.
		loan := Lend(r.Body)
		defer loan.End()
		req.Body, req.ContentLength = io.NopCloser(loan), int64(len(r.Body))
		if pack.IsGzip(r.Body) {
			req.Header.Set("Content-Encoding", "gzip")
		}
	}
	resp, err := c.RoundTrip(req)
	if err != nil {
		return nil, attempt.NoAnswer(fmt.Errorf("%s: %w", r, CleanError(err, r.secrets()...)))
	}
	defer resp.Body.Close()
	limit := r.MaxAnswer
	if limit == 0 {
		limit = defaultMaxAnswer
	}
	// The status is the answer. A body that breaks off fails only a caller that needs to parse it.
	body, _ := io.ReadAll(io.LimitReader(resp.Body, limit))
	return &Answer{Status: resp.StatusCode, Header: resp.Header, Body: body, request: r, attempt: attempt}, nil
}

// Send is Do with the answer classified by its status alone.
func (c *Client) Send(ctx context.Context, r *Request) error {
	answer, err := c.Do(ctx, r)
	if err != nil {
		return err
	}
	return answer.Err()
}

// String names the request without its secrets.
func (r *Request) String() string { return r.Method + " " + Display(r.URL) }

// OK reports whether the status is 2xx.
func (a *Answer) OK() bool { return a.Status/100 == 2 }

// Err classifies the answer by its status. It is nil for 2xx.
func (a *Answer) Err() error {
	switch {
	case a.OK():
		return nil
	case a.Status == http.StatusRequestEntityTooLarge:
		return a.Failure(wire.TooLarge)
	case a.Status == http.StatusBadRequest, a.Status == http.StatusUnprocessableEntity:
		return a.Failure(wire.Refused)
	case (a.Status == http.StatusBadGateway || a.Status == http.StatusGatewayTimeout) && a.attempt.RetryAfter == 0:
		// A gateway says only that it heard nothing: the server behind it may have the batch.
		return a.describe()
	}
	return a.Failure(wire.Unavailable)
}

// Failure is the answer with a verdict that the caller chose.
func (a *Answer) Failure(verdict wire.Verdict) *wire.Failure {
	return &wire.Failure{Verdict: verdict, RetryAfter: a.attempt.RetryAfter, Err: a.describe()}
}

func (a *Answer) describe() error {
	text := fmt.Sprintf("%s: %s", a.request, statusText(a.Status))
	if a.Status/100 == 3 {
		text += " (redirects are not followed; configure the final URL)"
	} else if body := Clean(string(a.Body), a.request.secrets()...); body != "" {
		text += ": " + body
	}
	return errors.New(text)
}

// statusText uses our own words for a code, since the server's are untrusted.
func statusText(code int) string {
	return strings.TrimSpace(strconv.Itoa(code) + " " + http.StatusText(code))
}
