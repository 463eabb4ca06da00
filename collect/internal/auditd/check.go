package auditd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/elastic/go-libaudit/v2"

	"github.com/auditfwd/auditfwd/collect/internal/auditrules"
	"github.com/auditfwd/auditfwd/collect/internal/auditsocket"
	"github.com/auditfwd/auditfwd/config"
)

// The same findings serve doctor and the running source.

const (
	useHostPIDs = "run in the host's PID namespace (hostPID: true, or --pid=host)"
	readTheLog  = "or read auditd's log with an auditd-log source"
	// smallBuffer holds a few hundred records, which one busy process makes in a millisecond.
	smallBuffer = 1 << 20
)

func passed(check, detail string) config.Finding {
	return config.Finding{Check: check, OK: true, Detail: detail}
}

func warning(check, detail, remedy string) config.Finding {
	return config.Finding{Check: check, OK: true, Detail: detail, Remedy: remedy}
}

func fault(check, detail, remedy string) config.Finding {
	return config.Finding{Check: check, Detail: detail, Remedy: remedy}
}

func faultsOf(findings []config.Finding) error {
	var faults []string
	for _, f := range findings {
		if !f.OK {
			faults = append(faults, strings.TrimSuffix(f.Detail+": "+f.Remedy, ": "))
		}
	}
	if faults == nil {
		return nil
	}
	return errors.New(strings.ReplaceAll(strings.Join(faults, "; "), "\n", "; "))
}

func (s *netlinkSource) Check(context.Context) []config.Finding {
	standing := s.inspect()
	findings := s.canListen(standing)
	plan := s.rules.Plan()
	if faultsOf(findings) == nil {
		findings = slices.Concat(findings, s.limits(standing), s.checkKernel(plan, standing))
	}
	findings = slices.Concat(findings, plan.Findings, s.checkCloses())
	for i := range findings {
		findings[i].OK = findings[i].OK || s.src.Detected
	}
	return findings
}

func (s *netlinkSource) checkKernel(plan *auditrules.Plan, standing auditsocket.Standing) (findings []config.Finding) {
	conn, err := s.dial(auditsocket.Requests)
	if err != nil {
		return []config.Finding{socketFault(err)}
	}
	defer conn.Close()
	if !canRequest(standing) {
		return nil
	}
	status, listed, err := readState(auditsocket.NewClient(conn))
	if err != nil {
		return []config.Finding{requestFault(err)}
	}
	if s.unicast() {
		findings = failureMode(status)
		if name := s.processName(int(status.PID)); name != "" && name != s.processName(os.Getpid()) {
			findings = append(findings, s.ownerFault(status))
		}
	}
	if status.Enabled == 0 && s.enables() {
		return append(findings, warning("audit state",
			"auditing is off; auditfwd will turn it on, but processes that began before it was first on are not audited", "boot with audit=1"))
	}
	return append(findings, s.state(plan, status, listed)...)
}

// enables reports whether the source was asked to change the host, and so turns auditing on.
func (s *netlinkSource) enables() bool { return s.unicast() || !s.rules.Empty() }

func canRequest(standing auditsocket.Standing) bool {
	return standing.CanControl && !standing.OwnPIDs && !standing.OwnUsers
}

// canListen finds what would keep every event away.
func (s *netlinkSource) canListen(standing auditsocket.Standing) []config.Finding {
	namespaces := passed("namespaces", "the kernel's audit events reach this process's namespaces")
	switch {
	case standing.OwnUsers:
		namespaces = fault("namespaces", "the process is in a user namespace of its own, where no audit capability counts",
			"run in the host's user namespace (no rootless container, hostUsers: false or PrivateUsers=), "+readTheLog)
	case standing.OwnPIDs && s.unicast():
		namespaces = fault("namespaces", "the process is in a PID namespace of its own, where it cannot be the audit daemon", useHostPIDs)
	case standing.OwnNetwork && !s.unicast():
		namespaces = fault("namespaces", "the process is in a network namespace of its own, to which the kernel sends no audit events",
			"run in the host's network namespace (hostNetwork: true, or --network=host), "+readTheLog)
	}
	needed, held := "CAP_AUDIT_READ", standing.CanRead
	if s.unicast() {
		needed, held = "CAP_AUDIT_CONTROL", standing.CanControl
	}
	if !held {
		return []config.Finding{namespaces, fault("capabilities", "the process lacks "+needed, grant(needed)+", "+readTheLog)}
	}
	return []config.Finding{namespaces, passed("capabilities", "the process has "+needed)}
}

func grant(capability string) string {
	return fmt.Sprintf("run as root or grant it (AmbientCapabilities=%s, or --cap-add=%s)", capability, strings.TrimPrefix(capability, "CAP_"))
}

