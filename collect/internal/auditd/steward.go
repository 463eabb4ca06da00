package auditd

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/elastic/go-libaudit/v2"

	"github.com/auditfwd/auditfwd/collect/internal/auditrules"
	"github.com/auditfwd/auditfwd/collect/internal/auditsocket"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
)

const (
	// tidyTimeout bounds the wait at exit for a kernel that removes no rule: when congested, it puts
	// any sender to sleep.
	tidyTimeout = 2 * time.Second
	// longestTidying bounds it for one that does, at some tens of rules a second.
	longestTidying = 15 * time.Second
)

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
	// refusals are of the commands of rules_file, which are not sent again.
	refusals []config.Finding
	// closeFindings are from the start of the watches of the close category.
	closeFindings []config.Finding
	said          map[string]bool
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
		Kernel: s.client, PID: s.env.Self.PID,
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
	const step = tidyTimeout / 2
	for waited, limit, removed := time.Duration(0), tidyTimeout, int64(0); waited < limit; waited += step {
		select {
		case <-done:
			return
		case <-time.After(step):
		}
		if n := s.keeper.Removed.Load(); n > removed {
			removed, limit = n, min(waited+step+tidyTimeout, longestTidying)
			s.reader.close() // The last commit cannot wait as long.
		}
	}
	s.env.Logger.Warn("the kernel is slow to answer; any audit rules of this run stay until the next start")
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
	findings := append(s.limits(s.standing), s.closeFindings...)
	if s.client != nil {
		findings = append(findings, s.tend()...)
	} else {
		findings = append(findings, s.rules.BadLines()...)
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
	plan := s.rules.Plan()
	findings := plan.Findings
	if s.unicast() && int(status.PID) != s.env.Self.PID {
		// The kernel gives up on a daemon that it cannot reach.
		if err := s.register(); err != nil {
			findings = append(findings, fault("audit daemon", err.Error(), ""))
		}
	}
	if status.Enabled != auditrules.Locked {
		findings = append(findings, s.configure(plan, status, listed)...)
	}
	return slices.Concat(s.state(plan, status, listed), findings, s.refusals)
}

// configure installs what the source asks for. Settings are made once, and not defended against
// an administrator who changes them later.
func (s *steward) configure(plan *auditrules.Plan, status *libaudit.AuditStatus, listed [][]byte) []config.Finding {
	first := !s.configured
	if first {
		if status.Enabled == 0 && s.enables() {
			if err := s.client.SetEnabled(true, libaudit.WaitForReply); err != nil {
				return []config.Finding{fault("audit state", "turn auditing on: "+err.Error(), "")}
			}
			status.Enabled = 1
			s.env.Logger.Warn("auditing was off and is now on, but processes that began before it was first on are not audited",
				"remedy", "boot with audit=1")
		}
		s.send(auditrules.BeforeRules)
	}
	added, faults := s.keeper.Sync(plan, listed)
	if added > 0 && !first {
		s.env.Logger.Warn("installed audit rules that the kernel did not have; until now their events were not recorded", "rules", added)
	}
	if added > 0 || first {
		s.send(auditrules.AfterRules)
	}
	if first {
		s.send(auditrules.Last)
	}
	s.configured = true
	return faults
}

func (s *steward) send(stage auditrules.Stage) {
	request := func(typ uint16, payload []byte) error { return auditsocket.Request(s.client, typ, payload) }
	for _, refusal := range s.rules.Send(stage, request) {
		if !slices.Contains(s.refusals, refusal) {
			s.refusals = append(s.refusals, refusal)
		}
	}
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
