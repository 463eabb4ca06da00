package config

import (
	"slices"
	"time"
)

// OTLP is the type that exports entries as OpenTelemetry log records, over HTTP.
const OTLP DestinationType = "otlp"

const (
	// storeBatchSize lets one batch in flight fill a slow link.
	storeBatchSize = 5000
	// otlpMaxBatchBytes fits the 4 MiB of a gRPC message, in which collectors and Loki pass a batch on,
	// with room for each record's time and resource, and for the labels that Loki adds.
	otlpMaxBatchBytes Size = 3 << 20
)

var otlpKind = destinationKind{
	name:         OTLP,
	keys:         slices.Concat(httpKeys, []string{"restamp_after", "max_message_bytes"}),
	compressions: []Compression{CompressionGzip, CompressionNone, CompressionZstd},
	defaults: func(d *Destination, _ *Config) {
		setDefault(&d.BatchSize, storeBatchSize)
		setDefault(&d.MaxBatchBytes, otlpMaxBatchBytes)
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
	return d.validateBoundedEndpoint(key)
}
