package config

import (
	"slices"
)

// HTTP is the type that posts batches to any HTTP endpoint.
const HTTP DestinationType = "http"

var httpKind = destinationKind{
	name:         HTTP,
	keys:         slices.Concat(httpKeys, []string{"encoding"}),
	compressions: []Compression{CompressionGzip, CompressionNone},
	defaults:     func(d *Destination, _ *Config) { setDefault(&d.Encoding, EncodingNDJSON) },
	validate:     func(d *Destination, key string) error { return d.validateHTTP(key, "url", d.URL) },
}
