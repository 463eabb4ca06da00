package config

import (
	"slices"
	"time"
)

// Names of the two destinations that have a section of their own.
const (
	ControlPlaneName  = "control-plane"
	LocalEndpointName = "local-endpoint"
)

// DestinationType is the type of a [[destination]].
type DestinationType string

// The destination types.
const (
	HTTP   DestinationType = "http"
	File   DestinationType = "file"
	Kafka  DestinationType = "kafka"
	Splunk DestinationType = "splunk"
	S3     DestinationType = "s3"
)

// Schema is the set of fields that a destination receives.
type Schema string

// The values of schema.
const (
	SchemaPlexd      Schema = "plexd"
	SchemaFull       Schema = "full"
	SchemaPlexsphere Schema = "plexsphere"
)

// Encoding is how an HTTP body holds a batch.
type Encoding string

// The values of encoding.
const (
	EncodingArray  Encoding = "array"
	EncodingNDJSON Encoding = "ndjson"
)

// Compression is how a batch is compressed on the wire.
type Compression string

// The values of compression. Only Kafka has the last three.
const (
	CompressionGzip   Compression = "gzip"
	CompressionNone   Compression = "none"
	CompressionZstd   Compression = "zstd"
	CompressionSnappy Compression = "snappy"
	CompressionLZ4    Compression = "lz4"
)

// SASLMechanism is how a Kafka destination proves its user name.
type SASLMechanism string

// The values of sasl_mechanism.
const (
	SASLPlain       SASLMechanism = "PLAIN"
	SASLScramSHA256 SASLMechanism = "SCRAM-SHA-256"
	SASLScramSHA512 SASLMechanism = "SCRAM-SHA-512"
)

// CredentialSource is where an S3 destination finds its keys. No other place is tried.
type CredentialSource string

// The values of credentials.
const (
	CredentialsFile         CredentialSource = "file"
	CredentialsEnvironment  CredentialSource = "environment"
	CredentialsInstanceRole CredentialSource = "instance_role"
)

// Addressing is where an S3 request names its bucket.
type Addressing string

// The values of addressing. Unset, the endpoint decides.
const (
	AddressingPath    Addressing = "path"
	AddressingVirtual Addressing = "virtual"
)

// ProxyFromEnvironment is the value of proxy that selects HTTPS_PROXY, HTTP_PROXY and NO_PROXY.
const ProxyFromEnvironment = "environment"

// Defaults of a destination.
const (
	DefaultTimeout            = 30 * time.Second
	DefaultLocalTimeout       = 10 * time.Second
	DefaultMaxBatchBytes Size = 4 << 20
	// DefaultMaxMessageBytes is just under a Kafka broker's own default limit.
	DefaultMaxMessageBytes Size = 1_000_000
)

// Defaults that differ by type.
const (
	// Object stores charge by the request, so objects are few and large.
	s3BatchSize           = 50_000
	s3MaxBatchBytes  Size = 16 << 20
	s3ReportInterval      = time.Minute
	// Splunk Cloud takes 1 MB in a request, and each event gains an envelope.
	splunkMaxBatchBytes Size = 768 << 10
	// slowTimeout leaves time for a large upload, or for an indexer to acknowledge.
	slowTimeout = 2 * time.Minute
)

// Delivery holds the keys of the worker, which every destination has.
type Delivery struct {
	BatchSize      int           `toml:"batch_size"`
	ReportInterval time.Duration `toml:"report_interval"`
	// MaxBatchBytes bounds a batch before compression. A larger entry travels alone.
	MaxBatchBytes Size `toml:"max_batch_bytes"`
	// MaxRate is in bytes a second on the wire; 0 is no limit.
	MaxRate Size `toml:"max_rate"`
	// Timeout bounds one attempt to send a batch.
	Timeout time.Duration `toml:"timeout"`
	// OwnEvents asks for START, STOP and HEARTBEAT. Unset, it is true for the full schema only.
	OwnEvents  *bool  `toml:"own_events"`
	PolicyFile string `toml:"policy_file"`
	Include    Match  `toml:"include"`
	Exclude    Match  `toml:"exclude"`
}

// Match selects entries by exact values. An entry is included if it is in every list that include
// sets, and excluded if it is in any list that exclude sets.
type Match struct {
	Sources    []string `toml:"source"`
	EventTypes []string `toml:"event_type"`
	Categories []string `toml:"category"`
	Outcomes   []string `toml:"outcome"`
	Users      []string `toml:"user"`
	Keys       []string `toml:"key"`
}

// Connection holds the keys of a destination on the network.
type Connection struct {
	CAFile         string `toml:"ca_file"`
	CertFile       string `toml:"cert_file"`
	KeyFile        string `toml:"key_file"`
	TokenFile      string `toml:"token_file" for:"http,splunk"`
	Proxy          string `toml:"proxy" for:"http,splunk,s3"`
	AllowPlaintext bool   `toml:"allow_plaintext"`
}

// ControlPlane is the [control_plane] section. An empty URL means that there is none.
type ControlPlane struct {
	URL                   string   `toml:"url"`
	IdentityDir           string   `toml:"identity_dir"`
	Schema                Schema   `toml:"schema"` // unset, the identity directory decides
	Encoding              Encoding `toml:"encoding"`
	TLSInsecureSkipVerify bool     `toml:"tls_insecure_skip_verify"`
	Connection
	Delivery
}

