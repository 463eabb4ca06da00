package hub

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/listen"
	"github.com/auditfwd/auditfwd/internal/fleet"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

var (
	errNoToken  = listen.Refuse(http.StatusUnauthorized, "this hub needs a token: set token_file on the node")
	errBadToken = listen.Refuse(http.StatusUnauthorized, "the token is wrong or revoked: it is not in the hub's tokens_file")
)

// Authenticate implements listen.Protocol. With no credentials configured, as only loopback allows, there are no names.
func (s *source) Authenticate(r *http.Request) (names []string, err error) {
	if s.tokens != nil {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if !strings.EqualFold(scheme, "Bearer") {
			return nil, errNoToken
		}
		tokens, _ := s.tokens.get() // Run has had a good reading, and the committer reports faults
		node := tokens.NodeOf(strings.TrimSpace(token))
		if node == "" {
			return nil, errBadToken
		}
		return []string{node}, nil
	}
	if s.config.ClientCAFile != "" {
		leaf := r.TLS.PeerCertificates[0] // the handshake requires one
		return slices.Concat([]string{leaf.Subject.CommonName}, leaf.DNSNames), nil
	}
	return nil, nil
}

// sender is who made a request.
type sender struct {
	relay.Header
	// names are those that its credentials speak for, or nil if none were asked for.
	names   []string
	isRelay bool
}

func (s *sender) name() string {
	if s.names == nil || slices.Contains(s.names, s.NodeID) {
		return s.NodeID
	}
	return s.names[0]
}

func (s *sender) mayDeliverFor(node string) error {
	if s.names == nil || s.isRelay || slices.Contains(s.names, node) {
		return nil
	}
	return listen.Refuse(http.StatusForbidden, fmt.Sprintf(
		"the credentials are those of %q, and not of %q: correct node_id on the node or, if it delivers for others, add it to relays on the hub", s.name(), node))
}

// mayDeliver also keeps a node from making up hubs. The next hub would refuse such an entry as a loop, and all behind it would wait.
func (s *sender) mayDeliver(origin *entry.Origin) error {
	if err := s.mayDeliverFor(origin.NodeID); err != nil {
		return err
	}
	if s.names != nil && !s.isRelay && (origin.Via != "" || origin.SpoolID != s.SpoolID) {
		return listen.Refuse(http.StatusForbidden, fmt.Sprintf("%q sent an entry of another spool: if it delivers for others, add it to relays on the hub", s.name()))
	}
	return nil
}

// rereadAfter covers a rewrite that changed neither the file's size nor its time.
const rereadAfter = time.Second

// tokensFile is read again when it changes. It may have thousands of lines, so each request only looks at its attributes.
type tokensFile struct {
	path string

	mu     sync.Mutex
	info   os.FileInfo
	readAt time.Time
	text   string
	tokens *fleet.Tokens
}

// get returns the tokens in force, and any fault of the file. One that cannot be read leaves the last tokens in force.
func (f *tokensFile) get() (*fleet.Tokens, error) {
	if f == nil {
		return &fleet.Tokens{}, nil
	}
	info, err := os.Stat(f.path)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil && !f.isCurrent(info) {
		var text []byte
		if text, err = os.ReadFile(f.path); err == nil {
			f.info, f.readAt = info, time.Now()
			if f.tokens == nil || string(text) != f.text {
				f.text = string(text)
				f.tokens = new(fleet.ParseTokens(f.text))
			}
		}
	}
	if err != nil {
		return f.tokens, fmt.Errorf("tokens_file: %w", err)
	}
	if f.tokens.Fault != nil {
		return f.tokens, fmt.Errorf("tokens_file %s: %w", f.path, f.tokens.Fault)
	}
	return f.tokens, nil
}

func (f *tokensFile) isCurrent(info os.FileInfo) bool {
	return time.Since(f.readAt) < rereadAfter && os.SameFile(info, f.info) && info.Size() == f.info.Size() && info.ModTime().Equal(f.info.ModTime())
}
