package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// maxRetryAfter keeps one mistaken header from stopping delivery for days.
const maxRetryAfter = time.Hour

// Attempt records what happened to a request, even one that a library makes for us.
type Attempt struct {
	// RetryAfter is the wait that the answer asked for, and is above 0 even if that was no time. A 413 is
	// then about the server's present state and not the batch's size (RFC 9110, 15.5.14).
	RetryAfter time.Duration

	connected atomic.Bool
	answered  bool
	tls       *tls.ConnectionState
}

type attemptKey struct{}

// Track returns a context whose request, made through a Client, is recorded in the Attempt.
func Track(ctx context.Context) (context.Context, *Attempt) {
	attempt := new(Attempt)
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { attempt.connected.Store(true) }}
	return httptrace.WithClientTrace(context.WithValue(ctx, attemptKey{}, attempt), trace), attempt
}

// Answered reports whether a server gave any answer.
func (a *Attempt) Answered() bool { return a.answered }

// NoAnswer classifies the error of a request that got no answer.
func (a *Attempt) NoAnswer(err error) error {
	if !a.connected.Load() || isTLSAlert(err) {
		return Unavailable(err)
	}
	return err
}

// isTLSAlert finds a refused client certificate, which TLS 1.3 reports after the handshake.
func isTLSAlert(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error"
}

// Unavailable marks err as a failure that certainly delivered nothing.
func Unavailable(err error) error { return &wire.Failure{Verdict: wire.Unavailable, Err: err} }

func parseRetryAfter(value string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 64); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(min(seconds, uint64(maxRetryAfter/time.Second))) * time.Second
	}
	if when, err := http.ParseTime(value); err == nil {
		return min(max(when.Sub(now), 0), maxRetryAfter)
	}
	return 0
}

// Loan reads bytes that their owner will reuse. net/http may go on reading a body after an early
// answer or a timeout, so the owner ends the loan first.
type Loan struct {
	mu     sync.Mutex
	reader *bytes.Reader
}

// Lend starts a Loan of data.
func Lend(data []byte) *Loan { return &Loan{reader: bytes.NewReader(data)} }

func (l *Loan) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.reader == nil {
		return 0, io.ErrClosedPipe
	}
	return l.reader.Read(p)
}

// End makes every later Read fail.
func (l *Loan) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reader = nil
}
