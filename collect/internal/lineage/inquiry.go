package lineage

import (
	"strconv"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Where the counter cannot vouch for a pid, the events must: they show no longer silence than this,
// and no pid falls further below its siblings' than processes overtake each other.
const (
	longestSilence = 5 * 60_000
	mostOvertaken  = 64
	// mostDisorder is how much earlier than another's the stamp of a later event can be.
	mostDisorder = 2000
)

// inquiry is the work on one event.
type inquiry struct {
	*Event
	table  *Table
	host   *host
	key    actorKey
	origin Origin
}

// answer is what was found. Its parent is unknown without a comm or an exe.
type answer struct {
	ppid      int32
	comm, exe string
	place     place
	inherited bool
	names     names
	exec      *execution
}

func (q *inquiry) answer() (found answer) {
	self := q.sightSelf()
	me := q.actor(self)
	var above *sighting
	if q.PPID > 0 && (q.origin == Local || self != nil) {
		above = q.host.holder(q.PPID, 0, q.Millis)
	}
	parent := q.parent(above)
	found.ppid = q.PPID
	if above != nil {
		found.comm, found.exe = above.comm, above.exe
	}
	// /proc is read after the event, and so may show a program that the parent began later.
	if parent != nil && (above == nil || parent.executed || parent.comm == above.comm && above.exe == "") {
		found.comm, found.exe = parent.comm, parent.exe
	}

	switch {
	case self != nil && self.place.id != "" && q.origin == Local && self.place == q.inheritance(above, parent):
		me.place, me.inherited = self.place, false // It was born where it was seen, however late that was.
	case self != nil:
		me.place, me.inherited = self.placeAt(q.Millis, me.comm), false
	case q.origin != Local:
		me.place = place{}
	case me.place == (place{}):
		me.place, me.inherited = q.inheritance(above, parent), true
		// A child of this parent that was seen elsewhere, with this pid, may have been this one.
		if s := q.host.sightings.get(q.PID); s != nil && s.ppid == q.PPID && s.place != me.place {
			me.place = place{}
		}
	}
	if self == nil && me.launches && me.place.id == "" {
		me.place = place{} // It may have moved itself.
	}
	if q.origin == Local && me.place.id != "" {
		if x := q.execOf(me, self, above, parent); x != nil && x.containerID == me.place.id {
			me.exec, found.exec = x, x
			if self != nil {
				self.exec = x // An actor does not outlast a change of parent.
			}
		}
	}
	if size := len(q.Node) + len(me.comm) + len(me.exe) + len(me.place.unit) + 2*len(me.place.id) + me.exec.size(); size >= me.size {
		me.size = size + 1
		q.table.actors.put(q.key, me)
	}
	if found.place, found.inherited = me.place, me.inherited; me.place.id != "" {
		found.names = q.host.namesOf(me.place, q.host.now)
	}
	return found
}

// sightSelf returns the event's own process, if /proc shows it or has shown it.
func (q *inquiry) sightSelf() *sighting {
	if q.origin == foreign {
		return nil
	}
	s := q.host.holder(q.PID, q.PPID, q.Millis)
	if s == nil || q.origin == Local {
		return s
	}
	sameProgram := s.exe == string(q.Exe)
	if s.exe == "" || len(q.Exe) == 0 {
		sameProgram = s.comm == string(q.Comm)
	}
	if s.known < q.Millis || s.ppid != q.PPID || !sameProgram {
		return nil
	}
	return s
}

// actor returns the event's process, brought up to date. A new one is not yet in the table.
func (q *inquiry) actor(self *sighting) *actor {
	a := q.table.actors.get(q.key)
	related := a != nil && (q.PPID == 0 || a.ppid == q.PPID)
	if !related || !q.stillIs(a, q.PID, self) {
		a = &actor{ppid: q.PPID, lastChild: q.PID, launches: related && a.launches}
	}
	// Otherwise comm may be only a thread's.
	if len(q.Exe) > 0 && (q.Executed || a.exe != string(q.Exe)) {
		a.comm, a.exe, a.executed = string(q.Comm), string(q.Exe), q.Executed
		a.launches = a.launches || isLauncher(a.comm)
	}
	if a.session != q.Session {
		a.session, a.place = q.Session, place{} // A login moves its process to a unit of its own.
	}
	a.known, a.active = max(a.known, q.Millis), max(a.active, q.Millis)
	if q.origin == Local {
		q.host.count(q.Millis)
		if a.lastPid = q.host.counter.after; q.host.counted < q.Millis+tick {
			a.lastPid = max(a.lastPid, q.PID)
		}
		if a.gone == 0 && self == nil && !q.host.exists(q.PID) {
			a.gone = q.host.now + 1
		}
	}
	if q.Exited {
		a.gone = q.Millis + tick
	}
	return a
}

// parent returns what events have said of the event's parent, if they were surely about it.
func (q *inquiry) parent(seen *sighting) *actor {
	a := q.table.actors.get(actorKey{q.key.node, q.key.stream, q.PPID})
	if a == nil || !q.stillIs(a, q.PPID, seen) {
		return nil
	}
	if seen == nil && q.origin != Local && (a.session != q.Session || q.PID < a.lastChild-mostOvertaken) {
		return nil
	}
	a.lastChild, a.active = max(a.lastChild, q.PID), max(a.active, q.Millis)
	return a
}

// stillIs reports whether pid, whose holder at the event's time may have been seen, still meant a.
func (q *inquiry) stillIs(a *actor, pid int32, seen *sighting) bool {
	switch {
	case seen != nil && q.host.boot+seen.started > a.known+tick:
		return false
	case seen != nil && (q.host.boot+seen.started+tick <= a.known || seen.ppid == a.ppid):
		return true
	case q.origin == Local:
		return q.host.lasted(a.tenure, pid, q.Millis)
	}
	return (a.gone == 0 || q.Millis <= a.gone) && q.Millis > a.known-mostDisorder && q.Millis < a.active+longestSilence
}

// inheritance is the parent's place, if its child can be taken to share it.
func (q *inquiry) inheritance(seen *sighting, parent *actor) place {
	switch {
	case seen != nil:
		if seen.session == q.Session && seen.place.passesOn(seen.comm) {
			return seen.placeAt(q.Millis, seen.comm)
		}
	case parent != nil && parent.session == q.Session && parent.place.passesOn(parent.comm):
		return parent.place
	}
	return place{}
}

func (a *answer) append(dst []byte) []byte {
	if a.comm != "" || a.exe != "" {
		dst = strconv.AppendInt(append(dst, `,"parent":{"pid":`...), int64(a.ppid), 10)
		dst = append(member(member(dst, `,"comm":`, a.comm), `,"exe":`, a.exe), '}')
	}
	if dst = member(dst, `,"unit":`, a.place.unit); a.place.id == "" {
		return dst
	}
	dst = member(dst, `,"container":{"id":`, a.place.id)
	dst = member(dst, `,"runtime":`, a.place.runtime)
	dst = member(dst, `,"name":`, a.names.name)
	dst = member(dst, `,"pod":`, a.names.pod)
	dst = member(dst, `,"pod_uid":`, a.names.podUID)
	dst = member(dst, `,"namespace":`, a.names.namespace)
	if a.inherited {
		dst = append(dst, `,"inherited":true`...)
	}
	dst = append(dst, '}')
	if a.exec != nil {
		dst = append(dst, a.exec.member...)
	}
	return dst
}

func member(dst []byte, key, text string) []byte {
	if text == "" {
		return dst
	}
	return entry.AppendString(append(dst, key...), text)
}
