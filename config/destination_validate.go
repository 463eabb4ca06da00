package config

import (
	"cmp"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const localEndpointKey = "audit_fwd.local_endpoint"

// A name becomes a file name, a metric label and a column in a terminal.
var (
	destinationName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
	topicName       = regexp.MustCompile(`^[A-Za-z0-9._-]+$`)
	bucketName      = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]+[A-Za-z0-9]$`)
)

const maxNameLength = 64

func (c *Config) validateDestinations() error {
	if err := cmp.Or(c.LocalEndpoint.validate(), c.ControlPlane.validate()); err != nil {
		return err
	}
	names, paths := map[string]string{}, map[string]string{}
	for i, d := range c.Destinations {
		key := indexKey("destination", i)
		if err := d.validate(key, c); err != nil {
			return err
		}
		if other, taken := names[d.Name]; taken {
			return keyErrorf(key+".name", "%s is already named %q; each destination needs a name of its own", other, d.Name)
		}
		names[d.Name] = key
		if d.Type == File {
			path := filepath.Clean(d.Path)
			if other, taken := paths[path]; taken {
				return keyErrorf(key+".path", "%s already writes to %q; give each a file of its own", other, d.Path)
			}
			if slices.ContainsFunc(c.Sources, func(s Source) bool { return s.Path != "" && filepath.Clean(s.Path) == path }) {
				return keyErrorf(key+".path", "a source reads %q, so every entry would be collected again; write to another file", d.Path)
			}
			paths[path] = key
		}
	}
	return nil
}

func (l *LocalEndpointConfig) validate() error {
	const key, prefix = localEndpointKey, "auditfwd: config: local_endpoint: "
	if l.URL == "" {
		return nil
	}
	u, err := url.Parse(l.URL)
	switch {
	case err != nil || u.Scheme == "https" && u.Hostname() == "":
		return keyErrorf(key+".url", prefix+"invalid URL %q", withoutSecrets(l.URL))
	case u.Scheme != "https":
		return keyErrorf(key+".url", prefix+"URL must be HTTPS, got %q", u.Scheme)
	case l.SecretKey == "" && l.TokenFile == "":
		return keyErrorf(key+".secret_key", prefix+"SecretKey is required when URL is set")
	case l.SecretKey != "" && l.TokenFile != "":
		return keyErrorf(key+".token_file", "takes the place of secret_key; set only one of the two")
	case l.CacheSecret && l.SecretKey == "":
		return keyErrorf(key+".cache_secret", "keeps the secret that secret_key names; with token_file there is nothing to keep")
	case l.AllowPlaintext:
		return keyErrorf(key+".allow_plaintext", "the local endpoint is HTTPS only; for plain HTTP use a [[destination]]")
	}
	return cmp.Or(l.validateHTTP(key, "url", l.URL), l.Delivery.validate(key))
}

func (p *ControlPlane) validate() error {
	const key = "control_plane"
	if p.URL == "" {
		// An identity directory alone still names the node.
		if p.TokenFile != "" {
			return keyErrorf(key+".url", `is required, as in url = "https://cp.example.com"`)
		}
		return nil
	}
	if p.Schema == SchemaPlexsphere && p.Encoding == EncodingArray {
		return keyErrorf(key+".encoding", "the plexsphere schema is sent as ndjson only; remove this key")
	}
	return cmp.Or(
		p.validateHTTP(key, "url", p.URL),
		validateChoice(key+".schema", p.Schema, SchemaPlexd, SchemaPlexsphere, SchemaFull),
		validateChoice(key+".encoding", p.Encoding, EncodingArray, EncodingNDJSON),
		p.Delivery.validate(key),
	)
}

// validate takes a copy, so that it can apply the defaults once it has seen which keys were set.
func (d Destination) validate(key string, c *Config) error {
	switch {
	case d.Name == "":
		return keyErrorf(key+".name", "is required: the spool keeps a destination's place under its name")
	case !destinationName.MatchString(d.Name) || len(d.Name) > maxNameLength:
		return keyErrorf(key+".name", `%q must start with a letter or digit, and have at most %d letters, digits, ".", "_" and "-"`, d.Name, maxNameLength)
	case d.Name == ControlPlaneName || d.Name == LocalEndpointName:
		return keyErrorf(key+".name", "%q is the name of a built-in destination; choose another", d.Name)
	case d.Type == "":
		return keyErrorf(key+".type", "is required; use %s, %s, %s, %s or %s", HTTP, File, Kafka, Splunk, S3)
	}
	compressions := []Compression{CompressionGzip, CompressionNone}
	if d.Type == Kafka {
		compressions = append(compressions, CompressionZstd, CompressionSnappy, CompressionLZ4)
	}
	if err := cmp.Or(
		validateChoice(key+".type", d.Type, HTTP, File, Kafka, Splunk, S3),
		validateKeysBelong(key, &d, string(d.Type)),
		validateChoice(key+".schema", d.Schema, SchemaFull, SchemaPlexd, SchemaPlexsphere),
		validateChoice(key+".encoding", d.Encoding, EncodingNDJSON, EncodingArray),
		validateChoice(key+".compression", d.Compression, compressions...),
		d.Delivery.validate(key),
	); err != nil {
		return err
	}
	if d.Seal && d.Schema == SchemaPlexsphere {
		return keyErrorf(key+".seal", "the plexsphere schema has no field that could hold a seal; use the full or the plexd schema")
	}
	d.applyDefaults(c)
	switch d.Type {
	case File:
		return required(key+".path", d.Path, `the file to append to, or "-" for standard output`)
	case Kafka:
		return d.validateKafka(key)
	case Splunk:
		return d.validateSplunk(key)
	case S3:
		return d.validateS3(key)
	default:
		return d.validateHTTP(key, "url", d.URL)
	}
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

func (d *Destination) validateSplunk(key string) error {
	if strings.Contains(d.URL, "/services/collector/raw") {
		return keyErrorf(key+".url", `the raw endpoint merges lines; give the collector's address alone, like "https://splunk.example.com:8088"`)
	}
	return cmp.Or(
		d.validateHTTP(key, "url", d.URL),
		required(key+".token_file", d.TokenFile, "a file that holds the HTTP Event Collector token"),
	)
}

