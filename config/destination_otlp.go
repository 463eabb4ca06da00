package config

import (
	"slices"
	"time"
)

// OTLP is the type that exports entries as OpenTelemetry log records, over HTTP.
const OTLP DestinationType = "otlp"

// storeBatchSize lets one batch in flight fill a slow link.
const storeBatchSize = 5000

var otlpKind = destinationKind{
	name:         OTLP,
	keys:         slices.Concat(httpKeys, []string{"restamp_after"}),
	compressions: []Compression{CompressionGzip, CompressionNone, CompressionZstd},
	defaults: func(d *Destination, _ *Config) {
		setDefault(&d.BatchSize, storeBatchSize)
		setDefault(&d.OwnEvents, new(true))
	},
	validate: (*Destination).validateOTLP,
}

func (d *Destination) validateOTLP(key string) error {
	switch {
	case d.Schema != SchemaFull:
		return keyErrorf(key+".schema", "an OTLP record always has raw as its body and the full schema's other fields as attributes; remove this key")
	case d.RestampAfter != 0 && d.RestampAfter < time.Second:
		return keyErrorf(key+".restamp_after", `must be at least 1s, as in restamp_after = "30m"`)
	}
	return d.validateEndpoint(key)
}
