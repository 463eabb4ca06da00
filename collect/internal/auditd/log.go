package auditd

import (
	"context"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/auditrecord"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/tail"
	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const defaultLogPath = "/var/log/audit/audit.log"

type logSource struct{ src config.Source }

// NewLog returns the auditd-log source.
func NewLog(src config.Source) (feed.Source, error) {
	if src.Path == "" {
		src.Path = defaultLogPath
	}
	return logSource{src}, nil
}

func (s logSource) Run(ctx context.Context, env *feed.Env) error {
	processes, stop := trackProcesses(env, s.src, isOwnLog(s.src.Path, auditdConf))
	defer stop()
	return tail.Follow(ctx, env, s.src, func() tail.Parser { return logParser{newAssembler(env, s.src, processes)} })
}

func (s logSource) Check(ctx context.Context) []config.Finding {
	return tail.Check(ctx, s.src, func() tail.Parser {
		return logParser{auditrecord.NewAssembler(auditrecord.Options{MaxSize: int(s.src.MaxEntrySize), Suppressed: func(int) {}})}
	})
}

// logParser's state is the open events, so a restart or a rotation within one does not split it.
type logParser struct{ events *auditrecord.Assembler }

type sinkFunc func(*entry.Entry)

func (f sinkFunc) Add(e *entry.Entry) { f(e) }

func (logParser) Format() unwrap.Format { return unwrap.Kernel }

func (p logParser) Plain(line []byte, _ time.Time, emit func(*entry.Entry)) bool {
	return p.events.AddRecord(line, sinkFunc(emit))
}

func (p logParser) Line(text []byte, host string, _ time.Time, emit func(*entry.Entry)) {
	p.events.AddFrom(host, text, sinkFunc(emit))
}

func (p logParser) Flush(now time.Time, final bool, emit func(*entry.Entry)) (again time.Time) {
	if final {
		p.events.Flush(sinkFunc(emit))
	}
	if p.events.Expire(now, sinkFunc(emit)); p.events.Waiting() {
		return now.Add(expiryTick)
	}
	return time.Time{}
}

func (p logParser) State() []byte { return p.events.State() }

func (p logParser) Restore(state []byte) error { return p.events.Restore(state) }
