package config

import (
	"cmp"
	"regexp"
	"time"

	"github.com/auditfwd/auditfwd/internal/tag"
)

// A name becomes a file name, a metric label and a column in a terminal.
var destinationName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

const maxNameLength = 64

func (c *Config) validateDestinations() error {
	if err := cmp.Or(c.LocalEndpoint.validate(), c.ControlPlane.validate()); err != nil {
		return err
	}
	names := map[string]string{}
	for i, d := range c.Destinations {
		key := indexKey("destination", i)
		if err := d.validate(key, c); err != nil {
			return err
		}
		if other, taken := names[d.Name]; taken {
			return keyErrorf(key+".name", "%s is already named %q; each destination needs a name of its own", other, d.Name)
		}
		names[d.Name] = key
	}
	return c.validateFilePaths()
}

// validate takes a copy, so that it can apply the defaults once it has seen which keys were set.
func (d Destination) validate(key string, c *Config) error {
	switch {
	case d.Name == "":
		return keyErrorf(key+".name", "is required: the spool keeps a destination's cursor under its name")
	case !destinationName.MatchString(d.Name) || len(d.Name) > maxNameLength:
		return keyErrorf(key+".name", `%q must start with a letter or digit, and have at most %d letters, digits, ".", "_" and "-"`, d.Name, maxNameLength)
	case d.Name == ControlPlaneName || d.Name == LocalEndpointName:
		return keyErrorf(key+".name", "%q is the name of a built-in destination; choose another", d.Name)
	case d.Type == "":
		return keyErrorf(key+".type", "is required; use %s", either(destinationTypes()))
	}
	kind, known := kindOf(d.Type)
	if !known {
		return validateChoice(key+".type", string(d.Type), destinationTypes()...)
	}
	if err := cmp.Or(
		kind.validateKeys(&d, key),
		validateChoice(key+".schema", d.Schema, SchemaFull, SchemaPlexd, SchemaPlexsphere, SchemaECS, SchemaRaw),
		validateChoice(key+".encoding", d.Encoding, EncodingNDJSON, EncodingArray),
		validateChoice(key+".compression", d.Compression, kind.compressions...),
		d.Delivery.validate(key),
	); err != nil {
		return err
	}
	if d.Seal && (d.Schema == SchemaPlexsphere || d.Schema == SchemaECS || d.Schema == SchemaRaw) {
		return keyErrorf(key+".seal", "the %s schema has no field that could hold a seal; use the full or the plexd schema", d.Schema)
	}
	d.applyDefaults(c)
	return cmp.Or(kind.validate(&d, key), d.validateLinkFor(key, d.Schema, d.Compression, false))
}

func (d *Delivery) validate(table string) error {
	switch {
	case d.BatchSize < 0:
		return keyErrorf(table+".batch_size", "must be at least 1, not %d", d.BatchSize)
	case d.ReportInterval < 0:
		return keyErrorf(table+".report_interval", "must not be negative")
	case d.HeartbeatInterval < 0:
		return keyErrorf(table+".heartbeat_interval", "must not be negative")
	case d.MaxBatchBytes != 0 && (d.MaxBatchBytes < 1<<10 || d.MaxBatchBytes > 1<<30):
		return keyErrorf(table+".max_batch_bytes", "must be from 1KiB to 1GiB, not %s", d.MaxBatchBytes)
	case d.MaxRate < 0:
		return keyErrorf(table+".max_rate", "must not be negative")
	case d.Timeout != 0 && d.Timeout < time.Millisecond:
		return keyErrorf(table+".timeout", `must be at least 1ms, as in timeout = "30s"`)
	}
	return cmp.Or(d.Include.validate(table+".include"), d.Exclude.validate(table+".exclude"), d.validateLink(table))
}

func (m *Match) validate(table string) error {
	for _, outcome := range m.Outcomes {
		if err := validateChoice(table+".outcome", cmp.Or(outcome, " "), "success", "denied", "failure", "unknown"); err != nil {
			return err
		}
	}
	for _, name := range m.Tags {
		if !tag.AnyMatches(name) {
			return validateChoice(table+".tag", cmp.Or(name, " "), tag.Names()...)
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
