// Package listen is the HTTP server behind the sources that are pushed to. It authenticates, bounds
// memory, and answers 200 only once a post is on disk; a source supplies the reading of a body.
package listen

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/config/credential"
)

const (
	maxHeaderBytes = 32 << 10
	// readTimeout is twice what the API server itself allows a post.
	readTimeout = time.Minute
)

// Decoder reads the body of one post and adds its entries. An error that it makes is told to the
// sender and logged, so it must not quote the body. It is called concurrently, and may be called twice
// for one request.
type Decoder func(*Post) error

// Source is a listener with its way of reading bodies.
type Source struct {
	config config.Source
	// It has either decode or protocol.
	decode   Decoder
	protocol Protocol
	limits   limits
	tls      *credential.TLS   // nil for plain HTTP
	token    *credential.Token // nil if none is asked for
}

// New returns the source that c describes.
func New(c config.Source, decode Decoder) *Source {
	s := &Source{config: c, decode: decode, limits: defaultLimits}
	if c.CertFile != "" {
		s.tls = credential.NewTLS(c.ClientCAFile, c.CertFile, c.KeyFile)
	}
	if c.TokenFile != "" {
		s.token = credential.NewToken(c.TokenFile)
	}
	return s
}

// Run serves until ctx ends, and lets the posts in progress finish.
func (s *Source) Run(ctx context.Context, env *feed.Env) error {
	if env.Once {
		env.Logger.Info("not listening: --once reads only files")
		return nil
	}
	if _, err := s.credentials(); err != nil {
		return err
	}
	listener, err := bind(s.config.Listen, s.limits.keepAlive)
	if err != nil {
		return fmt.Errorf("%w; %s", err, bindRemedy(err))
	}
	env.Logger.Info("listening", "address", listener.Addr().String(), "tls", s.tls != nil)
	if s.tls != nil {
		// These configurations offer no HTTP/2, on purpose: its streams share one flow-control window,
		// so a post that waits for memory would stall those that hold it.
		listener = tls.NewListener(listener, &tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.tls.Server() },
		})
	}
	h := newHandler(s, env)
	server := &http.Server{
		Handler: h, ErrorLog: log.New(&h.warnings, "", 0), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: s.limits.header, ReadTimeout: readTimeout, WriteTimeout: 2 * readTimeout, IdleTimeout: s.limits.idle,
		ConnContext: withConn, ConnState: h.conns.track,
		DisableGeneralOptionsHandler: true, // net/http would answer "OPTIONS *" itself, to anyone
	}

	serving, stopped := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		served <- server.Serve(listener)
		stopped()
	}()
	s.watchCredentials(serving, env)
	if server.Shutdown(env.Grace) != nil {
		server.Close() // the senders that are cut off got no 200, and send again
	}
	h.wait()
	if err := <-served; ctx.Err() == nil {
		return fmt.Errorf("serving %s: %w", s.config.Listen, err)
	}
	return nil
}

// credentials rereads the TLS and token files. It fails if they have never been usable; stale says
// why older contents are still in force.
func (s *Source) credentials() (stale, err error) {
	if s.tls != nil {
		if _, err := s.tls.Server(); err != nil {
			return nil, err
		}
		stale = s.tls.Stale()
	}
	if s.token != nil {
		if _, err := s.token.Get(); err != nil {
			return nil, err
		}
		stale = cmp.Or(stale, s.token.Stale())
	}
	return stale, nil
}

// watchCredentials shows a rotation that went wrong, until ctx ends.
func (s *Source) watchCredentials(ctx context.Context, env *feed.Env) {
	poll := time.NewTicker(env.Poll)
	defer poll.Stop()
	for shown := ""; ; {
		select {
		case <-ctx.Done():
			return
		case <-poll.C:
		}
		switch stale, _ := s.credentials(); { // they were usable at the start, so it cannot fail
		case stale == nil && shown != "":
			shown = ""
			env.SetProblem(nil)
		case stale != nil && stale.Error() != shown:
			shown = stale.Error()
			env.SetProblem(fmt.Errorf("keeping the last good credentials: %w", stale))
		}
	}
}
