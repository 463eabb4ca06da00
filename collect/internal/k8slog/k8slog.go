// Package k8slog is the k8s-log source: the audit log that a Kubernetes API server writes.
package k8slog

import (
	"context"
	"errors"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/tail"
	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

type source struct {
	config config.Source
	policy *kube.Policy
	node   node
}

// New returns the source that cfg describes.
func New(cfg config.Source) (feed.Source, error) {
	s := &source{config: cfg, node: node{root: "/"}}
	if cfg.PolicyFile != "" {
		var err error
		if s.policy, err = kube.LoadPolicy(cfg.PolicyFile); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *source) Run(ctx context.Context, env *feed.Env) error {
	cfg := s.config
	if cfg.Path == "" {
		var err error
		if cfg.Path, err = s.awaitLog(ctx, env); cfg.Path == "" {
			return err
		}
	}
	// It holds nothing back, so all of a pattern's logs share it.
	shared := &parser{kube.NewMapper(env.Self.Hostname, s.policy, cfg.RedactSecrets), env.Filtered, env.NextUnparsed}
	return tail.Follow(ctx, env, cfg, func() tail.Parser { return shared })
}

// awaitLog looks for the log until there is one: a node may join the control plane at any time. It
// returns no path if the source is to end.
func (s *source) awaitLog(ctx context.Context, env *feed.Env) (string, error) {
	for reported := ""; ; {
		log, err := s.node.findLog()
		switch {
		case err == nil:
			env.SetProblem(nil)
			env.Logger.Info("found the Kubernetes audit log", "path", log.path, "from", log.origin)
			return log.path, nil
		case env.Once && !s.config.Detected:
			return "", err
		case err.Error() == reported:
		case !s.config.Detected:
			env.SetProblem(err)
		case errors.Is(err, errNoAPIServer):
			env.Logger.Debug("no Kubernetes audit log on this node")
		default:
			env.Logger.Warn("Kubernetes audit events are not collected", "error", err)
		}
		if reported = err.Error(); env.Once {
			return "", nil
		}
		select {
		case <-ctx.Done():
			return "", nil
		case <-time.After(env.Poll):
		}
	}
}

func (s *source) Check(ctx context.Context) []config.Finding {
	cfg := s.config
	if cfg.Path != "" {
		return tail.Check(ctx, cfg, newSampleParser)
	}
	const check = "log location"
	log, err := s.node.findLog()
	if missing, ok := errors.AsType[*noLogError](err); ok {
		finding := config.Finding{Check: check, OK: cfg.Detected, Detail: missing.cause, Remedy: missing.remedy}
		if cfg.Detected && errors.Is(err, errNoAPIServer) {
			finding.Remedy = ""
		}
		return []config.Finding{finding}
	}
	cfg.Path = log.path
	return append([]config.Finding{{Check: check, OK: true, Detail: log.path + ", from " + log.origin}}, tail.Check(ctx, cfg, newSampleParser)...)
}

// parser holds nothing back, since it is given each event whole.
type parser struct {
	mapper       *kube.Mapper
	filtered     func(int)
	nextUnparsed func(unwrap.Form)
}

func newSampleParser() tail.Parser {
	return &parser{mapper: kube.NewMapper("", nil, false), nextUnparsed: func(unwrap.Form) {}}
}

func (*parser) Format() unwrap.Format { return unwrap.Kubernetes }

func (p *parser) Plain(line []byte, now time.Time, emit func(*entry.Entry)) bool {
	n, ok := p.mapper.MapEvent(line, now, emit)
	if n > 0 {
		p.filtered(n)
	}
	return ok
}

func (p *parser) Line(text []byte, _ string, now time.Time, emit func(*entry.Entry)) {
	n := p.mapper.Map(text, now, func(e *entry.Entry) {
		if e.EventType == entry.TypeUnparsed {
			p.nextUnparsed(unwrap.Kubernetes.Identify(text))
		}
		emit(e)
	})
	if n > 0 {
		p.filtered(n)
	}
}

func (*parser) Flush(time.Time, bool, func(*entry.Entry)) time.Time { return time.Time{} }

func (*parser) State() []byte { return nil }

func (*parser) Restore([]byte) error { return nil }
