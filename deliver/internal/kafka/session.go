package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const (
	// The client retries just enough to ride out a change of leader. Longer trouble is the
	// worker's, which shows its cause meanwhile.
	recordRetries = 4
	retryPause    = 250 * time.Millisecond
	dialTimeout   = 10 * time.Second

	writeRemedy    = "allow this user to write to the topic"
	replicasRemedy = "bring back the topic's replicas"
)

// cluster is what stays the same from one session to the next.
type cluster struct {
	cfg        config.Destination
	network    *transport.Client
	password   transport.Secret
	compressor *compressor
}

func newCluster(cfg config.Destination, m *meter.Meter) *cluster {
	return &cluster{
		cfg:        cfg,
		network:    transport.New(cfg.Connection, cfg.TLSInsecureSkipVerify, m),
		compressor: newCompressor(cfg.Compression),
		password:   transport.SecretFile("password_file", cfg.PasswordFile),
	}
}

// session is one client, from the first contact with the cluster to the first failure.
type session struct {
	client *kgo.Client
	// wrote is set once a produce request of the present batch may have left.
	wrote atomic.Bool
	// dialErr is why a broker could not be reached, which the client's timeouts do not say.
	dialErr atomic.Pointer[error]
	tls     atomic.Pointer[tls.ConnectionState]
	// giveUp ends the present batch.
	giveUp atomic.Pointer[context.CancelCauseFunc]
	// topic is as the cluster described it at the first contact.
	topic kmsg.MetadataResponseTopic
}

// open returns a session that has logged in and found the topic.
func (c *cluster) open(ctx context.Context, more ...kgo.Opt) (*session, error) {
	s := new(session)
	// In a fixed order, a first broker that hangs would use up every attempt.
	seeds := slices.Clone(c.cfg.Brokers)
	rand.Shuffle(len(seeds), func(i, j int) { seeds[i], seeds[j] = seeds[j], seeds[i] })
	// Later versions of this request add nothing that a producer needs, and some brokers, such as
	// librdkafka's mock, answer one that they do not know with bytes that cannot be read.
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(int16(kmsg.ApiVersions), 2)
	// Nor does a reader need more of this one, whose answer for several partitions that mock then garbles.
	versions.SetMaxKeyVersion(int16(kmsg.ListOffsets), 3)
	options := []kgo.Opt{
		kgo.MaxVersions(versions),
		kgo.SeedBrokers(seeds...),
		kgo.ClientID("auditfwd"),
		kgo.Dialer(func(ctx context.Context, _, address string) (net.Conn, error) { return c.dial(ctx, s, address) }),
		kgo.WithHooks(s),
		kgo.DisableClientMetrics(),
		kgo.RequestRetries(len(seeds)),
		kgo.RetryBackoffFn(func(int) time.Duration { return retryPause }),
		kgo.MetadataMinAge(retryPause),
		kgo.DefaultProduceTopic(c.cfg.Topic),
		kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.RecordRetries(recordRetries),
		kgo.AllowIdempotentProduceCancellation(),
		kgo.ManualFlushing(),
		kgo.MaxBufferedRecords(math.MaxInt32),
		kgo.ProducerBatchMaxBytes(int32(c.cfg.MaxMessageBytes)),
		kgo.BrokerMaxWriteBytes(max(100<<20, 2*int32(c.cfg.MaxMessageBytes))),
		kgo.WithCompressor(c.compressor),
	}
	if c.cfg.SASLMechanism != "" {
		password, err := c.password()
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errPasswordFile, errors.Unwrap(err))
		}
		options = append(options, kgo.SASL(mechanism(c.cfg.SASLMechanism, c.cfg.Username, password)))
	}
	var err error
	if s.client, err = kgo.NewClient(append(options, more...)...); err != nil {
		return nil, err
	}
	if err := s.findTopic(ctx, c.cfg.Topic); err != nil {
		s.client.Close()
		return nil, err
	}
	return s, nil
}

func mechanism(name config.SASLMechanism, user, password string) sasl.Mechanism {
	switch name {
	case config.SASLScramSHA256:
		return scram.Auth{User: user, Pass: password}.AsSha256Mechanism()
	case config.SASLScramSHA512:
		return scram.Auth{User: user, Pass: password}.AsSha512Mechanism()
	default:
		return plain.Auth{User: user, Pass: password}.AsMechanism()
	}
}

