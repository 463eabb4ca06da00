package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"
)

// unixScheme begins a listening address that is a socket's path.
const unixScheme = "unix:"

// errorPrefix begins plexd's validation errors.
const errorPrefix = "auditfwd: config: "

// Validate returns the first fault, which is or wraps a *KeyError. It reads no file and opens no
// connection. As in plexd, a Config that is not Enabled is not checked. Outside plexd's own fields,
// a value that is unset stands for its default.
func (c *Config) Validate() error {
	err := c.validate()
	var keyed *KeyError
	if errors.As(err, &keyed) && !strings.HasPrefix(err.Error(), errorPrefix) {
		return fmt.Errorf("%s%s: %w", errorPrefix, keyed.Key, err)
	}
	return err
}

func (c *Config) validate() error {
	switch {
	case !c.Enabled:
		return nil
	case c.CollectInterval < time.Second:
		return plexdErrorf("audit_fwd.collect_interval", "CollectInterval must be at least 1s",
			`set collect_interval to "1s" or more, or leave it out; a file is read as soon as it changes, whatever this interval`)
	case c.ReportInterval < c.CollectInterval:
		return plexdErrorf("audit_fwd.report_interval", "ReportInterval must be >= CollectInterval",
			"report_interval is %s and collect_interval is %s; raise the first, or lower collect_interval in [audit_fwd] (to 1s at the least)",
			formatDuration(c.ReportInterval), formatDuration(c.CollectInterval))
	case c.BatchSize < 1:
		return plexdErrorf("audit_fwd.batch_size", "BatchSize must be at least 1", "set batch_size to 1 or more, or leave it out for %d", DefaultBatchSize)
	}
	return cmp.Or(c.validateDestinations(), c.Spool.validate(), c.validateSources(), c.Monitor.validate(),
		c.validateAddresses(), validateLabels("labels", c.Labels))
}

func (s *Spool) validate() error {
	switch {
	case s.MaxEntries < 0:
		return keyErrorf("spool.max_entries", "must be at least 1, not %d", s.MaxEntries)
	case s.MaxSize != 0 && s.MaxSize < MinSpoolSize:
		return keyErrorf("spool.max_size", "must be at least %s, not %s", MinSpoolSize, s.MaxSize)
	case s.KeepDelivered < 0:
		return keyErrorf("spool.keep_delivered", "must not be negative")
	case s.CheckpointInterval != 0 && s.CheckpointInterval < time.Second:
		return keyErrorf("spool.checkpoint_interval", "must be at least 1s, not %s", s.CheckpointInterval)
	case s.Seal && s.MaxEntries == 1:
		return keyErrorf("spool.max_entries", "must be at least 2 with seal = true, to leave room for a checkpoint")
	}
	return validateChoice("spool.when_full", s.WhenFull, EvictOldest, Wait)
}

func (m *Monitor) validate() error {
	if m.HeartbeatInterval < 0 {
		return keyErrorf("monitor.heartbeat_interval", "must not be negative")
	}
	if m.Listen == "" {
		return nil
	}
	_, err := parseListen("monitor.listen", m.Listen)
	return err
}

// parseListen checks a host:port, and reports whether only this machine can reach it.
func parseListen(key, address string) (loopback bool, err error) {
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return false, keyErrorf(key, `%q is not a host and port; write it like "127.0.0.1:9814" or "[::1]:9814"`, address)
	}
	return isLoopbackHost(host), nil
}