// limits finds what a process that can listen still cannot do.
func (s *netlinkSource) limits(standing auditsocket.Standing) (findings []config.Finding) {
	consequence := "the kernel's audit state and its count of lost records are unknown"
	if !s.rules.Empty() {
		consequence = "rules and watches are not installed, and " + consequence
	}
	switch {
	case standing.OwnPIDs:
		findings = append(findings, config.Finding{
			Check: "namespaces", OK: s.rules.Empty(), Remedy: useHostPIDs,
			Detail: "in a PID namespace of its own the process cannot recognise its own events, " + consequence,
		})
	case !standing.CanControl:
		findings = append(findings, config.Finding{
			Check: "capabilities", OK: s.rules.Empty(), Remedy: grant("CAP_AUDIT_CONTROL"),
			Detail: "without CAP_AUDIT_CONTROL " + consequence,
		})
	}
	if standing.Buffer < smallBuffer && !s.unicast() {
		findings = append(findings, warning("buffer",
			fmt.Sprintf("the audit socket's buffer is %d KiB, which a burst can overflow", standing.Buffer>>10),
			fmt.Sprintf("sysctl net.core.rmem_max=%d", auditsocket.WantedBuffer)))
	}
	return findings
}

// state judges the kernel's settings and rules.
func (s *netlinkSource) state(plan *auditrules.Plan, status *libaudit.AuditStatus, listed [][]byte) []config.Finding {
	state := passed("audit state", fmt.Sprintf("auditing is on, with %d rules", len(listed)))
	switch {
	case status.Enabled == 0:
		state = fault("audit state", "auditing is off, so the kernel sends next to nothing", "run auditctl -e 1, and boot with audit=1")
	case status.Enabled == auditrules.Locked && plan.Missing(listed) != nil:
		state = fault("audit state", "the audit configuration is locked (-e 2), so these rules and watches are not installed: "+strings.Join(plan.Missing(listed), ", "),
			"put them into auditd's own rules, or remove -e 2 from those, and reboot")
	case slices.ContainsFunc(listed, auditrules.DiscardsSyscalls):
		state = fault("audit state", "one of the host's own rules discards every system call's record: see exclude and never,exit in auditctl -l",
			"remove it, and restart the processes to audit; on Bottlerocket run auditctl -D in a bootstrap container, "+
				"and on Flatcar remove /etc/audit/rules.d/99-default.rules, as install.md describes")
	case slices.ContainsFunc(listed, auditrules.DisablesSyscalls):
		state = fault("audit state", `the rule "-a never,task" keeps all system calls from being audited`,
			"run auditctl -d never,task, remove it from /etc/audit/rules.d, and restart the processes to audit")
	case len(listed) == 0 && s.rules.Empty():
		state = warning("audit state", "the kernel has no audit rules, so only logins, security denials and the like are recorded",
			"add a [[source.watch]] or a rules_file")
	}
	if status.RateLimit > 0 {
		return []config.Finding{state, warning("rate limit",
			fmt.Sprintf("the kernel drops records beyond %d a second, which may leave events incomplete", status.RateLimit),
			`put "-r 0" in rules_file; Talos sets this limit unless it boots with talos.auditd.disabled=1`)}
	}
	return []config.Finding{state}
}

func failureMode(status *libaudit.AuditStatus) []config.Finding {
	const panics = 2 // go-libaudit's constant for it is wrong.
	if status.Failure != panics {
		return nil
	}
	return []config.Finding{warning("failure mode",
		"the kernel is set to panic when it loses an audit record (-f 2), which a stopped or slow audit daemon can cause",
		`run auditctl -f 1, or use mode = "multicast"`)}
}

func (s *netlinkSource) ownerFault(status *libaudit.AuditStatus) config.Finding {
	detail := "the kernel did not accept auditfwd as its audit daemon"
	if status.PID != 0 {
		detail = fmt.Sprintf("the kernel's audit daemon is already process %d (%q), and there can be only one", status.PID, s.processName(int(status.PID)))
	}
	return fault("audit daemon", detail, `use mode = "multicast", `+readTheLog+"; on Talos, talos.auditd.disabled=1 frees the socket")
}

func socketFault(err error) config.Finding {
	// No kernel gives this answer by itself: one without auditing says EPROTONOSUPPORT.
	if errors.Is(err, syscall.EINVAL) {
		return fault("socket", err.Error()+", which is how the default seccomp profile of CRI-O, OpenShift and Podman refuses a container without CAP_AUDIT_WRITE",
			"add AUDIT_WRITE to the container's capabilities (securityContext.capabilities.add, or --cap-add=AUDIT_WRITE), "+readTheLog)
	}
	if errors.Is(err, syscall.EPERM) || errors.Is(err, syscall.EACCES) {
		return fault("socket", err.Error(), "allow netlink audit sockets in the process's SELinux, AppArmor or seccomp policy, "+readTheLog)
	}
	return fault("socket", err.Error(), "use a kernel with CONFIG_AUDIT, booted without audit=0, and a sandbox that allows AF_NETLINK")
}

func requestFault(err error) config.Finding {
	return fault("audit state", "the kernel's audit state cannot be read: "+err.Error(),
		"see whether auditd has stalled, or a security policy denies the request")
}
