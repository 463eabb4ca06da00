// Package controlplane speaks both contracts of plexd's control plane: the original one, with
// nine-field entries, and Plexsphere's, with four.
package controlplane

import (
	"cmp"
	"context"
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
	cfg      config.ControlPlane
	nodeID   string // as configured; empty leaves it to the identity
	env      wire.Env
	endpoint *transport.Endpoint
	packer   pack.Packer
	// plexsphere is the form of the identity when it was last readable.
	plexsphere atomic.Bool
}

// New returns a Sender. A nodeID that is not empty overrides the identity directory's.
func New(cfg config.ControlPlane, nodeID string, env wire.Env) (*Sender, error) {
	if _, err := transport.ParseURL(cfg.URL); err != nil {
		return nil, err
	}
	s := &Sender{cfg: cfg, nodeID: nodeID, env: env, endpoint: transport.NewEndpoint(config.Destination{
		URL: cfg.URL, Connection: cfg.Connection, RequestHeaders: cfg.RequestHeaders, TLSInsecureSkipVerify: cfg.TLSInsecureSkipVerify,
	}, env)}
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

// NamesNode implements wire.SingleNode.
func (*Sender) NamesNode() {}

// request returns a request for something under a node, with this node's identity as it is now. An empty node is this one.
func (s *Sender) request(method, node string, path ...string) (r *transport.Request, id identity.Identity, err error) {
	if s.cfg.IdentityDir == "" {
		id.NodeID = s.env.NodeID()
	} else if id, err = s.loadIdentity(); err != nil {
		return nil, id, transport.Unavailable(err)
	}
	if r, err = s.endpoint.Request(method); err != nil {
		return nil, id, err
	}
	id.NodeID, r.Token = cmp.Or(s.nodeID, id.NodeID), cmp.Or(r.Token, id.Bearer(s.cfg.Schema))
	return r.Join("v1", "nodes", cmp.Or(node, id.NodeID)).Join(path...), id, nil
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
	compression := config.CompressionNone
	if len(b.Lines) > gzipAbove {
		compression = config.CompressionGzip
	}
	return s.packer.Entries(b, s.encoding(b.Schema), compression)
}

// Send implements wire.Sender.
func (s *Sender) Send(ctx context.Context, b *wire.Batch) error {
	request, id, err := s.request(http.MethodPost, b.Items[0].Origin.NodeID, "audit")
	if err != nil {
		return err
	}
	if schema := s.Schema(); schema != b.Schema {
		return transport.Unavailable(fmt.Errorf("the node's identity now calls for the %s schema", schema))
	}
	if b.Schema == config.SchemaPlexsphere {
		stamped(request)
	}
	answer, err := s.endpoint.Do(ctx, request.WithBatch(pack.ContentType(s.encoding(b.Schema)), b))
	if err != nil {
		return err
	}
	if remedy := s.schemaRemedy(id); remedy != "" && answer.Status == http.StatusUnauthorized {
		failure := answer.Failure(wire.Unavailable)
		failure.Err = fmt.Errorf("%w (%s)", failure.Err, remedy)
		return failure
	}
	if b.Schema == config.SchemaPlexsphere {
		return judgePlexsphere(answer, len(b.Items))
	}
	return judgePlexd(answer)
}

// schemaRemedy is for a token that may have been refused for its form, or is empty.
func (s *Sender) schemaRemedy(id identity.Identity) string {
	switch {
	case s.cfg.TokenFile != "" || s.cfg.IdentityDir == "":
		return ""
	case id.Envelope != "" && id.Bearer(s.cfg.Schema) != id.Envelope:
		return `if this is a Plexsphere server, set schema = "plexsphere" in [control_plane]`
	case id.Envelope == "" && s.cfg.Schema == config.SchemaPlexsphere:
		return "a Plexsphere token is made of a UUID and a key of 32 bytes, which identity_dir does not hold"
	}
	return ""
}

func stamped(r *transport.Request) *transport.Request {
	r.Header.Set("X-Plexsphere-Sent-At", time.Now().UTC().Format(time.RFC3339Nano))
	return r
}

// FetchSecret gets one of the node's secrets, still encrypted.
func (s *Sender) FetchSecret(ctx context.Context, name string) (identity.Secret, error) {
	request, _, err := s.request(http.MethodGet, "", "secrets", name)
	if err != nil {
		return identity.Secret{}, err
	}
	request.MaxAnswer = maxSecret
	answer, err := s.endpoint.Do(ctx, request)
	if err == nil {
		err = answer.Err()
	}
	var secret identity.Secret
	if err == nil {
		// An encrypted secret may look like anything by chance, so only its label can make it a page.
		if !answer.Whole() || strings.HasPrefix(answer.Header.Get("Content-Type"), "text/html") && answer.IsPage() {
			err = answer.Unrecognised(server)
		} else {
			secret, err = identity.ParseSecret(answer.Body)
		}
	}
	if err != nil {
		// The secret's name is redacted wherever the configuration is shown, so here too.
		return identity.Secret{}, errors.New(transport.Clean(err.Error(), url.PathEscape(name), name))
	}
	return secret, nil
}

// Key returns the key that opens the node's secrets.
func (s *Sender) Key() ([]byte, error) {
	id, err := s.loadIdentity()
	return id.Key, err
}

// Check implements wire.Sender.
func (s *Sender) Check(ctx context.Context) []config.Finding {
	request, id, err := s.request(http.MethodPost, "", "audit")
	if err != nil && id.NodeID == "" {
		return transport.NoCredentials(err, identityRemedy)
	} else if err != nil {
		return transport.Unready(err)
	}
	schema := s.Schema()
	findings := []config.Finding{{Check: "identity", OK: true, Detail: fmt.Sprintf("node %q, %s schema", id.NodeID, schema)}}
	encoding := s.encoding(schema)
	request.WithBody(pack.ContentType(encoding), pack.Empty(encoding, config.CompressionNone))
	reached, answer := s.endpoint.Probe(ctx, stamped(request))
	if findings = append(findings, reached...); answer == nil {
		return findings
	}
	remedy := transport.TokenFileRemedy
	if s.cfg.TokenFile == "" {
		remedy = "set identity_dir to plexd's data directory, and check that this node is still registered"
	}
	if other := s.schemaRemedy(id); other != "" {
		remedy = other + "; or else " + remedy
	}
	return append(findings, judgeEmptyBatch(answer, schema, remedy))
}

// Close implements wire.Sender.
func (s *Sender) Close() error { return s.endpoint.Close() }
