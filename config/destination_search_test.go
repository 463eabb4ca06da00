package config

import (
	"errors"
	"testing"
)

func TestASearchDestinationRefusesWhatCouldNotWork(t *testing.T) {
	for key, change := range map[string]func(*Destination){
		"":              func(d *Destination) { d.Index = "logs-kubernetes.audit_logs-a1" },
		".url":          func(d *Destination) { d.URL += "/audit/_bulk" },
		".index":        func(d *Destination) { d.Index = "audit-*" },
		".api_key_file": func(d *Destination) { d.APIKeyFile, d.TokenFile = "a", "b" },
		".schema":       func(d *Destination) { d.Schema = SchemaPlexsphere },
		".compression":  func(d *Destination) { d.Compression = CompressionZstd },
	} {
		d := Destination{Name: "search", Type: OpenSearch, URL: "https://search.example.com"}
		change(&d)
		err := d.validate("d", &Config{})
		if refused, ok := errors.AsType[*KeyError](err); ok != (key != "") || ok && refused.Key != "d"+key {
			t.Errorf("%q: %v", key, err)
		}
	}
}
