package config

import (
	"net/url"
	"regexp"
	"slices"

	"github.com/auditfwd/auditfwd/config/credential"
)

// HTTP is the type that posts batches to any HTTP endpoint.
const HTTP DestinationType = "http"

var httpKind = destinationKind{
	name:         HTTP,
	keys:         slices.Concat(httpKeys, []string{"encoding", "max_message_bytes"}),
	compressions: []Compression{CompressionGzip, CompressionNone, CompressionZstd},
	defaults:     func(d *Destination, _ *Config) { setDefault(&d.Encoding, EncodingNDJSON) },
	validate:     (*Destination).validateBoundedEndpoint,
}

func (d *Destination) validateBoundedEndpoint(key string) error {
	if err := d.validateShortening(key); err != nil {
		return err
	}
	return d.validateEndpoint(key)
}

// searchAPI matches the paths at which Elasticsearch and OpenSearch take documents.
var searchAPI = regexp.MustCompile(`/(_bulk|_doc|_create|_update)(/[^/]+)?/*$`)

// Misuse finds a setting of d, whose defaults have been applied, that Validate accepts but that
// loses entries: an http destination aimed at an API that answers 2xx without storing each one. It
// reads url_file, if that can be read.
func (d *Destination) Misuse() (finding Finding, found bool) {
	address := d.URL
	if d.URLFile != "" {
		address, _ = credential.NewToken(d.URLFile).Get()
	}
	u, err := url.Parse(address)
	if d.Type != HTTP || err != nil {
		return finding, false
	}
	finding = Finding{Check: "url", Remedy: `use type = "elasticsearch" or "opensearch", with the server's address as url, and index`}
	switch match := searchAPI.FindStringSubmatch(u.Path); {
	case match == nil || match[2] == "" && d.BatchSize == 1:
		return Finding{}, false
	case match[1] == "_bulk":
		finding.Detail = "a _bulk URL needs an action before each entry, and responds with 200 even when it stores none"
	case match[2] == "":
		finding.Detail = "a " + match[1] + " URL stores one document for each request, so the rest of a batch is lost"
	default:
		finding.Detail = "a " + match[1] + " URL with an id names one document, which cannot hold every entry"
	}
	return finding, true
}
