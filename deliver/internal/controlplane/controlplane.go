// Package controlplane speaks both contracts of plexd's control plane: the original one, with
// nine-field entries, and Plexsphere's, with four.
package controlplane

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/identity"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	gzipAbove = 1 << 10
	// maxSecret leaves room for a secret of 1 MiB in base64.
	maxSecret = 2 << 20

	identityRemedy = "let plexd register, and make the files in identity_dir readable by the forwarder's user; no restart is needed"
)

// Sender delivers to the control plane, and fetches secrets from it.
type Sender struct {
	cfg    config.ControlPlane
	nodeID string // as configured; empty leaves it to the identity
	env    wire.Env
	base   *url.URL
	token  func() (string, error)
	client *transport.Client
	packer pack.Packer
	// plexsphere is the form of the identity when it was last readable.
	plexsphere atomic.Bool
}

// New returns a Sender. A nodeID that is not empty overrides the identity directory's.
func New(cfg config.ControlPlane, nodeID string, env wire.Env) (*Sender, error) {
	base, err := transport.ParseURL(cfg.URL)
	if err != nil {
		return nil, err
	}
	s := &Sender{
		cfg: cfg, nodeID: nodeID, env: env, base: base,
		token:  transport.TokenFile(cfg.TokenFile),
		client: transport.New(cfg.Connection, cfg.TLSInsecureSkipVerify),
	}
	if cfg.IdentityDir != "" {
		_, _ = s.loadIdentity() // settles the schema if it can; Send reports a failure
	}
	return s, nil
}

func (s *Sender) loadIdentity() (identity.Identity, error) {
	id, err := identity.Load(s.cfg.IdentityDir)
	if err == nil && s.plexsphere.Swap(id.Plexsphere) != id.Plexsphere && s.cfg.Schema == "" {
		s.env.Logger.Info("control plane schema chosen from the identity directory", "schema", s.Schema(), "identity_dir", s.cfg.IdentityDir)
	}
	return id, err
}

// caller returns the node's name and bearer token as they are now.
func (s *Sender) caller() (nodeID, token string, err error) {
	var id identity.Identity
	if s.cfg.IdentityDir != "" {
		if id, err = s.loadIdentity(); err != nil {
			return "", "", err
		}
	} else {
		id.NodeID = s.env.NodeID()
	}
	if token, err = s.token(); err != nil {
		return "", "", err
	}
	return cmp.Or(s.nodeID, id.NodeID), cmp.Or(token, id.Bearer), nil
}

// url returns the address of something under a node. Each part stays one segment of the path.
func (s *Sender) url(nodeID string, parts ...string) *url.URL {
	u := *s.base
	u.Path, u.RawPath = strings.TrimRight(u.Path, "/"), strings.TrimRight(u.EscapedPath(), "/")
	for _, part := range append([]string{"v1", "nodes", nodeID}, parts...) {
		u.Path += "/" + part
		u.RawPath += "/" + url.PathEscape(part)
	}
	return &u
}

// Schema is the configured schema, or else the one that goes with the identity.
func (s *Sender) Schema() config.Schema {
	if s.cfg.Schema == "" && s.plexsphere.Load() {
		return config.SchemaPlexsphere
	}
	return cmp.Or(s.cfg.Schema, config.SchemaPlexd)
}

func (s *Sender) encoding(schema config.Schema) config.Encoding {
	if schema == config.SchemaPlexsphere {
		return config.EncodingNDJSON
	}
	return cmp.Or(s.cfg.Encoding, config.EncodingArray)
}

// Encode implements wire.Sender.
func (s *Sender) Encode(b *wire.Batch) error {
	return s.packer.Entries(b, s.encoding(b.Schema), len(b.Lines) > gzipAbove)
}