// LocalEndpointConfig is the [audit_fwd.local_endpoint] section. An empty URL means that there is none.
type LocalEndpointConfig struct {
	URL                   string `toml:"url"`
	SecretKey             string `toml:"secret_key" secret:"true"`
	TLSInsecureSkipVerify bool   `toml:"tls_insecure_skip_verify"`
	// CacheSecret keeps the still encrypted secret on disk, for a node that restarts offline.
	CacheSecret bool `toml:"cache_secret"`
	Connection
	Delivery
}

// Destination is one [[destination]].
type Destination struct {
	Name   string          `toml:"name"`
	Type   DestinationType `toml:"type"`
	Schema Schema          `toml:"schema"`

	URL         string      `toml:"url" for:"http,splunk"`
	Encoding    Encoding    `toml:"encoding" for:"http"`
	Compression Compression `toml:"compression" for:"http,kafka,splunk,s3"`

	Path string `toml:"path" for:"file"`
	Seal bool   `toml:"seal" for:"file,s3"`

	Brokers []string `toml:"brokers" for:"kafka"`
	Topic   string   `toml:"topic" for:"kafka"`
	// TLS, unset, is on if a TLS key is set, or if a broker is off loopback without AllowPlaintext.
	TLS             *bool         `toml:"tls" for:"kafka"`
	SASLMechanism   SASLMechanism `toml:"sasl_mechanism" for:"kafka"`
	Username        string        `toml:"username" for:"kafka"`
	PasswordFile    string        `toml:"password_file" for:"kafka"`
	MaxMessageBytes Size          `toml:"max_message_bytes" for:"kafka"`

	Index      string `toml:"index" for:"splunk"`
	Sourcetype string `toml:"sourcetype" for:"splunk"`
	// Ack makes the cursor wait until the indexer acknowledges a batch.
	Ack bool `toml:"ack" for:"splunk"`

	Endpoint        string           `toml:"endpoint" for:"s3"`
	Bucket          string           `toml:"bucket" for:"s3"`
	Prefix          string           `toml:"prefix" for:"s3"`
	Region          string           `toml:"region" for:"s3"`
	Addressing      Addressing       `toml:"addressing" for:"s3"`
	Credentials     CredentialSource `toml:"credentials" for:"s3"`
	CredentialsFile string           `toml:"credentials_file" for:"s3"`
	Profile         string           `toml:"profile" for:"s3"`
	// MetadataEndpoint replaces the cloud's usual address of the instance metadata service.
	MetadataEndpoint string `toml:"metadata_endpoint" for:"s3"`

	TLSInsecureSkipVerify bool `toml:"tls_insecure_skip_verify" for:"http,kafka,splunk,s3"`
	Connection            `for:"http,kafka,splunk,s3"`
	Delivery
}

func (c *Config) applyDestinationDefaults() {
	if c.ControlPlane.URL != "" {
		c.ControlPlane.applyDefaults(c)
	}
	if c.LocalEndpoint.URL != "" {
		setDefault(&c.LocalEndpoint.Timeout, DefaultLocalTimeout)
		c.LocalEndpoint.applyDefaults(c)
	}
	for i := range c.Destinations {
		c.Destinations[i].applyDefaults(c)
	}
}

func (d *Destination) applyDefaults(c *Config) {
	setDefault(&d.Schema, SchemaFull)
	if d.Type != File {
		setDefault(&d.Compression, CompressionGzip)
	}
	switch d.Type {
	case HTTP:
		setDefault(&d.Encoding, EncodingNDJSON)
	case Kafka:
		setDefault(&d.MaxMessageBytes, DefaultMaxMessageBytes)
		setDefault(&d.TLS, new(d.hasTLSKeys() || !d.AllowPlaintext && slices.ContainsFunc(d.Brokers, isRemoteBroker)))
	case Splunk:
		setDefault(&d.Sourcetype, "auditfwd")
		setDefault(&d.MaxBatchBytes, splunkMaxBatchBytes)
		if d.Ack {
			setDefault(&d.Timeout, slowTimeout)
		}
	case S3:
		if d.CredentialsFile != "" {
			setDefault(&d.Credentials, CredentialsFile)
		}
		setDefault(&d.BatchSize, max(s3BatchSize, c.BatchSize))
		setDefault(&d.ReportInterval, max(s3ReportInterval, c.ReportInterval))
		setDefault(&d.MaxBatchBytes, s3MaxBatchBytes)
		setDefault(&d.Timeout, slowTimeout)
	}
	d.Delivery.applyDefaults(c)
}

func (d *Destination) hasTLSKeys() bool {
	return d.CAFile != "" || d.CertFile != "" || d.TLSInsecureSkipVerify
}

func (d *Delivery) applyDefaults(c *Config) {
	setDefault(&d.BatchSize, c.BatchSize)
	setDefault(&d.ReportInterval, c.ReportInterval)
	setDefault(&d.MaxBatchBytes, DefaultMaxBatchBytes)
	setDefault(&d.Timeout, DefaultTimeout)
}
