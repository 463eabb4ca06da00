package config

import (
	"time"

	"github.com/auditfwd/auditfwd/internal/sourcename"
)

// Names of the two destinations that have a section of their own.
const (
	ControlPlaneName  = "control-plane"
	LocalEndpointName = "local-endpoint"
)

// DestinationType is the type of a [[destination]].
type DestinationType string

// Schema is the set of fields that a destination receives.
type Schema string

// The values of schema.
const (
	SchemaPlexd      Schema = "plexd"
	SchemaFull       Schema = "full"
	SchemaPlexsphere Schema = "plexsphere"
	SchemaECS        Schema = "ecs"
	SchemaRaw        Schema = "raw"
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

// The values of compression. Each type takes some of them.
const (
	CompressionGzip   Compression = "gzip"
	CompressionNone   Compression = "none"
	CompressionZstd   Compression = "zstd"
	CompressionSnappy Compression = "snappy"
	CompressionLZ4    Compression = "lz4"
)

// ProxyFromEnvironment is the value of proxy that selects HTTPS_PROXY, HTTP_PROXY and NO_PROXY.
const ProxyFromEnvironment = "environment"

// Defaults of a destination.
const (
	DefaultTimeout            = 30 * time.Second
	DefaultLocalTimeout       = 10 * time.Second
	DefaultMaxBatchBytes Size = 4 << 20
)

// slowTimeout leaves time for a store to take a large batch, or for an indexer to acknowledge.
const slowTimeout = 2 * time.Minute

// Delivery holds the keys of the worker, which every destination has.
type Delivery struct {
	BatchSize      int           `toml:"batch_size"`
	ReportInterval time.Duration `toml:"report_interval"`
	// MaxBatchBytes bounds a batch before compression. A larger entry travels alone.
	MaxBatchBytes Size `toml:"max_batch_bytes"`
	// MaxRate is in bytes a second on the wire; 0 is no limit.
	MaxRate Size `toml:"max_rate"`
	// DailyBudget is in bytes of a UTC day, in both directions; 0 is no limit.
	DailyBudget Size `toml:"daily_budget"`
	// MaxInFlight is how many batches may be under way at once; 0 is one.
	MaxInFlight      int              `toml:"max_in_flight"`
	CompressionLevel CompressionLevel `toml:"compression_level"`
	// Timeout is how long an attempt may go with no byte moving, or wait for its answer.
	Timeout time.Duration `toml:"timeout"`
	// OwnEvents asks for START, STOP and HEARTBEAT. Unset, it is true for the full and ecs schemas only.
	OwnEvents *bool `toml:"own_events"`
	// HeartbeatInterval, when 0, is that of [monitor].
	HeartbeatInterval time.Duration `toml:"heartbeat_interval"`

	PolicyFile string `toml:"policy_file"`
	Include    Match  `toml:"include"`
	Exclude    Match  `toml:"exclude"`
	// Urgent selects, as Include does, the entries that are also sent at once, ahead of any backlog.
	Urgent *Match `toml:"urgent"`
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
	// Tags are those of detail.tags, such as pod-exec.
	Tags []string `toml:"tag"`
	// Namespaces are those of a kernel event's pod, and of a Kubernetes event's object.
	Namespaces []string `toml:"namespace"`
	// Pods, Containers and Units are those of a kernel event's process. A container goes by its name, its
	// id, or the id's first 12 digits.
	Pods       []string `toml:"pod"`
	Containers []string `toml:"container"`
	Units      []string `toml:"unit"`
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

// Destination is one [[destination]]. Its type decides which keys apply: see destinationKind.
type Destination struct {
	Name   string          `toml:"name"`
	Type   DestinationType `toml:"type"`
	Schema Schema          `toml:"schema"`

	URL         string      `toml:"url"`
	URLFile     string      `toml:"url_file"`
	Encoding    Encoding    `toml:"encoding"`
	Compression Compression `toml:"compression"`

	Path string `toml:"path"`
	Seal bool   `toml:"seal"`

	Brokers []string `toml:"brokers"`
	Topic   string   `toml:"topic"`
	// TLS, unset, is on if a TLS key is set, or if a broker is off loopback without AllowPlaintext.
	TLS             *bool         `toml:"tls"`
	SASLMechanism   SASLMechanism `toml:"sasl_mechanism"`
	Username        string        `toml:"username"`
	PasswordFile    string        `toml:"password_file"`
	MaxMessageBytes Size          `toml:"max_message_bytes"`

	Index      string `toml:"index"`
	Sourcetype string `toml:"sourcetype"`
	// Ack makes the cursor wait until the indexer acknowledges a batch.
	Ack bool `toml:"ack"`

	APIKeyFile string `toml:"api_key_file"`
	// ManageTemplate installs an index template before the first write.
	ManageTemplate *bool `toml:"manage_template"`
	// DataStream, unset, follows the index's name and the server's templates.
	DataStream *bool `toml:"data_stream"`

	// RestampAfter is the age above which an entry travels with the time of sending; 0 is never.
	RestampAfter time.Duration `toml:"restamp_after"`
	Facility     Facility      `toml:"facility"`
	// Framing is what ends a syslog message on a plain stream: "octet-counted" or "newline".
	Framing string `toml:"framing"`

	Endpoint        string           `toml:"endpoint"`
	Bucket          string           `toml:"bucket"`
	Prefix          string           `toml:"prefix"`
	Region          string           `toml:"region"`
	Addressing      Addressing       `toml:"addressing"`
	Credentials     CredentialSource `toml:"credentials"`
	CredentialsFile string           `toml:"credentials_file"`
	Profile         string           `toml:"profile"`
	// MetadataEndpoint replaces the cloud's usual address of the instance metadata service.
	MetadataEndpoint string `toml:"metadata_endpoint"`

	TLSInsecureSkipVerify bool `toml:"tls_insecure_skip_verify"`
	Connection
	RequestHeaders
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
	if kind, known := kindOf(d.Type); known {
		if kind.defaults != nil {
			kind.defaults(d, c)
		}
		if len(kind.compressions) > 0 {
			setDefault(&d.Compression, kind.compressions[0])
		}
		if kind.takes("max_in_flight") {
			setDefault(&d.MaxInFlight, 1)
		}
	}
	setDefault(&d.Schema, SchemaFull)
	d.Delivery.applyDefaults(c)
}

func (d *Delivery) applyDefaults(c *Config) {
	setDefault(&d.BatchSize, c.BatchSize)
	setDefault(&d.ReportInterval, c.ReportInterval)
	setDefault(&d.MaxBatchBytes, DefaultMaxBatchBytes)
	setDefault(&d.Timeout, DefaultTimeout)
	d.Include.Sources = sourcename.WithEntrySources(d.Include.Sources)
	d.Exclude.Sources = sourcename.WithEntrySources(d.Exclude.Sources)
	if d.Urgent != nil {
		urgent := *d.Urgent // the caller may share it
		urgent.Sources = sourcename.WithEntrySources(urgent.Sources)
		d.Urgent = &urgent
	}
}