func (d *Destination) validateS3(key string) error {
	if err := cmp.Or(
		d.validateHTTP(key, "endpoint", d.Endpoint),
		required(key+".bucket", d.Bucket, "an existing bucket"),
		validateChoice(key+".addressing", d.Addressing, AddressingPath, AddressingVirtual),
		validateChoice(key+".credentials", d.Credentials, CredentialsFile, CredentialsEnvironment, CredentialsInstanceRole),
	); err != nil {
		return err
	}
	endpoint, _ := url.Parse(d.Endpoint)
	switch {
	case strings.Trim(endpoint.Path, "/") != "" || endpoint.RawQuery != "" || endpoint.User != nil:
		return keyErrorf(key+".endpoint", "must be a scheme and a host only; bucket, prefix and credentials have keys of their own")
	case !bucketName.MatchString(d.Bucket) || len(d.Bucket) > 63:
		return keyErrorf(key+".bucket", `%q is not a bucket's name: 3 to 63 letters, digits, "." and "-"`, d.Bucket)
	case len(d.Prefix) > 512 || slices.ContainsFunc(strings.Split(d.Prefix, "/"), func(part string) bool { return part == "." || part == ".." }):
		return keyErrorf(key+".prefix", `must have at most 512 bytes, and no "." or ".." between slashes`)
	case d.Credentials == "":
		return keyErrorf(key+".credentials", "is required, since keys are never searched for; use %q, %q, or set credentials_file",
			CredentialsEnvironment, CredentialsInstanceRole)
	case d.Credentials == CredentialsFile && d.CredentialsFile == "":
		return required(key+".credentials_file", "", "a file in the format of ~/.aws/credentials")
	case d.Credentials != CredentialsFile && (d.CredentialsFile != "" || d.Profile != ""):
		return keyErrorf(key+".credentials", "is %q, which reads no credentials_file or profile; remove one or the other", d.Credentials)
	case d.MetadataEndpoint == "":
		return nil
	case d.Credentials != CredentialsInstanceRole:
		return keyErrorf(key+".metadata_endpoint", "is only for credentials = %q", CredentialsInstanceRole)
	}
	_, err := parseURL(key+".metadata_endpoint", d.MetadataEndpoint, "http", "https")
	return err
}

