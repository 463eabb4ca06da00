// Package splunk delivers to Splunk's HTTP Event Collector.
package splunk

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const collectorPath = "/services/collector"

type sender struct {
	cfg              config.Destination
	eventURL, ackURL *url.URL
	token            func() (string, error)
	client           *transport.Client
	packer           pack.Packer
	// envelope is the part of each event's envelope that never changes.
	envelope []byte

	// channel names this sender to the indexers, and is empty without ack. It is replaced after
	// any failure, so an acknowledgement that was never collected cannot pass for a later batch's.
	channel string
	// ackMissing is set once a batch was taken with no promise of an acknowledgement.
	ackMissing bool
}

// New returns the sender for a destination of type splunk.
func New(cfg config.Destination, _ wire.Env) (wire.Sender, error) {
	base, err := transport.ParseURL(cfg.URL)
	if err != nil {
		return nil, err
	}
	base.Path, _, _ = strings.Cut(base.Path, collectorPath)
	base.Path, base.RawPath = strings.TrimRight(base.Path, "/")+collectorPath, ""
	s := &sender{
		cfg: cfg, eventURL: base.JoinPath("event"), ackURL: base.JoinPath("ack"),
		token:    transport.TokenFile(cfg.TokenFile),
		client:   transport.New(cfg.Connection, cfg.TLSInsecureSkipVerify),
		envelope: entry.AppendString([]byte(`,"sourcetype":`), cfg.Sourcetype),
	}
	if cfg.Index != "" {
		s.envelope = entry.AppendString(append(s.envelope, `,"index":`...), cfg.Index)
	}
	s.envelope = append(s.envelope, `,"event":`...)
	s.newChannel()
	return s, nil
}

func (s *sender) newChannel() {
	if s.cfg.Ack {
		s.channel = uuid.NewString()
	}
}

func (s *sender) Schema() config.Schema { return s.cfg.Schema }

var envelopeEnd = []byte("}\n")

func (s *sender) Encode(b *wire.Batch) error {
	return s.packer.Pack(b, s.cfg.Compression != config.CompressionNone, func(w io.Writer) {
		var head []byte
		for i, item := range b.Items {
			head = appendTime(append(head[:0], '{'), item.Timestamp)
			head = entry.AppendString(append(head, `"host":`...), item.Hostname)
			head = entry.AppendString(append(head, `,"source":`...), item.Source)
			head = append(head, s.envelope...)
			_, _ = w.Write(head)
			_, _ = w.Write(b.Line(i))
			_, _ = w.Write(envelopeEnd)
		}
	})
}

// appendTime leaves out a time that is no 32-bit epoch time. The event is then indexed at its
// arrival, where an absurd time could have had it refused or aged out at once.
func appendTime(dst []byte, t time.Time) []byte {
	if t.Unix() <= 0 || t.Unix() > math.MaxUint32 {
		return dst
	}
	return fmt.Appendf(dst, `"time":%d.%06d,`, t.Unix(), t.Nanosecond()/1000)
}

func (s *sender) request(u *url.URL, token string, body []byte) *transport.Request {
	r := transport.Post(u, token, "application/json", body)
	r.AuthScheme = "Splunk"
	if s.channel != "" {
		r.Header.Set("X-Splunk-Request-Channel", s.channel)
	}
	return r
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	err := s.send(ctx, b)
	if err != nil {
		s.newChannel()
	}
	return err
}

func (s *sender) send(ctx context.Context, b *wire.Batch) error {
	token, err := s.token()
	if err == nil && s.ackMissing {
		// Sending again would only index one more copy.
		err = s.probeAck(ctx, token)
	}
	if err != nil {
		return transport.Unavailable(err)
	}
	s.ackMissing = false
	request := s.request(s.eventURL, token, b.Body)
	request.Header.Set("Idempotency-Key", b.Key())
	answer, err := s.client.Do(ctx, request)
	if err != nil {
		return err
	}
	r := parseReply(answer.Body)
	if !answer.OK() {
		return s.refusal(ctx, token, answer, r, len(b.Items))
	}
	if !s.cfg.Ack {
		return nil
	}
	if r.AckID == nil {
		s.ackMissing = true
		return errAckDisabled
	}
	return s.awaitAck(ctx, token, *r.AckID, answer.Header)
}

func (s *sender) Check(ctx context.Context) []config.Finding {
	token, err := s.token()
	if err != nil {
		return transport.NoCredentials(err, transport.TokenFileRemedy)
	}
	findings, answer := s.client.Probe(ctx, s.request(s.eventURL, token, nil))
	if answer == nil {
		return findings
	}
	finding := answer.Finding(transport.TokenFileRemedy)
	if remedy := remedies[parseReply(answer.Body).Code]; remedy != "" && answer.Status == http.StatusBadRequest {
		finding = config.Finding{Check: "answer", Detail: answer.Err().Error(), Remedy: remedy}
	}
	findings = append(findings, finding)
	if finding.OK && s.cfg.Ack {
		finding = config.Finding{Check: "acknowledgement", OK: true, Detail: "enabled for this token"}
		if err := s.probeAck(ctx, token); err != nil {
			finding = config.Finding{Check: finding.Check, Detail: err.Error(), Remedy: remedies[codeAckDisabled]}
		}
		findings = append(findings, finding)
	}
	return findings
}

func (s *sender) Close() error { return s.client.Close() }
