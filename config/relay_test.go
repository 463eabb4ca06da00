package config

import (
	"strings"
	"testing"
)

func TestMistakesOfAHubOrItsNodeAreRefusedByName(t *testing.T) {
	hub := Source{Type: RelaySource, Listen: "127.0.0.1:9815"}
	node := Destination{Name: "hub", Type: Relay, URL: "https://hub.example.com"}
	for want, change := range map[string]func(*Config){
		"":                              func(*Config) {},
		"tokens_file or client_ca_file": func(c *Config) { c.Sources[0].Listen = ":9815" },
		".token_file":                   func(c *Config) { c.Sources[0].TokenFile = "token" },
		"a hub has one":                 func(c *Config) { c.Sources = append(c.Sources, hub) },
		"set labels on the nodes":       func(c *Config) { c.Sources[0].Labels = map[string]string{"a": "b"} },
		"cannot be sealed":              func(c *Config) { c.Spool.Seal = true },
		"on the hub's destinations":     func(c *Config) { c.Destinations[0].Schema = SchemaECS },
		"without heartbeats":            func(c *Config) { c.Destinations[0].OwnEvents = new(false) },
		"at most 8":                     func(c *Config) { c.Destinations[0].MaxInFlight = 9 },
	} {
		var c Config
		c.ApplyDefaults()
		c.Enabled, c.Sources, c.Destinations = true, []Source{hub}, []Destination{node}
		change(&c)
		if err := c.Validate(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
