package auditrecord

import (
	"math"

	"github.com/auditfwd/auditfwd/collect/internal/lineage"
)

// putLineage adds the process's parent, unit, container and exec.
func (m *mapper) putLineage(e *event) {
	if m.lineage == nil {
		return
	}
	if kind := e.typ().kind; kind == "DAEMON_START" || kind == "SYSTEM_BOOT" {
		m.lineage.Forget()
	}
	pid, ppid := m.pid.id(), max(m.ppid.id(), 0)
	// A close is read later than it happened. Without its parent, its pid may be another process's by now.
	if ppid == 0 && e.typ().kind == TypeFanotifyClose {
		return
	}
	if pid <= 0 || max(pid, ppid) > math.MaxInt32 {
		return
	}
	event := lineage.Event{Node: e.node, Millis: e.millis, PID: int32(pid), PPID: int32(ppid), Session: m.ses.id()}
	// Without a call's record, comm and exe are whatever a message claims.
	if ppid > 0 && m.comm.known() && m.exe.known() {
		m.text = m.comm.appendText(m.text[:0])
		end := len(m.text)
		m.text = m.exe.appendText(m.text)
		event.Comm, event.Exe = m.text[:end], m.text[end:]
		event.Executed = m.succeeded && (m.call.Name == "execve" || m.call.Name == "execveat")
		event.Argv = &m.argv
		event.Exited = m.call.Name == "exit_group"
	}
	m.detail = m.lineage.AppendDetail(m.detail, &event)
}
