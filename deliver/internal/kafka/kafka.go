// Package kafka produces each entry as one record, keyed by its node so that a node's order holds.
package kafka

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// framing bounds what Kafka adds around the key, value and id of a record that travels alone.
const framing = 128

// longestWait is the most that the client allows for its timeouts.
const longestWait = 15 * time.Minute

type sender struct {
	cluster *cluster
	// session is dropped after any failure. Records that it still holds go with it, so none can
	// arrive behind the resend, and no producer state outlives a doubt.
	session *session
}

// New returns the sender for a destination of type kafka.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	return &sender{cluster: newCluster(cfg, env.Meter)}, nil
}

func (s *sender) Schema() config.Schema { return s.cluster.cfg.Schema }

func (s *sender) Encode(b *wire.Batch) error {
	b.Body = b.Body[:0]
	return nil
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	limit := s.cluster.cfg.MaxMessageBytes
	records := fittingRecords(b, int(limit))
	if len(records) > 0 {
		s.cluster.compressor.best.Store(b.Best)
		if err := s.produce(ctx, records); err != nil {
			_ = s.Close()
			return err
		}
	}
	if n := len(records); n < len(b.Items) {
		return &wire.Failure{Verdict: wire.TooLarge, Accepted: n, Err: fmt.Errorf(
			"an entry of %d bytes is above max_message_bytes (%s); raise that, and the topic's max.message.bytes", len(b.Line(n)), limit)}
	}
	return nil
}

// fittingRecords returns the records of b up to the first that is too large. They point into a
// copy, since the client may still be reading them when a Send has given up.
func fittingRecords(b *wire.Batch, limit int) []kgo.Record {
	records := make([]kgo.Record, 0, len(b.Items))
	headers := make([]kgo.RecordHeader, len(b.Items))
	var key []byte
	for i := range b.Items {
		if node := b.NodeOf(i); string(key) != node {
			key = []byte(node)
		}
		headers[i] = kgo.RecordHeader{Key: "id", Value: []byte(b.ID(i))}
		if framing+len(key)+len(headers[i].Value)+len(b.Line(i)) > limit {
			break
		}
		// A record's time is left to be that of sending. Retention goes by it, so the event's own
		// would have an old backlog deleted on arrival.
		records = append(records, kgo.Record{Key: key, Value: bytes.Clone(b.Line(i)), Headers: headers[i : i+1]})
	}
	return records
}

func (s *sender) produce(ctx context.Context, records []kgo.Record) error {
	if s.session == nil {
		// The worker times out a silent attempt, where the client would also end a slow one.
		keepIdle := min(s.cluster.network.KeepIdle(), longestWait)
		session, err := s.cluster.open(ctx, kgo.RequestTimeoutOverhead(longestWait), kgo.ConnIdleTimeout(keepIdle), kgo.MetadataMaxAge(time.Hour))
		if err != nil {
			return transport.Unavailable(s.cluster.describe(err))
		}
		s.session = session
	}
	accepted, err := s.session.produce(ctx, records)
	if err == nil {
		return nil
	}
	failure := &wire.Failure{Accepted: accepted, Err: s.cluster.describe(err)}
	switch {
	case isAny(err, kerr.MessageTooLarge, kerr.RecordListTooLarge):
		failure.Verdict = wire.TooLarge
	case isAny(err, kerr.InvalidRecord):
		failure.Verdict = wire.Refused
	case s.session.wrote.Load() && !isAny(err, kerr.NotEnoughReplicas, kerr.TopicAuthorizationFailed):
		return failure.Err // the broker may have records that it did not answer for
	}
	return failure
}

func isAny(err error, targets ...error) bool {
	for _, target := range targets {
		if errors.Is(err, target) {
			return true
		}
	}
	return false
}

func (s *sender) Close() error {
	if s.session != nil {
		s.session.client.Close()
		s.session = nil
	}
	return nil
}
