package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/bulk"
	"github.com/auditfwd/auditfwd/deliver/internal/controlplane"
	"github.com/auditfwd/auditfwd/deliver/internal/file"
	"github.com/auditfwd/auditfwd/deliver/internal/httpdest"
	"github.com/auditfwd/auditfwd/deliver/internal/identity"
	"github.com/auditfwd/auditfwd/deliver/internal/kafka"
	localendpoint "github.com/auditfwd/auditfwd/deliver/internal/local"
	"github.com/auditfwd/auditfwd/deliver/internal/otlp"
	"github.com/auditfwd/auditfwd/deliver/internal/relaydest"
	"github.com/auditfwd/auditfwd/deliver/internal/s3"
	"github.com/auditfwd/auditfwd/deliver/internal/splunk"
	"github.com/auditfwd/auditfwd/deliver/internal/syslog"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// types makes the sender for each type of [[destination]], whose defaults have been applied.
var types = map[config.DestinationType]func(config.Destination, wire.Env) (wire.Sender, error){
	config.HTTP:          httpdest.New,
	config.File:          serial(file.New),
	config.Kafka:         serial(kafka.New),
	config.Splunk:        splunk.New,
	config.Elasticsearch: bulk.New,
	config.OpenSearch:    bulk.New,
	config.S3:            serial(s3.New),
	config.OTLP:          otlp.New,
	config.Relay:         relaydest.New,
	config.Syslog:        syslog.New,
}

// concurrent are the types whose senders take several batches at once.
var concurrent = []config.DestinationType{config.HTTP, config.Splunk, config.Elasticsearch, config.OpenSearch, config.OTLP, config.Relay}

// serial is for a sender that keeps state between sends. The worker stops waiting for a Send whose
// time is up, which on a busy machine may not have returned when the next one starts.
func serial(newSender func(config.Destination, wire.Env) (wire.Sender, error)) func(config.Destination, wire.Env) (wire.Sender, error) {
	return func(cfg config.Destination, env wire.Env) (wire.Sender, error) {
		sender, err := newSender(cfg, env)
		if err != nil {
			return nil, err
		}
		return &serialSender{Sender: sender}, nil
	}
}

type serialSender struct {
	wire.Sender
	mu sync.Mutex
}

func (s *serialSender) Send(ctx context.Context, b *wire.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Sender.Send(ctx, b)
}

func (s *serialSender) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Sender.Close()
}

// plexdSenders makes the senders of plexd's two destinations. One that is not configured is nil.
func plexdSenders(cfg *config.Config, controlEnv, env wire.Env) (controlPlane, local wire.Sender, err error) {
	var secrets localendpoint.Secrets
	if cfg.ControlPlane.URL != "" {
		sender, err := controlplane.New(cfg.ControlPlane, cfg.NodeID, controlEnv)
		if err != nil {
			return nil, nil, fmt.Errorf("auditfwd: config: control_plane: %w", err)
		}
		controlPlane, secrets = sender, sender
	}
	if cfg.LocalEndpoint.URL == "" {
		return controlPlane, nil, nil
	}
	if cfg.LocalEndpoint.TokenFile == "" && (secrets == nil || cfg.ControlPlane.IdentityDir == "") {
		return nil, nil, &config.KeyError{Key: "audit_fwd.local_endpoint.secret_key", Err: errors.New(
			"auditfwd: config: local_endpoint: secret_key names a secret that the control plane holds; " +
				"set url and identity_dir in [control_plane], or use token_file")}
	}
	u, err := transport.ParseURL(cfg.LocalEndpoint.URL)
	if err != nil {
		return nil, nil, fmt.Errorf("auditfwd: config: local_endpoint: %w", err)
	}
	env.Logger.Info("local endpoint enabled", "pipeline", "auditfwd", "url", transport.Display(u))
	return controlPlane, localendpoint.New(cfg.LocalEndpoint, secrets, env), nil
}

// nodeIDOf returns a function that gives the node's name: cfg.NodeID, else the one in the identity
// directory once it is there, else cfg.Hostname. The function is cheap and safe for concurrent use.
func nodeIDOf(cfg *config.Config) func() string {
	name, dir := cmp.Or(cfg.NodeID, cfg.Hostname), cfg.ControlPlane.IdentityDir
	if cfg.NodeID != "" || dir == "" {
		return func() string { return name }
	}
	var mu sync.Mutex
	var readAt time.Time
	return func() string {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(readAt) >= time.Second {
			readAt = time.Now()
			if found, err := identity.NodeID(dir); err == nil {
				name = found
			}
		}
		return name
	}
}
