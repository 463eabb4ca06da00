package config

import (
	"cmp"
	"fmt"
	"net/url"
)

const localEndpointKey = "audit_fwd.local_endpoint"

// ControlPlane is the [control_plane] section. An empty URL means that there is none.
type ControlPlane struct {
	URL                   string   `toml:"url"`
	IdentityDir           string   `toml:"identity_dir"`
	Schema                Schema   `toml:"schema"` // unset, the identity directory decides
	Encoding              Encoding `toml:"encoding"`
	TLSInsecureSkipVerify bool     `toml:"tls_insecure_skip_verify"`
	Connection
	RequestHeaders
	Delivery
}

// LocalEndpointConfig is the [audit_fwd.local_endpoint] section. An empty URL means that there is none.
type LocalEndpointConfig struct {
	URL                   string `toml:"url"`
	SecretKey             string `toml:"secret_key" secret:"true"`
	TLSInsecureSkipVerify bool   `toml:"tls_insecure_skip_verify"`
	// CacheSecret keeps the still encrypted secret on disk, for a node that restarts offline.
	CacheSecret bool `toml:"cache_secret"`
	Connection
	RequestHeaders
	Delivery
}

func (l *LocalEndpointConfig) validate() error {
	const key, prefix = localEndpointKey, "local_endpoint: "
	if l.URL == "" {
		return nil
	}
	u, err := url.Parse(l.URL)
	switch {
	case err != nil || u.Scheme == "https" && u.Hostname() == "":
		return plexdErrorf(key+".url", fmt.Sprintf(prefix+"invalid URL %q", withoutSecrets(l.URL)), `write it like url = "https://audit.local:9090/ingest"`)
	case u.Scheme != "https":
		return plexdErrorf(key+".url", fmt.Sprintf(prefix+"URL must be HTTPS, got %q", u.Scheme), "start url with https://, or use a [[destination]] for plain HTTP")
	case l.SecretKey == "" && l.TokenFile == "":
		return plexdErrorf(key+".secret_key", prefix+"SecretKey is required when URL is set",
			"set secret_key to the name of the control plane's secret that holds the token, or set token_file")
	case l.SecretKey != "" && l.TokenFile != "":
		return keyErrorf(key+".token_file", "takes the place of secret_key; set only one of the two")
	case l.CacheSecret && l.SecretKey == "":
		return keyErrorf(key+".cache_secret", "keeps the secret that secret_key names; with token_file there is nothing to keep")
	case l.AllowPlaintext:
		return keyErrorf(key+".allow_plaintext", "the local endpoint is HTTPS only; for plain HTTP use a [[destination]]")
	}
	return cmp.Or(l.validateHTTP(key, "url", l.URL), l.validateHeaders(key, true), l.Delivery.validate(key),
		l.validateLinkFor(key, SchemaPlexd, CompressionNone, true))
}

func (p *ControlPlane) validate() error {
	const key = "control_plane"
	if p.URL == "" {
		// An identity directory alone still names the node.
		if p.TokenFile != "" {
			return keyErrorf(key+".url", `is required, as in url = "https://cp.example.com"`)
		}
		return nil
	}
	if p.Schema == SchemaPlexsphere && p.Encoding == EncodingArray {
		return keyErrorf(key+".encoding", "the plexsphere schema is sent as ndjson only; remove this key")
	}
	return cmp.Or(
		p.validateHTTP(key, "url", p.URL),
		p.validateHeaders(key, p.TokenFile != "" || p.IdentityDir != ""),
		validateChoice(key+".schema", p.Schema, SchemaPlexd, SchemaPlexsphere, SchemaFull),
		validateChoice(key+".encoding", p.Encoding, EncodingArray, EncodingNDJSON),
		p.Delivery.validate(key),
		p.validateLinkFor(key, p.Schema, CompressionGzip, true),
	)
}