// validateHTTP checks the address under urlKey in a table, and the way to it.
func (c *Connection) validateHTTP(table, urlKey, address string) error {
	key := table + "." + urlKey
	u, err := parseURL(key, address, "https", "http")
	if err != nil {
		return err
	}
	remote := !isLoopbackHost(u.Hostname())
	if c.Proxy != "" && c.Proxy != ProxyFromEnvironment {
		proxy, err := parseURL(table+".proxy", c.Proxy, "http", "https", "socks5", "socks5h")
		if err != nil {
			return err
		}
		remote = remote || !isLoopbackHost(proxy.Hostname())
	}
	if u.Scheme == "http" && remote && !c.AllowPlaintext {
		return keyErrorf(key, "audit events would cross the network to %s unencrypted; use https, or set allow_plaintext = true", u.Host)
	}
	return c.validateKeyPair(table)
}

func (c *Connection) validateKeyPair(table string) error {
	switch {
	case c.CertFile != "" && c.KeyFile == "":
		return keyErrorf(table+".cert_file", "needs key_file too")
	case c.KeyFile != "" && c.CertFile == "":
		return keyErrorf(table+".key_file", "needs cert_file too")
	}
	return nil
}

func (d *Delivery) validate(table string) error {
	switch {
	case d.BatchSize < 0:
		return keyErrorf(table+".batch_size", "must be at least 1, not %d", d.BatchSize)
	case d.ReportInterval < 0:
		return keyErrorf(table+".report_interval", "must not be negative")
	case d.MaxBatchBytes != 0 && (d.MaxBatchBytes < 1<<10 || d.MaxBatchBytes > 1<<30):
		return keyErrorf(table+".max_batch_bytes", "must be from 1KiB to 1GiB, not %s", d.MaxBatchBytes)
	case d.MaxRate < 0:
		return keyErrorf(table+".max_rate", "must not be negative")
	case d.Timeout != 0 && d.Timeout < time.Millisecond:
		return keyErrorf(table+".timeout", `must be at least 1ms, as in timeout = "30s"`)
	}
	return cmp.Or(d.Include.validate(table+".include"), d.Exclude.validate(table+".exclude"))
}

func (m *Match) validate(table string) error {
	for _, outcome := range m.Outcomes {
		if err := validateChoice(table+".outcome", cmp.Or(outcome, " "), "success", "denied", "failure", "unknown"); err != nil {
			return err
		}
	}
	return nil
}

func required(key, value, what string) error {
	if value == "" {
		return keyErrorf(key, "is required: %s", what)
	}
	return nil
}

// parseURL accepts a URL with a host and one of the schemes. The first scheme is the one to suggest.
func parseURL(key, address string, schemes ...string) (*url.URL, error) {
	example := schemes[0] + "://host.example.com"
	if address == "" {
		return nil, keyErrorf(key, "is required: a URL like %q", example)
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.Port() != "" && !isPort(u.Port()) || !slices.Contains(schemes, u.Scheme) {
		return nil, keyErrorf(key, "%q is not a URL that starts with %s; write it like %q", withoutSecrets(address), either(schemes), example)
	}
	return u, nil
}

// withoutSecrets cuts the user, the password and the query from a URL that may not even parse.
func withoutSecrets(address string) string {
	if at := strings.LastIndexByte(address, '@'); at >= 0 {
		scheme, _, found := strings.Cut(address[:at], "://")
		switch {
		case strings.Contains(address[:at], "?"): // either side of the @ could be the secret
			return "…"
		case found:
			address = scheme + "://" + address[at+1:]
		default:
			address = address[at+1:]
		}
	}
	address, _, _ = strings.Cut(address, "?")
	return address
}

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port != 0
}

func isLoopbackHost(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

func isRemoteBroker(broker string) bool {
	host, _, _ := net.SplitHostPort(broker)
	return !isLoopbackHost(host)
}
