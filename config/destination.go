package config

import "time"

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

// Defaults of a destination.
const (
	DefaultTimeout            = 30 * time.Second
	DefaultLocalTimeout       = 10 * time.Second
	DefaultMaxBatchBytes Size = 4 << 20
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
	TokenFile      string `toml:"token_file"`
	Proxy          string `toml:"proxy"`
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

	URL         string   `toml:"url"`
	Encoding    Encoding `toml:"encoding"`
	Compression string   `toml:"compression"` // gzip or none

	Path string `toml:"path"`
	Seal bool   `toml:"seal"`

	Brokers []string `toml:"brokers"`
	Topic   string   `toml:"topic"`

	Endpoint string `toml:"endpoint"`
	Bucket   string `toml:"bucket"`
	Prefix   string `toml:"prefix"`

	TLSInsecureSkipVerify bool `toml:"tls_insecure_skip_verify"`
	Connection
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
		d := &c.Destinations[i]
		setDefault(&d.Schema, SchemaFull)
		d.applyDefaults(c)
	}
}

func (d *Delivery) applyDefaults(c *Config) {
	setDefault(&d.BatchSize, c.BatchSize)
	setDefault(&d.ReportInterval, c.ReportInterval)
	setDefault(&d.MaxBatchBytes, DefaultMaxBatchBytes)
	setDefault(&d.Timeout, DefaultTimeout)
}
