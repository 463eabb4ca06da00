package listen

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
)

// refusal is an answer other than 200. Any other error is the body's fault, and a 400.
type refusal struct {
	status int
	cause  string
	flood  bool // the post would have cost the spool far more than it cost its sender
}

func (r *refusal) Error() string { return r.cause }

var (
	errMethod   = &refusal{status: http.StatusMethodNotAllowed, cause: "send entries with POST"}
	errToken    = &refusal{status: http.StatusUnauthorized, cause: `send the token of token_file as "Authorization: Bearer TOKEN"`}
	errBrowser  = &refusal{status: http.StatusForbidden, cause: "a web page may not post entries"}
	errEncoding = &refusal{status: http.StatusUnsupportedMediaType, cause: "Content-Encoding must be gzip, or absent"}
	errSlow     = &refusal{status: http.StatusRequestTimeout, cause: "the body did not arrive within " + readTimeout.String() + ": send smaller batches"}
	errBusy     = &refusal{status: http.StatusServiceUnavailable, cause: "too many posts are in progress: send this one again"}
	errNoRoom   = &refusal{status: http.StatusServiceUnavailable, cause: `the spool is full or cannot be written (see "auditfwd spool inspect"): send this post again`}
)

// handler answers the posts of one Run.
type handler struct {
	*Source
	env      *feed.Env
	posts    chan struct{}   // a token for each post in progress
	places   []chan struct{} // the same for each of limits.tiers
	browsers http.CrossOriginProtection
	warnings warnings
	conns    *connections
	urgency  urgency
}

func newHandler(s *Source, env *feed.Env) *handler {
	h := &handler{Source: s, env: env, posts: make(chan struct{}, s.limits.posts), warnings: warnings{logger: env.Logger}}
	h.conns, h.urgency.set = newConnections(s.limits.connections, &h.warnings), env.SetUrgent
	for _, tier := range s.limits.tiers {
		h.places = append(h.places, make(chan struct{}, tier.posts))
	}
	return h
}

// wait returns when no post is in progress, and none can start.
func (h *handler) wait() {
	for range cap(h.posts) {
		h.posts <- struct{}{}
	}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := h.take(w, r)
	if err == nil {
		return
	}
	refused, ok := errors.AsType[*refusal](err)
	if !ok {
		refused = &refusal{status: http.StatusBadRequest, cause: err.Error()}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		refused = errSlow
	}
	switch refused.status {
	case http.StatusMethodNotAllowed:
		w.Header().Set("Allow", http.MethodPost)
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusServiceUnavailable:
		if h.limits.retryAfter != "" {
			w.Header().Set("Retry-After", h.limits.retryAfter)
		}
	}
	// Otherwise net/http would wait for the rest of a short body before it answers.
	w.Header().Set("Connection", "close")
	kind := refused.status
	if refused.flood {
		kind = kindFlood
	}
	if h.warnings.warn(kind, "refused a post", "status", refused.status, "from", r.RemoteAddr, "error", refused.cause) && refused.flood {
		h.recordFlood(senderOf(r), refused)
	}
	http.Error(w, refused.cause, refused.status)
}

// take returns nil once all of the post is on disk.
func (h *handler) take(w http.ResponseWriter, r *http.Request) error {
	names, err := h.authenticate(r)
	switch {
	case err != nil:
		return err
	case r.Method != http.MethodPost:
		return errMethod
	case h.browsers.Check(r) != nil:
		return errBrowser
	case r.ContentLength > int64(h.limits.body):
		return h.limits.tooLarge()
	}
	select {
	case h.posts <- struct{}{}:
		defer func() { <-h.posts }()
	default:
		return errBusy
	}
	h.conns.trust(r)
	if h.protocol != nil {
		return h.stream(w, r, names)
	}
	return h.store(r)
}

func (h *handler) authenticate(r *http.Request) (names []string, err error) {
	if h.protocol != nil {
		return h.protocol.Authenticate(r)
	}
	if !h.authentic(r) {
		return nil, errToken
	}
	return nil, nil
}

func (h *handler) authentic(r *http.Request) bool {
	if h.token == nil {
		return true
	}
	token, err := h.token.Get()
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Digests have one length, so the time taken tells nothing of the token's.
	want, got := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(strings.TrimSpace(given)))
	return err == nil && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(want[:], got[:]) == 1
}

// warnings logs each kind of fault at most once a minute, since anyone who can connect can cause one.
type warnings struct {
	logger *slog.Logger

	mu    sync.Mutex
	kinds map[int]logged // by status, or by one of the kinds below
}

const (
	kindConnection = iota
	kindCrowd
	kindFlood
)

type logged struct {
	at      time.Time
	skipped int
}

// warn reports whether it logged.
func (w *warnings) warn(kind int, message string, args ...any) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.kinds == nil {
		w.kinds = map[int]logged{}
	}
	last := w.kinds[kind]
	if time.Since(last.at) < time.Minute {
		w.kinds[kind] = logged{last.at, last.skipped + 1}
		return false
	}
	if last.skipped > 0 {
		args = append(args, "others_not_logged", last.skipped)
	}
	w.kinds[kind] = logged{at: time.Now()}
	w.logger.Warn(message, args...)
	return true
}

// Write takes net/http's own log, which is mostly of failed TLS handshakes.
func (w *warnings) Write(line []byte) (int, error) {
	w.warn(kindConnection, "a connection failed", "error", strings.TrimSpace(string(line)))
	return len(line), nil
}
