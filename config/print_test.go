package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func TestAPrintedConfigurationReadsBackTheSameButForItsSecret(t *testing.T) {
	for name, text := range map[string]string{"a.toml": sampleTOML, "a.yaml": sampleYAML} {
		want := mustParse(t, name, text)
		want.Hostname = "quote \" slash \\ escape \x1b[31m bidi \u202e."
		printed := want.String()
		want.LocalEndpoint.SecretKey = redacted
		if got := mustParse(t, "b.toml", printed); !reflect.DeepEqual(got, want) || strings.ContainsAny(printed, "\x1b\u202e") {
			t.Errorf("got %#v\nwant %#v\nfrom %s", got, want, printed)
		}
	}
}

func TestFormattingAConfigShowsNoCredential(t *testing.T) {
	for _, url := range []string{
		"https://ana:canary@host/a", "https://canary@host", "https://ana:can/canary@host", "https://ana:a@canary@host",
		"ana:canary@host:3128", "https://host/a?token=canary", "https://host/a?by=a@b&token=canary", "https://ana:canary?@host",
		"https://host/canary", "https://host/v1/canary/logs", "https://host/hooks/a@canary/b", "https://host#canary", "host/canary",
	} {
		c := Config{LocalEndpoint: LocalEndpointConfig{URL: url, SecretKey: "canary"}, Destinations: []Destination{{URL: url, Endpoint: url}}}
		c.ControlPlane.Proxy = url
		if got := fmt.Sprintf("%v %+v", c, &c); strings.Contains(got, "canary") || !strings.Contains(got, "proxy = ") {
			t.Errorf("%s:\n%s", url, got)
		}
	}
	if got := redactURL("https://ana:pw@host:1/v1/a/audit?b=c", false); got != "https://REDACTED@host:1/v1/REDACTED/audit?REDACTED" {
		t.Errorf("got %s", got)
	}
}

// A field of a kind that the decoder lacks would otherwise panic only once someone set its key.
func TestEveryKeyIsOfAKindThatCanBeDecodedAndHasOneMeaning(t *testing.T) {
	seen := map[string]bool{}
	for _, known := range knownKeys() {
		key, inner := joinKey(known.table, known.name), known.value.Type()
		for inner.Kind() == reflect.Pointer || inner.Kind() == reflect.Slice || inner.Kind() == reflect.Map {
			inner = inner.Elem()
		}
		if kind := inner.Kind(); kind != reflect.Struct && kind != reflect.String && kind != reflect.Bool && !reflect.Zero(inner).CanInt() {
			t.Errorf("%s is a %s", key, inner)
		}
		if seen[key] {
			t.Errorf("two fields have the key %s", key)
		}
		seen[key] = true
	}
}
