package auditd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/elastic/go-libaudit/v2"

	"github.com/auditfwd/auditfwd/collect/internal/auditrules"
	"github.com/auditfwd/auditfwd/collect/internal/auditsocket"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
)

// tidyTimeout bounds the removal of rules at exit: a congested kernel puts any sender to sleep.
const tidyTimeout = 2 * time.Second

// steward makes every request of the kernel for one run: it keeps the rules installed, watches the
// kernel's state and its count of lost records, and tidies up.
type steward struct {
	*netlinkSource
	env      *feed.Env
	standing auditsocket.Standing
	reader   *reader

	client *libaudit.AuditClient // nil if the kernel would refuse requests
	// registration holds the unicast socket, from which the kernel must hear who its daemon is.
	registration *libaudit.AuditClient
	keeper       auditrules.Keeper
	losses       lossWatch
	configured   bool
	said         map[string]bool
}

// open connects, and in unicast mode becomes the kernel's audit daemon.
func (s *steward) open() error {
	s.said = map[string]bool{}
	if !canRequest(s.standing) {
		return nil
	}
	conn, err := s.dial(auditsocket.Requests)
	if err != nil {
		return err
	}
	s.client = auditsocket.NewClient(conn)
	name := s.processName(s.env.Self.PID)
	s.keeper = auditrules.Keeper{
		Set: s.rules, Kernel: s.client, PID: s.env.Self.PID,
		Running: func(pid int) bool { return name != "" && s.processName(pid) == name },
	}
	if s.unicast() {
		s.registration = auditsocket.NewClient(s.reader.conn)
		if err := s.register(); err != nil {
			s.client.Close()
			return err
		}
	}
	return nil
}

// register trusts the status and not the acknowledgement, which events can crowd out.
func (s *steward) register() error {
	status, err := s.client.GetStatus()
	if err != nil {
		return fmt.Errorf("read the kernel's audit status: %w", err)
	}
	_ = s.report(failureMode(status)) // only a warning
	if s.processName(int(status.PID)) == "" || int(status.PID) == s.env.Self.PID {
		if err := s.registration.SetPID(libaudit.NoWait); err != nil && !auditsocket.Transient(err) {
			return fmt.Errorf("register as the audit daemon: %w", err)
		}
		if status, err = s.client.GetStatus(); err != nil {
			return fmt.Errorf("read the kernel's audit status: %w", err)
		}
	}
	if int(status.PID) != s.env.Self.PID {
		return faultsOf([]config.Finding{s.ownerFault(status)})
	}
	return nil
}

// runBounded is run, but returns soon after ctx ends whatever the kernel does.
func (s *steward) runBounded(ctx context.Context) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		s.run(ctx)
	}()
	<-ctx.Done()
	select {
	case <-done:
	case <-time.After(tidyTimeout):
		s.env.Logger.Warn("the kernel does not answer; any audit rules of this run stay until the next start")
	}
}

func (s *steward) run(ctx context.Context) {
	s.poll()
	s.env.Logger.Info("reading the kernel's audit events", "mode", s.src.Mode)
	for ticks := time.Tick(s.env.Poll); ctx.Err() == nil; {
		select {
		case <-ticks:
			s.poll()
		case <-ctx.Done():
		}
	}
	if s.client == nil {
		time.Sleep(settle)
		return
	}
	defer s.client.Close()
	status, err := s.client.GetStatus()
	if err == nil {
		s.watchLosses(status)
	}
	if !s.rules.Empty() && (err != nil || status.Enabled != auditrules.Locked) {
		if err := s.keeper.Remove(); err != nil {
			s.env.Logger.Warn("audit rules of this run stay until the next start", "error", err)
		}
	}
	time.Sleep(settle)
	if s.unicast() && !s.reader.closed.Swap(true) {
		s.registration.Close() // resigns, then closes the socket
	}
}

func (s *steward) poll() {
	findings := s.limits(s.standing)
	if s.client != nil {
		findings = append(findings, s.tend()...)
	}
	s.env.SetProblem(s.report(findings))
}

