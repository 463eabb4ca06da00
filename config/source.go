package config

import (
	"time"

	"github.com/auditfwd/auditfwd/internal/sourcename"
)

// SourceType is the type of a [[source]].
type SourceType string

// The source types.
const (
	K8sLog        SourceType = "k8s-log"
	K8sWebhook    SourceType = "k8s-webhook"
	AuditdNetlink SourceType = "auditd-netlink"
	AuditdLog     SourceType = "auditd-log"
	AuditdPlugin  SourceType = "auditd-plugin"
	App           SourceType = "app"
)

// StartAt is where a file source with no saved position begins.
type StartAt string

// The values of start_at.
const (
	StartAtBeginning StartAt = "beginning"
	StartAtOldest    StartAt = "oldest"
	StartAtEnd       StartAt = "end"
)

// DefaultMaxEntrySize is the size above which an entry is cut.
const DefaultMaxEntrySize Size = 16 << 20

// Source is one [[source]].
type Source struct {
	Type SourceType `toml:"type"`
	// Name is the source in logs and status, and the key of its saved position. It defaults to the
	// type, followed by a colon and the path or listening address if there is one. A hub
	// has one relay source, whose default is the type alone.
	Name         string `toml:"name"`
	MaxEntrySize Size   `toml:"max_entry_size"`
	// Detected marks a source that is used if the machine has it: its absence is not a fault.
	Detected bool `toml:"optional" for:"k8s-log,auditd-netlink"`
	// Labels go with each of this source's entries, and override those of Config.Labels.
	Labels map[string]string `toml:"labels"`

	Path    string  `toml:"path" for:"k8s-log,auditd-log"`
	StartAt StartAt `toml:"start_at" for:"k8s-log,auditd-log"`
	// BackupDir is where else the log's backups are, as with logrotate's olddir.
	BackupDir string `toml:"backup_dir" for:"k8s-log,auditd-log"`
	// CommitInterval is how long lines may wait for others to share their commit. Unset, it is under a second.
	CommitInterval time.Duration `toml:"commit_interval" for:"k8s-log,auditd-log"`

	PolicyFile    string `toml:"policy_file" for:"k8s-log,k8s-webhook"`
	RedactSecrets bool   `toml:"redact_secrets" for:"k8s-log,k8s-webhook"`

	Listen       string `toml:"listen" for:"k8s-webhook,app,relay"` // host:port, or unix:PATH for app
	CertFile     string `toml:"cert_file" for:"k8s-webhook,app,relay"`
	KeyFile      string `toml:"key_file" for:"k8s-webhook,app,relay"`
	ClientCAFile string `toml:"client_ca_file" for:"k8s-webhook,app,relay"`
	TokenFile    string `toml:"token_file" for:"k8s-webhook,app"`

	// TokensFile has a line of NODE_ID TOKEN for each node. Relays are the senders that may deliver for other nodes.
	TokensFile string   `toml:"tokens_file" for:"relay"`
	Relays     []string `toml:"relays" for:"relay"`
	// SilentAfter is how long a node may send nothing before the hub says so.
	SilentAfter time.Duration `toml:"silent_after" for:"relay"`

	// DecodeTTY puts what was typed at a terminal, passwords too, into the entry as text.
	DecodeTTY bool `toml:"decode_tty" for:"auditd-netlink,auditd-log,auditd-plugin"`
	// ResolveNames looks up in this machine's accounts the names that records do not give.
	ResolveNames bool `toml:"resolve_names" for:"auditd-netlink,auditd-log,auditd-plugin"`
	// RecordHostname makes a record's node= the entry's hostname.
	RecordHostname bool `toml:"record_hostname" for:"auditd-netlink,auditd-log,auditd-plugin"`
	// Enrich adds the process's parent, unit and container to each entry. Unset, it is true.
	Enrich *bool `toml:"enrich" for:"auditd-netlink,auditd-log,auditd-plugin"`

	Mode      NetlinkMode `toml:"mode" for:"auditd-netlink"`
	RulesFile string      `toml:"rules_file" for:"auditd-netlink"`
	Watches   []Watch     `toml:"watch" for:"auditd-netlink"`
}

// NetlinkMode is how auditd-netlink receives events.
type NetlinkMode string

// The values of mode.
const (
	Multicast NetlinkMode = "multicast"
	Unicast   NetlinkMode = "unicast"
)

// Watch is one [[source.watch]].
type Watch struct {
	// Path must be absolute: resolving "srv" like other paths would quietly watch the wrong directory.
	Path       string   `toml:"path" path:"false"`
	Categories []string `toml:"categories"`
}

func (s *Source) applyDefaults() {
	s.Type = SourceType(sourcename.Type(string(s.Type)))
	name := string(s.Type)
	if place := s.Path + s.Listen; place != "" && s.Type != RelaySource {
		name += ":" + place
	}
	setDefault(&s.Name, name)
	setDefault(&s.MaxEntrySize, DefaultMaxEntrySize)
	switch s.Type {
	case K8sLog, AuditdLog:
		setDefault(&s.StartAt, StartAtBeginning)
	case AuditdNetlink:
		setDefault(&s.Mode, Multicast)
	case RelaySource:
		setDefault(&s.SilentAfter, defaultSilentAfter)
	case K8sWebhook, AuditdPlugin, App:
	}
}
