// Package syslog sends each entry as one message of RFC 5424, over RELP or a plain stream.
package syslog

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

var defaultPorts = map[string]string{"relp": "2514", "relp+tls": "2514", "tls": "6514", "tcp": "514"}

type sender struct {
	cfg             config.Destination
	client          *transport.Client
	priority        int
	where, address  string
	useRELP, useTLS bool
	useNewlines     bool

	mu   sync.Mutex // held during a Send
	idle *session   // nil unless one is open between batches
	// identity is that of the certificates with which the session was opened.
	identity *tls.Config
	closer   *time.Timer
}

// New returns the sender for a destination of type syslog.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	u, err := transport.ParseURL(cfg.URL)
	if err != nil {
		return nil, err
	}
	address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPorts[u.Scheme]))
	return &sender{
		cfg: cfg, client: transport.New(cfg.Connection, cfg.TLSInsecureSkipVerify, env.Meter), priority: 8*cfg.Facility.Code() + informational,
		where: u.Scheme + "://" + address, address: address,
		useRELP: strings.HasPrefix(u.Scheme, "relp"), useTLS: strings.HasSuffix(u.Scheme, "tls"),
		useNewlines: cfg.Framing == "newline",
	}, nil
}

func (s *sender) Schema() config.Schema {
	if s.cfg.Schema == config.SchemaRaw && s.useNewlines {
		return schema.RawObjects // a kernel event has several lines
	}
	return s.cfg.Schema
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	messages := s.split(b.Body)
	var err error
	switch {
	case len(messages) == 0:
	case s.useRELP:
		err = s.sendRELP(ctx, messages)
	default:
		err = s.sendStream(ctx, b.Body)
	}
	if broken, ok := errors.AsType[*brokenOff](err); ok && broken.taken > 0 {
		// Else a server that ends each session at some point would get the messages before it for ever.
		verdicts := slices.Repeat([]*wire.Failure{{Verdict: wire.Unavailable, Err: err}}, len(b.Items))
		clear(verdicts[:broken.taken])
		return &wire.Partial{Entries: verdicts, Err: err}
	}
	if err == nil && len(messages) < len(b.Items) {
		return &wire.Failure{Verdict: wire.TooLarge, Accepted: len(messages), Err: fmt.Errorf(
			"an entry is above max_message_bytes (%s) even when shortened; raise that, and the receiver's limit", s.cfg.MaxMessageBytes)}
	}
	return err
}

func (s *sender) sendStream(ctx context.Context, frames []byte) error {
	conn, err := s.client.Dial(ctx, s.address, s.useTLS)
	if err != nil {
		return transport.Unavailable(s.describe(err))
	}
	return s.describe(writeAndClose(ctx, conn, frames))
}

func (s *sender) sendRELP(ctx context.Context, messages [][]byte) error {
	current, identity := s.idle, s.client.Identity()
	s.idle = nil
	if current != nil && (identity != s.identity || !current.isOpen()) {
		current.close()
		current = nil
	}
	if current == nil {
		s.identity = identity
		conn, err := s.client.Dial(ctx, s.address, s.useTLS)
		if err == nil {
			current, err = open(ctx, conn)
		}
		if err != nil {
			return transport.Unavailable(s.describe(err))
		}
	}
	refused, err := current.deliver(ctx, messages)
	if err != nil {
		current.conn.Close()
		return s.describe(err)
	}
	s.keep(current)
	if refused != nil {
		// RELP does not say whose fault a refusal is. The worker finds out, by sending the entry again alone.
		return &wire.Failure{Verdict: wire.Refused, Accepted: refused.index, Err: s.describe(errors.New("the server answered " + refused.answer))}
	}
	return nil
}

// keep holds a session for the next batch.
func (s *sender) keep(current *session) {
	s.idle = current
	current.usedAt = time.Now()
	if s.closer != nil {
		s.closer.Stop()
	}
	last := current.number
	s.closer = time.AfterFunc(s.client.KeepIdle(), func() {
		s.mu.Lock()
		unused := s.idle == current && current.number == last
		if unused {
			s.idle = nil
		}
		s.mu.Unlock()
		if unused {
			current.close()
		}
	})
}

func (s *sender) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.where, transport.CleanError(err))
}

// interruptible runs talk so that the end of ctx ends its reads and writes.
func interruptible(ctx context.Context, conn net.Conn, talk func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })
	err := talk()
	if !stop() && errors.Is(err, os.ErrDeadlineExceeded) {
		return context.Cause(ctx)
	}
	return err
}

func (s *sender) Check(ctx context.Context) []config.Finding {
	conn, err := s.client.Dial(ctx, s.address, s.useTLS)
	if err != nil {
		return []config.Finding{transport.Diagnose(s.describe(err))}
	}
	var state *tls.ConnectionState
	if secure, ok := conn.(*tls.Conn); ok {
		state = new(secure.ConnectionState())
	}
	finding := config.Finding{Check: "acknowledgement", OK: true}
	if s.useRELP {
		var opened *session
		if opened, err = open(ctx, conn); err == nil {
			opened.close()
		}
		finding.Detail = "the server opened a RELP session for syslog"
	} else {
		err = writeAndClose(ctx, conn, nil)
		finding.Detail = "could not tell whether entries will be accepted: without RELP, a clean close is the only response"
		finding.Remedy = "use relp+tls:// if the receiver has it"
		if !s.useNewlines {
			finding.Remedy += `; if it splits at newlines, as syslog-ng's network() and Logstash do, set framing = "newline"`
		}
	}
	if err != nil {
		finding = config.Finding{
			Check: finding.Check, Detail: s.describe(err).Error(),
			Remedy: "check that the URL's scheme is what this port speaks, and that the server permits the certificate in cert_file",
		}
	}
	return append(s.client.Connected(s.where, state), finding)
}

func (s *sender) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idle != nil {
		s.idle.close()
		s.idle = nil
	}
	return nil
}
