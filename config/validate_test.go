package config

import (
	"errors"
	"strings"
	"testing"
	"time"
)

func TestApplyDefaultsEnablesOnlyAZeroConfig(t *testing.T) {
	var zero Config
	zero.ApplyDefaults()
	if !zero.Enabled || zero.CollectInterval != 5*time.Second || zero.ReportInterval != 15*time.Second || zero.BatchSize != 500 || zero.Validate() != nil {
		t.Errorf("got %v", zero)
	}
	partial := Config{BatchSize: 7}
	partial.ApplyDefaults()
	if partial.Enabled || partial.BatchSize != 7 {
		t.Errorf("got %v", partial)
	}
}

func TestValidateKeepsPlexdsRulesToTheLetter(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		collect, report time.Duration
		batch           int
		local           LocalEndpointConfig
		want            string
	}{
		{s, s, 1, LocalEndpointConfig{}, ""},
		{s, s, 1, LocalEndpointConfig{URL: "https://audit.local", SecretKey: "k"}, ""},
		{s - 1, s, 1, LocalEndpointConfig{}, "auditfwd: config: CollectInterval must be at least 1s"},
		{2 * s, 2*s - 1, 1, LocalEndpointConfig{}, "auditfwd: config: ReportInterval must be >= CollectInterval"},
		{s, s, 0, LocalEndpointConfig{}, "auditfwd: config: BatchSize must be at least 1"},
		{s, s, 1, LocalEndpointConfig{URL: "://bad", SecretKey: "k"}, `auditfwd: config: local_endpoint: invalid URL "://bad"`},
		{s, s, 1, LocalEndpointConfig{URL: "http://audit.local", SecretKey: "k"}, `auditfwd: config: local_endpoint: URL must be HTTPS, got "http"`},
		{s, s, 1, LocalEndpointConfig{URL: "https://audit.local"}, "auditfwd: config: local_endpoint: SecretKey is required when URL is set"},
	} {
		cfg := Config{Enabled: true, CollectInterval: c.collect, ReportInterval: c.report, BatchSize: c.batch, LocalEndpoint: c.local}
		var keyed *KeyError
		if err := cfg.Validate(); c.want == "" && err != nil || c.want != "" && (!errors.As(err, &keyed) || err.Error() != c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		cfg.Enabled = false
		if err := cfg.Validate(); err != nil {
			t.Errorf("disabled: got %v", err)
		}
	}
}

func TestValidateNamesTheKeyForAnEmbedder(t *testing.T) {
	c := Config{Sources: []Source{{Type: K8sLog}, {Type: App}}}
	c.ApplyDefaults()
	if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), "auditfwd: config: source[1].listen: is required") {
		t.Errorf("got %v", err)
	}
}

func TestASourceTakesOnlyTheKeysOfItsType(t *testing.T) {
	const source = "[[source]]\ntype = "
	testRefusals(t, "a.toml", []refusal{
		{"[[source]]\npath = '/a'", ":1: source[0].type: is required"},
		{source + "'k8s_log'", `:2: source[0].type: unknown value "k8s_log"; did you mean "k8s-log"?`},
		{source + "'k8s-webhook'\npath = '/a'", `:3: source[0].path: type "k8s-webhook" does not take this key; it is for k8s-log or auditd-log`},
		{source + "'auditd-log'\nredact_secrets = true", `:3: source[0].redact_secrets: type "auditd-log" does not take this key`},
		{source + "'k8s-log'\n[[source.watch]]\npath = '/a'", `:3: source[0].watch: type "k8s-log" does not take this key`},
		{source + "'auditd-netlink'\nmode = 'broadcast'", `:3: source[0].mode: unknown value "broadcast"; use multicast or unicast`},
		{source + "'auditd-netlink'\n[[source.watch]]", ":3: source[0].watch[0].path: is required"},
		{source + "'k8s-log'\npath = '/log/**/a.log'", `:3: source[0].path: "/log/**/a.log" has **`},
		{source + "'k8s-log'\nmax_entry_size = 16", ":3: source[0].max_entry_size: must be from 1KiB to 1GiB, not 16B"},
	})
}

func TestTwoSourcesShareNeitherANameNorAPlace(t *testing.T) {
	testRefusals(t, "a.toml", []refusal{
		{"source = [{type = 'k8s-log', path = '/a', name = 'x'}, {type = 'k8s-log', path = '/b', name = 'x'}]", `:1: source[1].name: source[0] is already named "x"`},
		{"source = [{type = 'k8s-log', path = '/a', name = 'x'}, {type = 'k8s-log', path = '/a'}]", ":1: source[1]: source[0] already takes /a"},
		{"source = [{type = 'auditd-plugin', name = 'x'}, {type = 'auditd-plugin'}]", ":1: source[1]: source[0] already takes auditd-plugin"},
	})
	mustParse(t, "a.toml", "source = [{type = 'app', listen = '127.0.0.1:0'}, {type = 'k8s-webhook', listen = '127.0.0.1:0'}]")
}

func TestAListenerOffLoopbackNeedsTLSAndCredentials(t *testing.T) {
	const (
		webhook = "[[source]]\ntype = 'k8s-webhook'\nlisten = "
		tls     = "\ncert_file = 'c'\nkey_file = 'k'"
		open    = `:3: source[0].listen: other machines can reach ":8443" and could forge or read audit events; set `
	)
	for _, text := range []string{
		"'127.0.0.1:8443'", "'[::1]:8443'", "'localhost:8443'", "':8443'\ntoken_file = 't'" + tls, "'10.0.0.1:8443'\nclient_ca_file = 'a'" + tls,
	} {
		mustParse(t, "a.toml", webhook+text)
	}
	testRefusals(t, "a.toml", []refusal{
		{webhook + "':8443'", open + "cert_file and key_file, and token_file or client_ca_file"},
		{webhook + "':8443'\ntoken_file = 't'", open + "cert_file and key_file, or"},
		{webhook + "':8443'" + tls, open + "token_file or client_ca_file"},
		{webhook + "'0.0.0.0:8443'", ":3: source[0].listen: other machines"},
		{webhook + "'[::]:8443'", ":3: source[0].listen: other machines"},
		{webhook + "'localhost.example.com:8443'", ":3: source[0].listen: other machines"},
		{webhook + "'127.0.0.1:8443'\ncert_file = 'c'", ":4: source[0].cert_file: needs key_file"},
		{webhook + "'127.0.0.1:8443'\nclient_ca_file = 'a'", ":4: source[0].client_ca_file: needs TLS"},
		{webhook + "'127.0.0.1:99999'", `:3: source[0].listen: "127.0.0.1:99999" is not a host and port`},
		{webhook + "'unix:/run/a.sock'", ":3: source[0].listen: must be a host and port"},
	})
}
