package config

import (
	"cmp"
	"path"
	"slices"
	"strings"
	"time"
)

// The bounds of max_entry_size. Below the least, ordinary events would be cut; an entry is held
// in memory whole.
const (
	minEntrySize Size = 1 << 10
	maxEntrySize Size = 1 << 30
)

// The bounds of commit_interval. Each commit is an fsync, and lines that wait are not yet safe from rotation.
const (
	minCommitInterval = 10 * time.Millisecond
	maxCommitInterval = time.Hour
)

// standardInput is the path that stands for it.
const standardInput = "-"

func (c *Config) validateSources() error {
	if err := c.validateHub(); err != nil {
		return err
	}
	names := map[string]string{}
	places := map[string]string{}
	stdinReader := ""
	for i, s := range c.Sources {
		key := indexKey("source", i)
		if err := s.validate(key); err != nil {
			return err
		}
		s.applyDefaults()
		if s.Path == standardInput || s.Type == AuditdPlugin && places[s.place()] == "" {
			if stdinReader != "" {
				return keyErrorf(key, "%s already takes standard input; remove one of the two", stdinReader)
			}
			stdinReader = key
		}
		if other, taken := places[s.place()]; taken && !strings.HasSuffix(s.Listen, ":0") {
			return keyErrorf(key, "%s already takes %s; remove one of the two", other, s.place())
		}
		if other, taken := names[s.Name]; taken {
			return keyErrorf(key+".name", "%s is already named %q; each source needs a name of its own", other, s.Name)
		}
		names[s.Name], places[s.place()] = key, key
	}
	return nil
}

// place is what a source reads, which no other may read too.
func (s *Source) place() string { return cmp.Or(s.Path, s.Listen, string(s.Type)) }

// reads reports whether the source's path names or matches a file. Standard input is not standard output.
func (s *Source) reads(file string) bool {
	if s.Path == "" || s.Path == standardInput || file == standardInput {
		return false
	}
	matches, _ := path.Match(path.Clean(s.Path), file) // a malformed pattern is a name
	return matches || path.Clean(s.Path) == file
}

func (s *Source) validate(key string) error {
	if s.Type == "" {
		return keyErrorf(key+".type", "is required; use %s, %s, %s, %s, %s, %s or %s", K8sLog, K8sWebhook, AuditdNetlink, AuditdLog, AuditdPlugin, App, RelaySource)
	}
	if err := cmp.Or(
		validateChoice(key+".type", s.Type, K8sLog, K8sWebhook, AuditdNetlink, AuditdLog, AuditdPlugin, App, RelaySource),
		validateKeysBelong(key, s, string(s.Type)),
		validateChoice(key+".start_at", s.StartAt, StartAtBeginning, StartAtOldest, StartAtEnd),
		validateChoice(key+".mode", s.Mode, Multicast, Unicast),
		validateLabels(key+".labels", s.Labels),
	); err != nil {
		return err
	}
	if s.MaxEntrySize != 0 && (s.MaxEntrySize < minEntrySize || s.MaxEntrySize > maxEntrySize) {
		return keyErrorf(key+".max_entry_size", "must be from %s to %s, not %s", minEntrySize, maxEntrySize, s.MaxEntrySize)
	}
	if s.CommitInterval != 0 && (s.CommitInterval < minCommitInterval || s.CommitInterval > maxCommitInterval) {
		return keyErrorf(key+".commit_interval", "must be from %s to %s, not %s",
			formatDuration(minCommitInterval), formatDuration(maxCommitInterval), formatDuration(s.CommitInterval))
	}
	if err := s.validatePath(key); err != nil {
		return err
	}
	for i, watch := range s.Watches {
		if err := watch.validate(indexKey(key+".watch", i)); err != nil {
			return err
		}
	}
	if s.Type == K8sWebhook || s.Type == App || s.Type == RelaySource {
		return s.validateListener(key)
	}
	return nil
}

func (s *Source) validatePath(key string) error {
	_, malformed := path.Match(s.Path, "")
	switch {
	case strings.Contains(s.Path, "**"):
		return keyErrorf(key+".path", "%q has **, which is not supported; write one * for each level of directories", s.Path)
	case strings.Contains(s.Path, "*") && malformed != nil:
		return keyErrorf(key+".path", "%q is not a valid pattern; close each [, or write it as [[]", s.Path)
	case strings.Contains(s.BackupDir, "*") || s.BackupDir == standardInput:
		return keyErrorf(key+".backup_dir", "must name one directory, not %q", s.BackupDir)
	case s.Path == standardInput && s.BackupDir != "":
		return keyErrorf(key+".backup_dir", "standard input has no rotated files; remove the key")
	case s.Path == standardInput && s.StartAt == StartAtEnd:
		return keyErrorf(key+".start_at", "standard input is read whole; remove the key")
	}
	return nil
}

func (w Watch) validate(key string) error {
	categories := []string{"open", "close", "create", "read", "modify", "delete", "rename", "session_management"}
	switch {
	case w.Path == "":
		return keyErrorf(key+".path", "is required: the file or directory to watch")
	case !strings.HasPrefix(w.Path, "/"):
		return keyErrorf(key+".path", "must be absolute, not %q", w.Path)
	case strings.Contains(w.Path, "*"):
		return keyErrorf(key+".path", "%q is a pattern, which the kernel cannot watch; name the directory, and all below it is watched", w.Path)
	case len(w.Categories) == 0 || slices.Contains(w.Categories, ""):
		return keyErrorf(key+".categories", "must list one or more of %s", either(categories))
	}
	for _, category := range w.Categories {
		if err := validateChoice(key+".categories", category, categories...); err != nil {
			return err
		}
	}
	return nil
}

func (s *Source) validateListener(key string) error {
	switch {
	case s.Listen == "":
		return keyErrorf(key+".listen", `is required for type %q, as in listen = "127.0.0.1:9815"`, s.Type)
	case s.CertFile != "" && s.KeyFile == "":
		return keyErrorf(key+".cert_file", "needs key_file too")
	case s.KeyFile != "" && s.CertFile == "":
		return keyErrorf(key+".key_file", "needs cert_file too")
	case s.ClientCAFile != "" && s.CertFile == "":
		return keyErrorf(key+".client_ca_file", "needs TLS; set cert_file and key_file too")
	}
	sender, tokenKey := "the API server", "token_file"
	if s.Type == RelaySource {
		sender, tokenKey = "a node", "tokens_file"
	}
	if socket, ok := strings.CutPrefix(s.Listen, unixScheme); ok {
		if s.Type != App {
			return keyErrorf(key+".listen", "must be a host and port: %s cannot send to a Unix socket", sender)
		}
		if socket == "" {
			return keyErrorf(key+".listen", `needs a path, as in "unix:/run/auditfwd/app.sock"`)
		}
		return nil
	}
	loopback, err := parseListen(key+".listen", s.Listen)
	if err != nil || loopback {
		return err
	}
	var missing []string
	if s.CertFile == "" {
		missing = append(missing, "cert_file and key_file")
	}
	if s.TokenFile == "" && s.TokensFile == "" && s.ClientCAFile == "" {
		missing = append(missing, tokenKey+" or client_ca_file")
	}
	if len(missing) > 0 {
		return keyErrorf(key+".listen", "other machines can reach %q and could forge or read audit events; set %s, or listen on 127.0.0.1",
			s.Listen, strings.Join(missing, ", and "))
	}
	return nil
}
