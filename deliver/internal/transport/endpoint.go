package transport

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// Endpoint is an HTTP destination as it is configured: its address, credentials and headers. A
// sender asks it for a Request, completes that, and gives it to Do. It is safe for concurrent use.
type Endpoint struct {
	*Client
	cfg                      config.Destination
	address, token, password Secret
	headerFiles              map[string]Secret
	logger                   *slog.Logger
	doubtLog                 rate.Sometimes
}

// NewEndpoint returns the Endpoint of cfg. It reads no file until it is used.
func NewEndpoint(cfg config.Destination, env wire.Env) *Endpoint {
	e := &Endpoint{
		Client: New(cfg.Connection, cfg.TLSInsecureSkipVerify, env.Meter), cfg: cfg,
		address:     SecretFile("url_file", cfg.URLFile),
		token:       SecretFile("token_file", cfg.TokenFile),
		password:    SecretFile("password_file", cfg.PasswordFile),
		headerFiles: map[string]Secret{},
		logger:      env.Logger, doubtLog: rate.Sometimes{Interval: 10 * time.Minute},
	}
	for name, path := range cfg.HeaderFiles {
		e.headerFiles[name] = SecretFile("header_files."+name, path)
	}
	return e
}

// Request returns a request for the configured URL, with what the files hold now. Its error is a
// *wire.Failure that Send can return, and that Unready turns into a finding.
func (e *Endpoint) Request(method string) (*Request, error) {
	r, err := e.request(method)
	if err != nil {
		return nil, Unavailable(err)
	}
	return r, nil
}

func (e *Endpoint) request(method string) (*Request, error) {
	u, err := e.url()
	if err != nil {
		return nil, err
	}
	r := &Request{Method: method, URL: u, AuthScheme: "Bearer", Header: http.Header{}, user: u.User, extra: http.Header{}, configured: *u}
	if r.Token, err = e.token(); err != nil {
		return nil, err
	}
	if e.cfg.Username != "" {
		password, err := e.password()
		if err != nil {
			return nil, err
		}
		r.user = url.UserPassword(e.cfg.Username, password)
	}
	for name, value := range e.cfg.Headers {
		r.extra.Set(name, value)
	}
	for name, read := range e.headerFiles {
		value, err := read()
		if err != nil {
			return nil, err
		}
		r.extra.Set(name, value)
	}
	return r, nil
}

func (e *Endpoint) url() (*url.URL, error) {
	if e.cfg.URLFile == "" {
		return ParseURL(e.cfg.URL)
	}
	address, err := e.address()
	if err != nil {
		return nil, err
	}
	u, err := ParseURL(address)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" {
		return nil, fmt.Errorf("url_file: %s does not hold a URL that starts with https:// or http://", e.cfg.URLFile)
	}
	return u, nil
}

// Accept judges the answer to a batch of so many entries by the rule of plain HTTP, where any 2xx
// is a success. It warns of one that looks like something else.
func (e *Endpoint) Accept(answer *Answer, sent int) error {
	if !answer.OK() {
		return answer.Err()
	}
	if doubt := answer.doubt(sent); doubt != "" {
		e.doubtLog.Do(func() {
			e.logger.Warn(`entries count as delivered, but may be lost; run "auditfwd doctor"`, "reason", doubt, "answer", answer.describe())
		})
	}
	return nil
}

// CredentialsRemedy is the remedy for credentials that the server refuses.
func (e *Endpoint) CredentialsRemedy() string {
	switch {
	case e.cfg.TokenFile != "":
		return TokenFileRemedy
	case e.cfg.Username != "":
		return "check username and password_file; a new password needs no restart"
	}
	return "give the credentials that the server wants: token_file, username with password_file, header_files, or a token in the URL"
}

// Unready is the report for an error of Request.
func Unready(err error) []config.Finding {
	return NoCredentials(err, "put the value alone in that file, readable by the forwarder's user; no restart is needed")
}

// ParseURL is url.Parse with an error that does not repeat the URL, which may hold a password.
func ParseURL(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" {
		return nil, errors.New("invalid URL")
	}
	return u, nil
}
