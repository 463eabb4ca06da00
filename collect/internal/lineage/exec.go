package lineage

import (
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// maxExecArgv bounds the arguments that every event of an exec repeats.
	maxExecArgv = 512
	// maxSilentAncestors bounds the search through processes that have had no event, such as subshells.
	maxSilentAncestors = 16
)

// execution is a process that a runtime started in a container that was already running, as
// "kubectl exec" and probes do. Its descendants share it.
type execution struct {
	containerID string
	// member is a comma and the detail's "exec" member.
	member string
}

func (x *execution) size() int {
	if x == nil {
		return 0
	}
	return len(x.member)
}

// container is what tells a container's main process from those that join it later.
type container struct {
	// mainPID and mainStarted are of the oldest program that a runtime is seen to have started there.
	mainPID     int32
	mainStarted int64
	hasExec     bool
}

func (*container) weight() int { return 192 }

// isRuntime reports whether a program of this name starts the processes of containers, or adopts them.
func isRuntime(comm string) bool {
	switch comm {
	case "runc", "crun", "youki", "runsc", "conmon", "conmonrs", "containerd-shim":
		return true
	}
	return strings.HasPrefix(comm, "runc:[")
}

// descent is what a process in a container comes from.
type descent struct {
	// byRuntime says that a runtime outside its container started it. The first parent to be read
	// decides, since the runtime's shim may also adopt it later.
	byRuntime, parentKnown bool
	// exec is nil if it belongs to none, or if its ancestors have not been asked: see execKnown.
	exec      *execution
	execKnown bool
}

// noteParent takes nil for a parent that had gone, or was too slow to read.
func (s *sighting) noteParent(parent *process) {
	if parent == nil || s.parentKnown {
		return
	}
	s.parentKnown = true
	// A process in the container can take a runtime's name, but cannot leave the container.
	s.byRuntime = isRuntime(parent.comm) && parent.place.id != s.place.id
}

// noteContainerProcess takes a sighting in a container, and the one before if that was of the same
// process in the same place.
func (h *host) noteContainerProcess(pid int32, s, earlier *sighting) {
	if earlier != nil {
		s.descent = earlier.descent
	}
	if !s.parentKnown {
		s.noteParent(h.parentOf(&s.process))
	}
	if s.byRuntime && !isRuntime(s.comm) {
		h.noteProgram(pid, s)
	}
}

// noteProgram takes a process that a runtime started, and that has left the runtime's own code.
func (h *host) noteProgram(pid int32, s *sighting) {
	c := h.containers.get(s.place.id)
	if c == nil {
		h.containers.put(s.place.id, &container{mainPID: pid, mainStarted: s.started})
	} else if s.started < c.mainStarted || !h.machine.exists(c.mainPID) {
		c.mainPID, c.mainStarted = pid, s.started
	}
}

// execOf returns the execution that the event's process belongs to, or nil. Any argument but me may be nil.
func (q *inquiry) execOf(me *actor, self, above *sighting, parent *actor) *execution {
	if self != nil && above != nil {
		self.noteParent(&above.process)
	}
	if self != nil && self.byRuntime && q.Executed {
		q.host.noteProgram(q.PID, self)
	}
	c := q.host.containers.get(me.place.id)
	switch {
	case c == nil:
		return nil
	case me.exec != nil:
		return me.exec
	case self != nil && self.exec != nil:
		return self.exec
	case self != nil && self.byRuntime:
		if !q.beginsExec(self, c) {
			return nil
		}
		c.hasExec = true
		return q.newExecution(me.place.id)
	case parent != nil && parent.exec != nil:
		return parent.exec
	case c.hasExec:
		return q.host.inheritedExec(above, q.Millis, maxSilentAncestors)
	}
	return nil
}

// beginsExec reports whether the event is the first program of a process that joined a running container.
func (q *inquiry) beginsExec(self *sighting, c *container) bool {
	if !q.Executed || q.host.boot+self.started+tick < q.host.horizon {
		return false // An older process may have run other programs while nothing was listening.
	}
	if self.started <= c.mainStarted || !q.host.machine.exists(c.mainPID) {
		return false
	}
	// runc executes a copy of itself on its way into the container.
	argv := q.Argv.Strings()
	return len(argv) != 2 || argv[1] != "init" || !isRuntime(path.Base(argv[0]))
}

func (q *inquiry) newExecution(containerID string) *execution {
	const shortID = 12
	id := containerID[:shortID] + "-" + strconv.Itoa(int(q.PID)) + "-" + strconv.FormatInt(q.Millis, 10)
	text := entry.AppendString([]byte(`,"exec":{"id":`), id)
	text = append(text, `,"argv":[`...)
	argv, kept, size := q.Argv.Strings(), 0, 0
	for _, argument := range argv {
		if size += len(argument) + len(`"",`); size > maxExecArgv {
			break
		}
		if kept > 0 {
			text = append(text, ',')
		}
		text = entry.AppendString(text, argument)
		kept++
	}
	text = append(text, ']')
	if kept < len(argv) {
		text = append(text, `,"argv_incomplete":true`...)
	}
	text = time.UnixMilli(q.Millis).UTC().AppendFormat(append(text, `,"start":"`...), time.RFC3339Nano)
	return &execution{containerID: containerID, member: string(append(text, `"}`...))}
}

// inheritedExec returns the execution of a process that may have had no event, from its ancestors.
// Events come in order, so an exec has begun before any descendant asks, and the answer can be kept.
func (h *host) inheritedExec(s *sighting, at int64, depth int) *execution {
	if s == nil || s.place.id == "" {
		return nil
	}
	if s.exec == nil && !s.execKnown && !s.byRuntime && depth > 0 {
		if parent := h.holder(s.ppid, 0, at); parent != nil && parent.started <= s.started && parent.place == s.place {
			s.exec = h.inheritedExec(parent, at, depth-1)
		}
		s.execKnown = true
	}
	return s.exec
}
