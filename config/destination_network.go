package config

import (
	"cmp"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// The keys that types on the network share. A type with httpKeys checks them with validateEndpoint.
var (
	tlsKeys  = []string{"ca_file", "cert_file", "key_file", "tls_insecure_skip_verify", "allow_plaintext"}
	httpKeys = slices.Concat(tlsKeys, []string{"url", "url_file", "token_file", "username", "password_file", "headers", "header_files", "proxy", "max_in_flight"})
)

func (d *Destination) hasTLSKeys() bool {
	return d.CAFile != "" || d.CertFile != "" || d.TLSInsecureSkipVerify
}

// validateEndpoint checks the keys of httpKeys.
func (d *Destination) validateEndpoint(table string) error {
	switch {
	case d.URL != "" && d.URLFile != "":
		return keyErrorf(table+".url_file", "takes the place of url; set only one of the two")
	case d.Username != "" && d.PasswordFile == "":
		return keyErrorf(table+".username", "needs password_file too")
	case d.PasswordFile != "" && d.Username == "":
		return keyErrorf(table+".password_file", "needs username too")
	case strings.Contains(d.Username, ":"):
		return keyErrorf(table+".username", `cannot have a ":"; the password goes in password_file`)
	case d.Username != "" && d.TokenFile != "":
		return keyErrorf(table+".username", "and token_file would both be the Authorization header; set only one of the two")
	}
	if err := d.validateHeaders(table, d.Username != "" || d.TokenFile != ""); err != nil {
		return err
	}
	if d.URLFile == "" {
		return d.validateHTTP(table, "url", d.URL)
	}
	// The sender checks the URL, each time that it reads the file.
	_, err := d.parseProxy(table)
	return cmp.Or(err, d.validateKeyPair(table))
}

// validateHTTP checks the address under urlKey in a table, and the way to it.
func (c *Connection) validateHTTP(table, urlKey, address string) error {
	key := table + "." + urlKey
	u, err := parseURL(key, address, "https", "http")
	if err != nil {
		return err
	}
	proxy, err := c.parseProxy(table)
	if err != nil {
		return err
	}
	remote := !isLoopbackHost(u.Hostname()) || proxy != nil && !isLoopbackHost(proxy.Hostname())
	if u.Scheme == "http" && remote && !c.AllowPlaintext {
		return keyErrorf(key, "audit events would cross the network to %s unencrypted; use https, or set allow_plaintext = true", u.Host)
	}
	return c.validateKeyPair(table)
}

// parseProxy returns the proxy that the configuration itself names, or nil.
func (c *Connection) parseProxy(table string) (*url.URL, error) {
	if c.Proxy == "" || c.Proxy == ProxyFromEnvironment {
		return nil, nil
	}
	return parseURL(table+".proxy", c.Proxy, "http", "https", "socks5", "socks5h")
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

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port != 0
}

func isLoopbackHost(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
