// Package transport is the way to every network destination: private CAs, client certificates,
// proxies and their rereading, and what an answer or its absence means.
package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/config/credential"
)

// Client reaches one destination. It is safe for concurrent use.
type Client struct {
	settings config.Connection
	insecure bool
	files    *credential.TLS

	mu   sync.Mutex
	tls  *tls.Config
	pool *http.Transport // made for tls
}

// New returns a Client. It reads no file until it is used, so credentials may appear later.
func New(settings config.Connection, insecureSkipVerify bool) *Client {
	return &Client{
		settings: settings,
		insecure: insecureSkipVerify,
		files:    credential.NewTLS(settings.CAFile, settings.CertFile, settings.KeyFile),
	}
}

// RoundTrip sends one request with the certificates that are on disk now. It follows no redirect.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	pool, err := c.currentPool()
	if err == nil && req.URL.Scheme != "https" {
		err = c.allowPlainRequest(req)
	}
	if err != nil {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, err
	}
	resp, err := pool.RoundTrip(req)
	if attempt, ok := req.Context().Value(attemptKey{}).(*Attempt); ok && err == nil {
		wait := resp.Header.Get("Retry-After")
		attempt.RetryAfter, attempt.Temporary = parseRetryAfter(wait, time.Now()), wait != ""
		attempt.answered, attempt.tls = true, resp.TLS
	}
	return resp, err
}

// currentPool drops the open connections when a certificate changes, since each keeps the identity
// that it was opened with.
func (c *Client) currentPool() (*http.Transport, error) {
	current, err := c.files.Client(c.insecure)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pool != nil && c.tls == current {
		return c.pool, nil
	}
	if c.pool != nil {
		c.pool.CloseIdleConnections()
	}
	// HTTP/1.1 only: one request is in flight at a time, and a timeout must end its connection,
	// which HTTP/2 would go on using.
	c.tls, c.pool = current, &http.Transport{
		Proxy:                  c.proxy,
		OnProxyConnectResponse: explainProxyRefusal,
		DialContext:            (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSClientConfig:        current.Clone(),
		TLSHandshakeTimeout:    connectTimeout,
		MaxIdleConnsPerHost:    MaxParallel,
		IdleConnTimeout:        50 * time.Second,
		MaxResponseHeaderBytes: 64 << 10,
		WriteBufferSize:        16 << 10,
	}
	return c.pool, nil
}

// MaxParallel is how many requests a Client can have in flight and still reuse their connections.
const MaxParallel = 8

// connectTimeout ends a dial that has outlived its request, which net/http lets run on.
const connectTimeout = 30 * time.Second

func (c *Client) proxy(req *http.Request) (*url.URL, error) {
	switch c.settings.Proxy {
	case "":
		return nil, nil
	case config.ProxyFromEnvironment:
		proxy, err := http.ProxyFromEnvironment(req)
		if err != nil {
			return nil, errors.New("the proxy in the environment is not a URL")
		}
		return proxy, nil
	}
	return ParseURL(c.settings.Proxy)
}

var errProxyRefused = errors.New("the proxy refused the connection")

func explainProxyRefusal(_ context.Context, _ *url.URL, _ *http.Request, resp *http.Response) error {
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%w: %s", errProxyRefused, statusText(resp.StatusCode))
	}
	return nil
}

// Dial opens a connection for a protocol other than HTTP.
func (c *Client) Dial(ctx context.Context, address string, useTLS bool) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: connectTimeout}
	if !useTLS {
		host, _, _ := net.SplitHostPort(address)
		if err := c.allowPlaintext(host); err != nil {
			return nil, err
		}
		return dialer.DialContext(ctx, "tcp", address)
	}
	current, err := c.files.Client(c.insecure)
	if err != nil {
		return nil, err
	}
	return (&tls.Dialer{NetDialer: dialer, Config: current}).DialContext(ctx, "tcp", address)
}

func (c *Client) allowPlainRequest(req *http.Request) error {
	err := c.allowPlaintext(req.URL.Hostname())
	if proxy, _ := c.proxy(req); err == nil && proxy != nil {
		return c.allowPlaintext(proxy.Hostname())
	}
	return err
}

// allowPlaintext guards the addresses that validation never sees, such as those that a broker hands
// out or url_file holds.
func (c *Client) allowPlaintext(host string) error {
	ip, err := netip.ParseAddr(host)
	if c.settings.AllowPlaintext || strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback() {
		return nil
	}
	return fmt.Errorf("not sending to %q unencrypted; use TLS, or set allow_plaintext = true", host)
}

// Close ends the idle connections.
func (c *Client) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pool != nil {
		c.pool.CloseIdleConnections()
	}
	return nil
}
