package auditd

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/auditrules"
	"github.com/auditfwd/auditfwd/collect/internal/auditsocket"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// settle is time enough for a record to get from the kernel's queue to ours.
const settle = 50 * time.Millisecond

type netlinkSource struct {
	src   config.Source
	rules *auditrules.Set
	// Tests replace these, to inject faults.
	dial        func(auditsocket.Role) (auditsocket.Conn, error)
	inspect     func() auditsocket.Standing
	processName func(pid int) string
	queueLimit  int
}

// netlinkPosition cannot be resumed from. It dates the gap that the next run reports.
type netlinkPosition struct {
	ListenedUntil time.Time `json:"listened_until,omitzero"`
}

// NewNetlink returns the auditd-netlink source.
func NewNetlink(src config.Source) (feed.Source, error) {
	set, err := auditrules.Load(src)
	if err != nil {
		return nil, err
	}
	return &netlinkSource{
		src: src, rules: set, queueLimit: queueLimit,
		dial: auditsocket.Dial, inspect: auditsocket.Inspect, processName: auditsocket.ProcessName,
	}, nil
}

func (s *netlinkSource) unicast() bool { return s.src.Mode == config.Unicast }

func (s *netlinkSource) Run(ctx context.Context, env *feed.Env) error {
	if env.Once {
		env.Logger.Info("the kernel keeps no past audit events, so a single pass has none to read; use an auditd-log source")
		return nil
	}
	standing := s.inspect()
	conn, err := s.listen(standing)
	if err != nil && s.src.Detected {
		env.Logger.Warn("kernel audit events are not collected", "reason", err)
		return nil
	} else if err != nil {
		return err
	}
	processes, stop := trackProcesses(env, s.src, true)
	defer stop()
	p := &pump{env: env, queue: newQueue(s.queueLimit), events: newAssembler(env, s.src, processes), writer: env.NewWriter()}
	// Events that still wait would be lost with the process, so the next run's notice must cover them.
	p.position = func(covered time.Time) json.RawMessage {
		return marshalPosition(netlinkPosition{p.events.HandedOverUntil(covered).UTC()})
	}
	defer reportUrgency(ctx, env, p.queue)()
	r := &reader{conn: conn, pump: p, unicast: s.unicast(), names: map[uint16]string{}}
	defer r.close()
	go r.run()
	st := &steward{netlinkSource: s, env: env, standing: standing, reader: r}
	if err := st.open(); err != nil {
		return err
	}
	since := time.Now()
	stopCloses, closeFindings := s.watchCloses(p.queue)
	st.closeFindings = closeFindings

	// The steward's end is the queue's, so the last closes must be in it by then.
	stewardCtx, stopSteward := context.WithCancel(context.WithoutCancel(ctx))
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() {
		stopCloses()
		stopSteward()
	})
	var stewardship sync.WaitGroup
	defer stewardship.Wait()
	defer cancel()
	stewardship.Go(func() {
		defer r.close()
		st.runBounded(stewardCtx)
	})

	reportAbsence(env, p.writer, since)
	if err := p.commit(since); err != nil {
		return err
	}
	last, err := p.run(nil)
	if err != nil {
		return err
	}
	p.events.Flush(p.writer)
	return errors.Join(last.cause, p.commit(last.endedAt))
}

func (s *netlinkSource) listen(standing auditsocket.Standing) (auditsocket.Conn, error) {
	if err := faultsOf(s.canListen(standing)); err != nil {
		return nil, err
	}
	role := auditsocket.MulticastEvents
	if s.unicast() {
		role = auditsocket.UnicastEvents
	}
	conn, err := s.dial(role)
	if err != nil {
		return nil, faultsOf([]config.Finding{socketFault(err)})
	}
	return conn, nil
}

// reportAbsence covers the time since the last run stopped listening, if there was one.
func reportAbsence(env *feed.Env, writer feed.Writer, now time.Time) {
	var last netlinkPosition
	if position := env.Position(); position == nil || json.Unmarshal(position, &last) != nil || last.ListenedUntil.IsZero() {
		return
	}
	notice := env.Self.Lost(entry.Loss{
		Reason: entry.NotRunning, OutageStart: last.ListenedUntil, OutageEnd: now,
		Note: "nothing was reading the kernel's audit events",
	}, now.UTC())
	writer.Add(&notice)
}