// report logs each warning once, and returns the faults. A source that nobody asked for has none.
func (s *steward) report(findings []config.Finding) error {
	for _, f := range findings {
		if f.Remedy != "" && (f.OK || s.src.Detected) && !s.said[f.Detail] {
			s.said[f.Detail] = true
			s.env.Logger.Warn(f.Detail, "remedy", f.Remedy)
		}
	}
	if s.src.Detected {
		return nil
	}
	return faultsOf(findings)
}

func (s *steward) tend() []config.Finding {
	status, listed, err := readState(s.client)
	if err != nil {
		return []config.Finding{requestFault(err)}
	}
	s.watchLosses(status)
	var faults []error
	if s.unicast() && int(status.PID) != s.env.Self.PID {
		// The kernel gives up on a daemon that it cannot reach.
		faults = append(faults, s.register())
	}
	if status.Enabled != auditrules.Locked {
		faults = append(faults, s.configure(status, listed))
	}
	findings := s.state(status, listed)
	if err := errors.Join(faults...); err != nil {
		findings = append(findings, config.Finding{Check: "rules", Detail: err.Error()})
	}
	return findings
}

// configure installs what the source asks for. Settings are made once, and not defended against
// an administrator who changes them later.
func (s *steward) configure(status *libaudit.AuditStatus, listed [][]byte) error {
	var faults []error
	lock := false
	if !s.configured {
		if status.Enabled == 0 && s.enables() {
			if err := s.client.SetEnabled(true, libaudit.WaitForReply); err != nil {
				return fmt.Errorf("turn auditing on: %w", err)
			}
			status.Enabled = 1
			s.env.Logger.Warn("auditing was off and is now on, but processes that began before it was first on are not audited",
				"remedy", "boot with audit=1")
		}
		for _, setting := range s.rules.Settings {
			lock = lock || setting == auditrules.Setting{Flag: auditrules.Enabled, Value: auditrules.Locked}
			if err := s.apply(setting); err != nil {
				s.env.Logger.Warn("the kernel refused a setting of rules_file", "flag", setting.Flag, "value", setting.Value, "error", err)
			}
		}
	}
	added, err := s.keeper.Sync(listed)
	if added > 0 && s.configured {
		s.env.Logger.Warn("installed audit rules that the kernel did not have; until now their events were not recorded", "rules", added)
	}
	s.configured, faults = true, append(faults, err)
	if lock {
		if err := s.client.SetImmutable(libaudit.WaitForReply); err != nil {
			faults = append(faults, fmt.Errorf("lock the audit configuration: %w", err))
		}
	}
	return errors.Join(faults...)
}

func (s *steward) apply(setting auditrules.Setting) error {
	switch setting.Flag {
	case auditrules.BacklogLimit:
		return s.client.SetBacklogLimit(setting.Value, libaudit.WaitForReply)
	case auditrules.BacklogWaitTime:
		return s.client.SetBacklogWaitTime(int32(setting.Value), libaudit.WaitForReply)
	case auditrules.RateLimit:
		return s.client.SetRateLimit(setting.Value, libaudit.WaitForReply)
	case auditrules.FailureMode:
		return s.client.SetFailure(libaudit.FailureMode(setting.Value), libaudit.WaitForReply)
	}
	return nil // Auditing is on by now, and locking comes after the rules.
}

func (s *steward) watchLosses(status *libaudit.AuditStatus) {
	now := time.Now()
	if s.losses.moved(status) {
		time.Sleep(settle) // The counter can be ahead of the records that explain it.
	}
	sample := lossSample{*status, now, s.reader.received.Load(), s.reader.overruns.Load()}
	if loss, ok := s.losses.next(sample, s.unicast()); ok {
		s.reader.pump.queue.lose(loss)
	}
}

func readState(client *libaudit.AuditClient) (*libaudit.AuditStatus, [][]byte, error) {
	status, err := client.GetStatus()
	if err != nil {
		return nil, nil, err
	}
	listed, err := client.GetRules()
	return status, listed, err
}
