package config

import (
	"slices"
	"strings"
)

// Splunk is the type that posts to an HTTP Event Collector.
const Splunk DestinationType = "splunk"

// Splunk Cloud takes 1 MB in a request, and each event gains an envelope.
const splunkMaxBatchBytes Size = 768 << 10

var splunkKind = destinationKind{
	name:         Splunk,
	keys:         slices.Concat(httpKeys, []string{"index", "sourcetype", "ack"}),
	compressions: []Compression{CompressionGzip, CompressionNone},
	defaults:     (*Destination).applySplunkDefaults,
	validate:     (*Destination).validateSplunk,
}

func (d *Destination) applySplunkDefaults(*Config) {
	setDefault(&d.Sourcetype, "auditfwd")
	setDefault(&d.MaxBatchBytes, splunkMaxBatchBytes)
	if d.Ack {
		setDefault(&d.Timeout, slowTimeout)
	}
}

func (d *Destination) validateSplunk(key string) error {
	if strings.Contains(d.URL, "/services/collector/raw") {
		return keyErrorf(key+".url", `the raw endpoint merges lines; give the collector's address alone, like "https://splunk.example.com:8088"`)
	}
	if err := d.validateEndpoint(key); err != nil || d.Username != "" || d.setsHeader("Authorization") {
		return err
	}
	return required(key+".token_file", d.TokenFile, "a file that holds the HTTP Event Collector token")
}