// Send implements wire.Sender.
func (s *Sender) Send(ctx context.Context, b *wire.Batch) error {
	nodeID, token, err := s.caller()
	if err != nil {
		return transport.Unavailable(err)
	}
	if schema := s.Schema(); schema != b.Schema {
		return transport.Unavailable(fmt.Errorf("the node's identity now calls for the %s schema", schema))
	}
	request := transport.PostBatch(s.url(nodeID, "audit"), token, pack.ContentType(s.encoding(b.Schema)), b)
	if b.Schema != config.SchemaPlexsphere {
		return s.client.Send(ctx, request)
	}
	answer, err := s.client.Do(ctx, stamped(request))
	if err != nil {
		return err
	}
	return s.judgePlexsphere(answer, len(b.Items))
}

func stamped(r *transport.Request) *transport.Request {
	r.Header.Set("X-Plexsphere-Sent-At", time.Now().UTC().Format(time.RFC3339Nano))
	return r
}

// reply is a receipt or a problem document.
type reply struct {
	Code    string `json:"code"`
	Records *int   `json:"records"`
}

func parseReply(answer *transport.Answer) reply {
	var r reply
	_ = json.Unmarshal(answer.Body, &r) // any other body leaves the status to decide
	return r
}

func (s *Sender) judgePlexsphere(answer *transport.Answer, sent int) error {
	r, err := parseReply(answer), answer.Err()
	if err == nil && r.Records != nil && *r.Records != sent {
		s.env.Logger.Warn("control plane counted a different number of entries than were sent", "sent", sent, "records", *r.Records)
	}
	// Its other 400s are about our headers or our clock, and no entry is to blame.
	if failure, ok := errors.AsType[*wire.Failure](err); ok && failure.Verdict == wire.Refused && r.Code != "ingest_batch_malformed" {
		failure.Verdict = wire.Unavailable
	}
	return err
}

// FetchSecret gets one of the node's secrets, still encrypted.
func (s *Sender) FetchSecret(ctx context.Context, name string) (identity.Secret, error) {
	nodeID, token, err := s.caller()
	if err != nil {
		return identity.Secret{}, err
	}
	answer, err := s.client.Do(ctx, &transport.Request{
		Method: http.MethodGet, URL: s.url(nodeID, "secrets", name),
		AuthScheme: "Bearer", Token: token, MaxAnswer: maxSecret,
	})
	if err == nil {
		err = answer.Err()
	}
	if err != nil {
		// The secret's name is redacted wherever the configuration is shown, so here too.
		return identity.Secret{}, errors.New(transport.Clean(err.Error(), url.PathEscape(name), name))
	}
	return identity.ParseSecret(answer.Body)
}

// Key returns the key that opens the node's secrets.
func (s *Sender) Key() ([]byte, error) {
	id, err := s.loadIdentity()
	return id.Key, err
}

// Check implements wire.Sender.
func (s *Sender) Check(ctx context.Context) []config.Finding {
	remedy := transport.TokenFileRemedy
	if s.cfg.TokenFile == "" {
		remedy = "set identity_dir to plexd's data directory, and check that this node is still registered"
	}
	nodeID, token, err := s.caller()
	if err != nil {
		if s.cfg.IdentityDir != "" {
			remedy = identityRemedy
		}
		return transport.NoCredentials(err, remedy)
	}
	schema := s.Schema()
	findings := []config.Finding{{Check: "identity", OK: true, Detail: fmt.Sprintf("node %q, %s schema", nodeID, schema)}}
	encoding := s.encoding(schema)
	request := transport.Post(s.url(nodeID, "audit"), token, pack.ContentType(encoding), pack.Empty(encoding))
	reached, answer := s.client.Probe(ctx, stamped(request))
	findings = append(findings, reached...)
	switch {
	case answer == nil:
		return findings
	case parseReply(answer).Code == "ingest_sent_at_invalid":
		return append(findings, config.Finding{Check: "clock", Detail: answer.Failure(wire.Unavailable).Error(), Remedy: "correct this machine's clock"})
	}
	return append(findings, answer.Finding(remedy))
}

// Close implements wire.Sender.
func (s *Sender) Close() error { return s.client.Close() }
