// Package config turns TOML, or plexd's own YAML, into a validated Config.
package config

import (
	"os"
	"path/filepath"
	"time"
)

// Defaults of the top-level settings.
const (
	DefaultCollectInterval   = 5 * time.Second
	DefaultReportInterval    = 15 * time.Second
	DefaultBatchSize         = 500
	DefaultHeartbeatInterval = time.Minute
)

// Config is the whole configuration. Its first five fields are plexd's, and are the [audit_fwd]
// section of a file.
type Config struct {
	Enabled         bool
	CollectInterval time.Duration
	ReportInterval  time.Duration
	BatchSize       int
	LocalEndpoint   LocalEndpointConfig

	// NodeID, when empty, comes from ControlPlane.IdentityDir, or else is the hostname.
	NodeID   string
	Hostname string
	// Labels go with every entry that is collected.
	Labels map[string]string

	ControlPlane ControlPlane
	Spool        Spool
	Sources      []Source
	Destinations []Destination
	Monitor      Monitor
}

// WhenFull is what a spool does at its cap.
type WhenFull string

// The values of when_full.
const (
	// EvictOldest drops the oldest entries from under destinations that are down.
	EvictOldest WhenFull = "evict_oldest"
	// Wait never evicts, so one destination that is down stops intake for all.
	Wait WhenFull = "wait"
)

// MinSpoolSize is the least max_size: below it, bbolt's own pages would be most of the spool.
const MinSpoolSize Size = 1 << 20

const defaultCheckpointInterval = time.Minute

// Spool is the [spool] section. With neither limit set, the cap is 2 × BatchSize entries.
type Spool struct {
	Dir           string        `toml:"dir"`
	MaxEntries    int           `toml:"max_entries"`
	MaxSize       Size          `toml:"max_size"`
	WhenFull      WhenFull      `toml:"when_full"`
	KeepDelivered time.Duration `toml:"keep_delivered"`
	// Seal chains the entries, and signs them every CheckpointInterval with a key that is then erased.
	Seal               bool          `toml:"seal"`
	CheckpointInterval time.Duration `toml:"checkpoint_interval"`
}

// Monitor is the [monitor] section.
type Monitor struct {
	Listen            string        `toml:"listen"`
	HeartbeatInterval time.Duration `toml:"heartbeat_interval"`
}

// ApplyDefaults fills in what is unset. As in plexd, it sets Enabled only when the two intervals
// and BatchSize are all unset; to disable forwarding, clear Enabled afterwards.
func (c *Config) ApplyDefaults() {
	if c.CollectInterval == 0 && c.ReportInterval == 0 && c.BatchSize == 0 {
		c.Enabled = true
	}
	setDefault(&c.CollectInterval, DefaultCollectInterval)
	setDefault(&c.ReportInterval, DefaultReportInterval)
	setDefault(&c.BatchSize, DefaultBatchSize)
	setDefault(&c.Spool.Dir, defaultSpoolDir())
	setDefault(&c.Spool.WhenFull, EvictOldest)
	if c.Spool.Seal {
		setDefault(&c.Spool.CheckpointInterval, defaultCheckpointInterval)
	}
	setDefault(&c.Monitor.HeartbeatInterval, DefaultHeartbeatInterval)
	if hostname, err := os.Hostname(); err == nil {
		setDefault(&c.Hostname, hostname)
	}
	for i := range c.Sources {
		c.Sources[i].applyDefaults()
	}
	c.applyDestinationDefaults()
}

func setDefault[T comparable](field *T, value T) {
	var zero T
	if *field == zero {
		*field = value
	}
}

func defaultSpoolDir() string {
	if os.Geteuid() != 0 {
		if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
			return filepath.Join(state, "auditfwd")
		}
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, ".local", "state", "auditfwd")
		}
	}
	return "/var/lib/auditfwd"
}
