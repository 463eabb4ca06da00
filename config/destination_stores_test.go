package config

import (
	"strings"
	"testing"
	"time"
)

func TestLogStoreSettingsThatCannotWorkAreRefused(t *testing.T) {
	const local = "relp://127.0.0.1"
	for want, d := range map[string]Destination{
		"UDP":               {Type: Syslog, URL: "udp://127.0.0.1:514"},
		"allow_plaintext":   {Type: Syslog, URL: "tcp://logs.example.com"},
		"only a host":       {Type: Syslog, URL: local + "/audit"},
		"has no TLS":        {Type: Syslog, URL: local, TLSInsecureSkipVerify: true},
		"local0":            {Type: Syslog, URL: local, Facility: "local"},
		"from 2KiB":         {Type: Syslog, URL: local, MaxMessageBytes: 100},
		"it is for otlp":    {Type: Syslog, URL: local, RestampAfter: time.Hour},
		"frames of its own": {Type: Syslog, URL: local, Framing: "newline"},
		"octet-counted":     {Type: Syslog, URL: "tcp://127.0.0.1", Framing: "lines"},
		"to 256MiB":         {Type: HTTP, URL: "http://127.0.0.1", MaxMessageBytes: 100},
		"at least 1s":       {Type: OTLP, URL: "http://127.0.0.1", RestampAfter: -time.Hour},
		"remove this key":   {Type: OTLP, URL: "http://127.0.0.1", Schema: SchemaECS},
		"could hold a seal": {Type: File, Path: "out", Schema: SchemaRaw, Seal: true},
	} {
		d.Name = "store"
		if err := d.validate("destination", new(Config)); err == nil || !strings.Contains(strings.ReplaceAll(err.Error(), `"`, ""), want) {
			t.Errorf("want %q in: %v", want, err)
		}
	}
}
