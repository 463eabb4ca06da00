package config

import (
	"net/url"
	"slices"
	"strings"
)

// Elasticsearch and OpenSearch are the types that index entries through the _bulk API.
const (
	Elasticsearch DestinationType = "elasticsearch"
	OpenSearch    DestinationType = "opensearch"
)

const (
	// An entry takes twice the bytes in the ecs schema, and one batch in flight must still fill a slow
	// link. The smallest nodes of Amazon's service take 10 MiB in a request.
	ecsMaxBatchBytes Size = 8 << 20
	// maxIndexName leaves room for what a data stream adds, within the servers' 255 bytes.
	maxIndexName = 200
)

func searchKind(name DestinationType) destinationKind {
	return destinationKind{
		name:         name,
		keys:         slices.Concat(httpKeys, []string{"index", "api_key_file", "manage_template", "data_stream"}),
		compressions: []Compression{CompressionGzip, CompressionNone},
		defaults:     (*Destination).applySearchDefaults,
		validate:     (*Destination).validateSearch,
	}
}

func (d *Destination) applySearchDefaults(*Config) {
	setDefault(&d.Index, "auditfwd")
	setDefault(&d.Schema, SchemaECS)
	setDefault(&d.ManageTemplate, new(true))
	setDefault(&d.BatchSize, storeBatchSize)
	setDefault(&d.Timeout, slowTimeout)
	if d.Schema == SchemaECS {
		setDefault(&d.MaxBatchBytes, ecsMaxBatchBytes)
	}
}

func (d *Destination) validateSearch(key string) error {
	u, err := url.Parse(d.URL)
	switch {
	case err == nil && searchAPI.MatchString(u.Path):
		return keyErrorf(key+".url", `give the server's address alone, like "https://search.example.com:9200", and the index's name as index`)
	case !isIndexName(d.Index):
		return keyErrorf(key+".index", `%q must start with a letter or digit, and have at most %d lower-case letters, digits, ".", "_", "-" and "+"`, d.Index, maxIndexName)
	case d.APIKeyFile != "" && (d.TokenFile != "" || d.Username != "" || d.setsHeader("Authorization")):
		return keyErrorf(key+".api_key_file", "makes the Authorization header, as token_file, username or a header here does; keep only one")
	}
	if err := validateChoice(key+".schema", d.Schema, SchemaECS, SchemaFull, SchemaPlexd); err != nil {
		return err
	}
	return d.validateEndpoint(key)
}

func isIndexName(name string) bool {
	const alphanumeric = "abcdefghijklmnopqrstuvwxyz0123456789"
	return len(name) <= maxIndexName && strings.IndexAny(name, alphanumeric) == 0 && strings.Trim(name, alphanumeric+"._-+") == ""
}