func (c *cluster) dial(ctx context.Context, s *session, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := c.network.Dial(ctx, address, *c.cfg.TLS)
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			s.dialErr.Store(&err)
		}
		return nil, err
	}
	if secure, ok := conn.(*tls.Conn); ok {
		s.tls.Store(new(secure.ConnectionState()))
	}
	return conn, nil
}

// OnBrokerWrite implements kgo.HookBrokerWrite.
func (s *session) OnBrokerWrite(_ kgo.BrokerMetadata, key int16, _ int, _, _ time.Duration, _ error) {
	if key == kmsg.Produce.Int16() {
		s.wrote.Store(true)
	}
}

// OnBrokerE2E implements kgo.HookBrokerE2E. The client would send a batch whose connection broke again,
// at the same size, where the worker sends less.
func (s *session) OnBrokerE2E(_ kgo.BrokerMetadata, key int16, result kgo.BrokerE2E) {
	if giveUp := s.giveUp.Load(); key == kmsg.Produce.Int16() && result.Err() != nil && giveUp != nil {
		(*giveUp)(result.Err())
	}
}

func (s *session) findTopic(ctx context.Context, name string) error {
	request, topic := kmsg.NewPtrMetadataRequest(), kmsg.NewMetadataRequestTopic()
	topic.Topic = &name
	request.Topics, request.IncludeTopicAuthorizedOperations = append(request.Topics, topic), true
	// While a connection is being set up, the client heeds only its own closing.
	defer context.AfterFunc(ctx, s.client.Close)()
	response, err := request.RequestWith(ctx, s.client)
	switch {
	case err != nil && ctx.Err() != nil:
		return s.withDialError(context.Cause(ctx))
	case err != nil:
		return err
	case len(response.Topics) != 1:
		return kerr.UnknownTopicOrPartition
	}
	s.topic = response.Topics[0]
	return kerr.ErrorForCode(s.topic.ErrorCode)
}

// produce returns how many records, from the first, every in-sync replica has.
func (s *session) produce(ctx context.Context, records []kgo.Record) (accepted int, err error) {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	s.giveUp.Store(&giveUp)
	s.wrote.Store(false)
	s.dialErr.Store(nil)
	results := make([]error, len(records))
	for i := range records {
		s.client.Produce(ctx, &records[i], func(_ *kgo.Record, err error) { results[i] = err })
	}
	// Flush returns nil only after the last of those functions has run.
	if err := s.client.Flush(ctx); err != nil {
		s.wrote.Store(true) // a write may be under way
		return 0, s.withDialError(context.Cause(ctx))
	}
	for i, err := range results {
		if errors.Is(err, context.Canceled) {
			err = context.Cause(ctx)
		}
		if err != nil {
			return i, s.withDialError(err)
		}
	}
	return len(records), nil
}

func (s *session) withDialError(err error) error {
	_, answered := errors.AsType[*kerr.Error](err)
	if dialErr := s.dialErr.Load(); dialErr != nil && !answered {
		return *dialErr
	}
	return err
}

var errPasswordFile = errors.New("password_file")

// advice returns what to check and do about an error that is Kafka's own, or nothing.
func advice(err error) (check, remedy string) {
	_, hungUp := errors.AsType[*kgo.ErrFirstReadEOF](err)
	switch {
	case isAny(err, kerr.UnknownTopicOrPartition, kerr.UnknownTopicID):
		return "topic", "create the topic, or correct its name"
	case isAny(err, kerr.TopicAuthorizationFailed, kerr.ClusterAuthorizationFailed):
		return "credentials", writeRemedy
	case isAny(err, errPasswordFile, kerr.SaslAuthenticationFailed, kerr.UnsupportedSaslMechanism, kerr.IllegalSaslState):
		return "credentials", "check sasl_mechanism, username and password_file"
	case isAny(err, kerr.NotEnoughReplicas, kerr.NotEnoughReplicasAfterAppend):
		return "topic", replicasRemedy
	case hungUp || errors.Is(err, io.EOF):
		return "connection", "the broker closed the connection; check tls, sasl_mechanism, username and password_file"
	}
	return "", ""
}

func (c *cluster) clean(err error) error {
	password, _ := c.password() // without one there is nothing to hide
	return transport.CleanError(err, password)
}

// describe returns err as the log and the status show it.
func (c *cluster) describe(err error) error {
	described := fmt.Errorf("topic %s: %w", c.cfg.Topic, c.clean(err))
	if _, remedy := advice(err); remedy != "" {
		return fmt.Errorf("%w (%s)", described, remedy)
	}
	return described
}
