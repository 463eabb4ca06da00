package main

import (
	"bufio"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/search"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/sessions"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
)

type sessionsCommand struct {
	investigation
	asJSON *bool
	skew   time.Duration
}

func newSessionsCommand() *cobra.Command {
	var s sessionsCommand
	cmd := &cobra.Command{
		Use:   "sessions [PATH...]",
		Short: "Say which Kubernetes user ran which commands in a pod",
		Long: `Sessions pairs each exec that a node's kernel saw with the API server's request
for it, and lists the commands that were run. It needs both kinds of event, and
an audit rule for execve: see "auditfwd config example rules".

A user is named only if no other is possible. A session with no request is a
probe, a hook, or someone who bypassed the API server. A session is shown if each
filter matches one of its events or requests.

With --json, each of "sessions" has user, candidates, node_id, namespace, pod,
container, start, argv, and commands (time, argv and outcome). "unknown" gives a
reason if the pod has no name, or the session began about a day or more before --since.

` + searchInputHelp,
		Example: `  auditfwd sessions --namespace shop --since 2h archive/
  auditfwd sessions --user ana --k8s-log audit.log --spool /var/lib/auditfwd
  auditfwd sessions --from siem --object '*/curl' --json`,
	}
	s.asJSON = addJSONFlag(cmd)
	cmd.Flags().DurationVar(&s.skew, "clock-skew", 10*time.Second, "how far a node's clock may be from the API server's, where the events do not show it")
	return s.bind(cmd, s.run)
}

func (s *sessionsCommand) run(filter *search.Filter, t *target, paths []string) error {
	if s.skew < 0 {
		return usageErrorf("--clock-skew applies in both directions, and must not be negative")
	}
	finder := sessions.NewFinder(filter)
	if err := s.read(t, paths, finder.Add); err != nil {
		return err
	}
	report := finder.Report(s.skew)
	if err := s.print(report); err != nil {
		return err
	}
	var notes []string
	if report.UnpairedRequests > 0 {
		notes = append(notes, plural(uint64(report.UnpairedRequests), "exec request has", "exec requests have")+
			` no session; add the kernel events of the pods' nodes, and check their execve rule and --clock-skew ("search --tag pod-exec" lists all requests)`)
	}
	if !finder.HasRequests() && len(report.Sessions) > 0 {
		notes = append(notes, "the input has no exec request, so no user can be named; add the API server's events, as with --k8s-log")
	}
	return s.conclude(uint64(len(report.Sessions)), "session", "sessions", notes...)
}

func (s *sessionsCommand) print(report sessions.Report) error {
	stdout := s.cmd.OutOrStdout()
	if *s.asJSON {
		return writeJSON(stdout, report)
	}
	out, painter := bufio.NewWriter(stdout), term.NewPainter(stdout)
	for _, session := range report.Sessions {
		_, _ = out.WriteString(session.Text(painter, s.width())) // Flush reports a failure
	}
	return out.Flush()
}
