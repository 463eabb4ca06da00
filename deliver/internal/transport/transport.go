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
	"net/http/httptrace"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/config/credential"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
)

// Client reaches one destination. It is safe for concurrent use.
type Client struct {
	settings config.Connection
	insecure bool
	files    *credential.TLS
	meter    *meter.Meter

	mu sync.Mutex
	// tls and pool were made for loaded.
	loaded, tls *tls.Config
	pool        *http.Transport
}

// New returns a Client. It reads no file until it is used, so credentials may appear later. The meter may be nil.
func New(settings config.Connection, insecureSkipVerify bool, m *meter.Meter) *Client {
	return &Client{
		meter:    m,
		settings: settings,
		insecure: insecureSkipVerify,
		files:    credential.NewTLS(settings.CAFile, settings.CertFile, settings.KeyFile),
	}
}

// RoundTrip sends one request with the certificates that are on disk now. It follows no redirect.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	pool, _, err := c.current()
	if err == nil && req.URL.Scheme != "https" {
		err = c.allowPlainRequest(req)
	}
	if err != nil {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, err
	}
	ctx := req.Context()
	if meter.TakeReconnect(ctx) {
		pool.CloseIdleConnections()
	}
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { meter.Claim(ctx, info.Conn) }}
	resp, err := pool.RoundTrip(req.WithContext(httptrace.WithClientTrace(ctx, trace)))
	if attempt, ok := req.Context().Value(attemptKey{}).(*Attempt); ok && err == nil {
		if wait := resp.Header.Get("Retry-After"); wait != "" {
			attempt.RetryAfter = max(parseRetryAfter(wait, time.Now()), time.Millisecond)
		}
		attempt.answered, attempt.tls = true, resp.TLS
	}
	return resp, err
}

// current drops the open connections and the TLS sessions when a certificate changes, since each
// keeps the identity that it was opened with.
func (c *Client) current() (*http.Transport, *tls.Config, error) {
	loaded, err := c.files.Client(c.insecure)
	if err != nil {
		return nil, nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.loaded == loaded {
		return c.pool, c.tls, nil
	}
	if c.pool != nil {
		c.pool.CloseIdleConnections()
	}
	c.loaded, c.tls = loaded, loaded.Clone()
	c.tls.ClientSessionCache = tls.NewLRUClientSessionCache(0)
	// HTTP/1.1 only: a timeout must end its connection, which HTTP/2 would go on using.
	c.pool = &http.Transport{
		Proxy:                  c.proxy,
		OnProxyConnectResponse: explainProxyRefusal,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			conn, err := c.dialTCP(ctx, address)
			meter.Claim(ctx, conn)
			return conn, err
		},
		TLSClientConfig:        c.tls,
		TLSHandshakeTimeout:    handshakeTimeout,
		MaxIdleConnsPerHost:    maxIdleConnections,
		IdleConnTimeout:        c.KeepIdle(),
		MaxResponseHeaderBytes: 64 << 10,
		WriteBufferSize:        16 << 10,
	}
	return c.pool, c.tls, nil
}

// Identity returns a value that changes when a certificate does.
func (c *Client) Identity() *tls.Config {
	_, current, _ := c.current() // a new connection meets the error
	return current
}

// KeepIdle is how long a connection should stay open with nothing to send.
func (c *Client) KeepIdle() time.Duration {
	if c.meter == nil {
		return time.Minute
	}
	return c.meter.KeepIdle
}

const (
	// maxIdleConnections is above the most requests that may be in flight.
	maxIdleConnections = 128
	// connectTimeout ends a dial that has outlived its request, which net/http lets run on.
	connectTimeout = 30 * time.Second
	// handshakeTimeout does the same, and leaves time for a low max_rate.
	handshakeTimeout = 5 * time.Minute
)

// dialTCP turns off TCP's keep-alive probes, which would cost a metered link about as much as heartbeats do.
func (c *Client) dialTCP(ctx context.Context, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: connectTimeout, KeepAlive: -1}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return c.meter.Wrap(conn.(*net.TCPConn)), nil
}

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
	host, _, _ := net.SplitHostPort(address)
	if !useTLS {
		if err := c.allowPlaintext(host); err != nil {
			return nil, err
		}
		return c.dialTCP(ctx, address)
	}
	_, shared, err := c.current()
	if err != nil {
		return nil, err
	}
	conn, err := c.dialTCP(ctx, address)
	if err != nil {
		return nil, err
	}
	settings := shared.Clone()
	settings.ServerName = host
	secure := tls.Client(conn, settings)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secure, nil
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
