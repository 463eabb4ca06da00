package config

import (
	"cmp"
	"net"
	"regexp"
	"slices"
)

// Kafka is the type that produces to a topic.
const Kafka DestinationType = "kafka"

// DefaultMaxMessageBytes is just under a Kafka broker's own default limit.
const DefaultMaxMessageBytes Size = 1_000_000

// SASLMechanism is how a Kafka destination proves its user name.
type SASLMechanism string

// The values of sasl_mechanism.
const (
	SASLPlain       SASLMechanism = "PLAIN"
	SASLScramSHA256 SASLMechanism = "SCRAM-SHA-256"
	SASLScramSHA512 SASLMechanism = "SCRAM-SHA-512"
)

var kafkaKind = destinationKind{
	name:         Kafka,
	keys:         slices.Concat(tlsKeys, []string{"brokers", "topic", "tls", "sasl_mechanism", "username", "password_file", "max_message_bytes"}),
	compressions: []Compression{CompressionGzip, CompressionNone, CompressionZstd, CompressionSnappy, CompressionLZ4},
	defaults:     (*Destination).applyKafkaDefaults,
	validate:     (*Destination).validateKafka,
}

var topicName = regexp.MustCompile(`^[A-Za-z0-9._-]+$`)

func (d *Destination) applyKafkaDefaults(*Config) {
	setDefault(&d.MaxMessageBytes, DefaultMaxMessageBytes)
	setDefault(&d.TLS, new(d.hasTLSKeys() || !d.AllowPlaintext && slices.ContainsFunc(d.Brokers, isRemoteBroker)))
}

func (d *Destination) validateKafka(key string) error {
	if len(d.Brokers) == 0 {
		return keyErrorf(key+".brokers", `is required, as in brokers = ["kafka-1.example.com:9093"]`)
	}
	for _, broker := range d.Brokers {
		host, port, err := net.SplitHostPort(broker)
		if err != nil || host == "" || !isPort(port) {
			return keyErrorf(key+".brokers", `%q is not a host and port; write it like "kafka-1.example.com:9093"`, withoutSecrets(broker))
		}
		if !*d.TLS && !d.AllowPlaintext && isRemoteBroker(broker) {
			return keyErrorf(key+".tls", "audit events would cross the network to %s unencrypted; remove this key, or set allow_plaintext = true", broker)
		}
	}
	switch {
	case d.Topic == "":
		return required(key+".topic", d.Topic, "an existing topic")
	case !topicName.MatchString(d.Topic) || len(d.Topic) > 249:
		return keyErrorf(key+".topic", `%q must have at most 249 letters, digits, ".", "_" and "-"`, d.Topic)
	case !*d.TLS && d.hasTLSKeys():
		return keyErrorf(key+".tls", "is false, but other keys configure TLS; remove one or the other")
	case d.MaxMessageBytes < 4<<10 || d.MaxMessageBytes > 256<<20:
		return keyErrorf(key+".max_message_bytes", "must be from 4KiB to 256MiB, not %s", d.MaxMessageBytes)
	case d.SASLMechanism == "" && (d.Username != "" || d.PasswordFile != ""):
		return keyErrorf(key+".sasl_mechanism", "is required with a user name; use %s, %s or %s", SASLPlain, SASLScramSHA256, SASLScramSHA512)
	case d.SASLMechanism != "" && (d.Username == "" || d.PasswordFile == ""):
		return keyErrorf(key+".sasl_mechanism", "needs username and password_file too")
	}
	return cmp.Or(
		validateChoice(key+".sasl_mechanism", d.SASLMechanism, SASLPlain, SASLScramSHA256, SASLScramSHA512),
		d.validateKeyPair(key),
	)
}

func isRemoteBroker(broker string) bool {
	host, _, _ := net.SplitHostPort(broker)
	return !isLoopbackHost(host)
}
