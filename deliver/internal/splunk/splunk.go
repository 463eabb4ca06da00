// Package splunk delivers to Splunk's HTTP Event Collector.
package splunk

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// collector names the server in errors.
const collector = "an HTTP Event Collector"

// maxChannels is above the most batches that may be in flight.
const maxChannels = 128

type sender struct {
	cfg      config.Destination
	endpoint *transport.Endpoint
	packer   pack.Packer
	// envelope is the part of each event's envelope that never changes.
	envelope []byte

	// channels are those that no batch is using. Each batch has one to itself, and gives it back only
	// after a success, so an acknowledgement that was never collected cannot pass for another batch's.
	channels chan string
	// ackMissing is set once a batch was taken with no promise of an acknowledgement.
	ackMissing atomic.Bool
}

// New returns the sender for a destination of type splunk.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	s := &sender{
		cfg: cfg, endpoint: transport.NewEndpoint(cfg, env),
		envelope: entry.AppendString([]byte(`,"sourcetype":`), cfg.Sourcetype),
	}
	if cfg.Index != "" {
		s.envelope = entry.AppendString(append(s.envelope, `,"index":`...), cfg.Index)
	}
	s.envelope = append(s.envelope, `,"event":`...)
	s.channels = make(chan string, maxChannels)
	return s, nil
}

// takeChannel returns a name for this sender to the indexers, or "" without ack.
func (s *sender) takeChannel() string {
	if !s.cfg.Ack {
		return ""
	}
	select {
	case channel := <-s.channels:
		return channel
	default:
		return uuid.NewString()
	}
}

func (s *sender) Schema() config.Schema { return s.cfg.Schema }

var envelopeEnd = []byte("}\n")

func (s *sender) Encode(b *wire.Batch) error {
	return s.packer.Pack(b, s.cfg.Compression, func(w io.Writer) {
		var head []byte
		for i, item := range b.Items {
			head = appendTime(append(head[:0], '{'), item.Timestamp)
			head = entry.AppendString(append(head, `"host":`...), item.Hostname)
			head = entry.AppendString(append(head, `,"source":`...), item.Source)
			head = append(head, s.envelope...)
			event := b.Line(i)
			if event[0] != '{' { // text, in the raw schema
				head, _ = entry.AppendBytes(head, event)
				event = nil
			}
			_, _ = w.Write(head)
			_, _ = w.Write(event)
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

// request returns a post to one of the collector's endpoints, whichever of them the URL names.
func (s *sender) request(name, channel string, body []byte) (*transport.Request, error) {
	r, err := s.endpoint.Request(http.MethodPost)
	if err != nil {
		return nil, err
	}
	r.URL.Path, _, _ = strings.Cut(r.URL.Path, "/services/collector")
	r.URL.RawPath, r.AuthScheme = "", "Splunk"
	if channel != "" {
		r.Header.Set("X-Splunk-Request-Channel", channel)
	}
	return r.Join("services", "collector", name).WithBody("application/json", body), nil
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	channel := s.takeChannel()
	err := s.send(ctx, channel, b)
	if err == nil && channel != "" {
		s.channels <- channel
	}
	return err
}

func (s *sender) send(ctx context.Context, channel string, b *wire.Batch) error {
	if s.ackMissing.Load() {
		// Sending again would only index one more copy.
		if err := s.probeAck(ctx); err != nil {
			return transport.Unavailable(err)
		}
		s.ackMissing.Store(false)
	}
	request, err := s.request("event", channel, b.Body)
	if err != nil {
		return err
	}
	request.Header.Set("Idempotency-Key", b.Key())
	answer, err := s.endpoint.Do(ctx, request)
	if err != nil {
		return err
	}
	switch r := parseReply(answer); {
	case !answer.OK():
		return s.refusal(ctx, channel, answer, r, len(b.Items))
	case !r.accepts():
		return answer.Unrecognised(collector + " that took the events")
	case !s.cfg.Ack:
		return nil
	case r.AckID == nil:
		s.ackMissing.Store(true)
		return errAckDisabled
	default:
		return s.awaitAck(ctx, channel, *r.AckID, answer.Header)
	}
}

func (s *sender) Check(ctx context.Context) []config.Finding {
	request, err := s.request("event", s.takeChannel(), nil)
	if err != nil {
		return transport.Unready(err)
	}
	findings, answer := s.endpoint.Probe(ctx, request)
	if answer == nil {
		return findings
	}
	finding := s.judgeEmptyPost(answer)
	findings = append(findings, finding)
	if finding.OK && s.cfg.Ack {
		finding = config.Finding{Check: "acknowledgement", OK: true, Detail: "enabled for this token"}
		if err := s.probeAck(ctx); err != nil {
			finding = config.Finding{Check: finding.Check, Detail: err.Error(), Remedy: remedies[codeAckDisabled]}
		}
		findings = append(findings, finding)
	}
	return findings
}

func (s *sender) judgeEmptyPost(answer *transport.Answer) config.Finding {
	switch r, refused := parseReply(answer), answer.Status == http.StatusBadRequest; {
	case answer.OK() && r.accepts(), refused && r.Code == codeNoData:
		return answer.Passed()
	case refused && remedies[r.Code] != "":
		return config.Finding{Check: "answer", Detail: answer.Err().Error(), Remedy: remedies[r.Code]}
	case refused && (r.Code == codeMalformed || r.Code == codeNoEvent):
		return answer.Inconclusive()
	}
	return answer.Failed(collector, s.endpoint.CredentialsRemedy())
}

func (s *sender) Close() error { return s.endpoint.Close() }
