package config

import (
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// The keys that types on the network share.
var (
	tlsKeys  = []string{"ca_file", "cert_file", "key_file", "tls_insecure_skip_verify", "allow_plaintext"}
	httpKeys = slices.Concat(tlsKeys, []string{"url", "token_file", "proxy"})
)

func (d *Destination) hasTLSKeys() bool {
	return d.CAFile != "" || d.CertFile != "" || d.TLSInsecureSkipVerify
}

// validateHTTP checks the address under urlKey in a table, and the way to it.
func (c *Connection) validateHTTP(table, urlKey, address string) error {
	key := table + "." + urlKey
	u, err := parseURL(key, address, "https", "http")
	if err != nil {
		return err
	}
	remote := !isLoopbackHost(u.Hostname())
	if c.Proxy != "" && c.Proxy != ProxyFromEnvironment {
		proxy, err := parseURL(table+".proxy", c.Proxy, "http", "https", "socks5", "socks5h")
		if err != nil {
			return err
		}
		remote = remote || !isLoopbackHost(proxy.Hostname())
	}
	if u.Scheme == "http" && remote && !c.AllowPlaintext {
		return keyErrorf(key, "audit events would cross the network to %s unencrypted; use https, or set allow_plaintext = true", u.Host)
	}
	return c.validateKeyPair(table)
}

func (c *Connection) validateKeyPair(table string) error {
	switch {
	case c.CertFile != "" && c.KeyFile == "":
		return keyErrorf(table+".cert_file", "needs key_file too")
	case c.KeyFile != "" && c.CertFile == "":
		return keyErrorf(table+".key_file", "needs cert_file too")
	}
	return nil
}

// parseURL accepts a URL with a host and one of the schemes. The first scheme is the one to suggest.
func parseURL(key, address string, schemes ...string) (*url.URL, error) {
	example := schemes[0] + "://host.example.com"
	if address == "" {
		return nil, keyErrorf(key, "is required: a URL like %q", example)
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.Port() != "" && !isPort(u.Port()) || !slices.Contains(schemes, u.Scheme) {
		return nil, keyErrorf(key, "%q is not a URL that starts with %s; write it like %q", withoutSecrets(address), either(schemes), example)
	}
	return u, nil
}

// withoutSecrets cuts the user, the password and the query from a URL that may not even parse.
func withoutSecrets(address string) string {
	if at := strings.LastIndexByte(address, '@'); at >= 0 {
		scheme, _, found := strings.Cut(address[:at], "://")
		switch {
		case strings.Contains(address[:at], "?"): // either side of the @ could be the secret
			return "…"
		case found:
			address = scheme + "://" + address[at+1:]
		default:
			address = address[at+1:]
		}
	}
	address, _, _ = strings.Cut(address, "?")
	return address
}

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port != 0
}

func isLoopbackHost(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
