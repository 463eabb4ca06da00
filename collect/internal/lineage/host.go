package lineage

import "strings"

// host is what has been seen of this machine's processes.
type host struct {
	machine   machine
	patience  patience
	sightings recent[int32, *sighting]
	namings   recent[string, *naming]
	// containers are by their ids.
	containers recent[string, *container]

	now, boot int64
	// horizon is the time before which an event's stamp may be of another boot, or of the clock as it
	// was set before.
	horizon int64

	// missing is the pid that the present event last asked for in vain.
	missing int32

	counter counter
	// counted is when counter was read, and steadySince when it last did not follow the one before.
	counted, steadySince int64
}

// tenure is the evidence that a process still had its pid at some later time.
type tenure struct {
	// known is the latest time at which it did, and lastPid the counter soon after.
	known   int64
	lastPid int32
	// gone is when it was first found to have exited, or 0.
	gone int64
}

// sighting is a process as /proc last showed it.
type sighting struct {
	process
	tenure
	// first is when it was first seen in its place, and placed the time from which it is taken to have been there.
	first, placed int64
	descent
}

func (s *sighting) weight() int {
	return 320 + len(s.exe) + len(s.place.unit) + 2*len(s.place.id) + s.exec.size()
}

func newHost(m machine) *host {
	h := &host{machine: m}
	h.sightings.limit, h.namings.limit = 768<<10, 256<<10
	h.containers.limit = 128 << 10
	h.now, h.boot = m.clock()
	h.horizon = h.now
	h.count(h.now)
	return h
}

// readClock starts afresh if the clock has been stepped, since no two times can then be compared.
func (h *host) readClock() (stepped bool) {
	const longestDoubt = 60_000
	now, boot := h.machine.clock()
	back := h.boot - boot
	if h.now, h.missing = now, 0; max(back, -back) < tick/2 {
		return false
	}
	// After a step back, events that still wait bear stamps that the clock has yet to reach again.
	h.boot, h.horizon = boot, now+min(max(back, 0), longestDoubt)
	h.counter, h.counted = counter{}, 0
	h.sightings.forget()
	h.namings.forget()
	h.containers.forget()
	return true
}

// count reports whether the counter has been read at or after a time, and reads it if not.
func (h *host) count(at int64) bool {
	if h.counted >= min(at, h.now) {
		return true
	}
	c, ok := await(&h.patience, counterTask, h.machine.counter)
	if !ok {
		return false
	}
	if !c.follows(h.counter, h.machine.exists) {
		h.steadySince, _ = h.machine.clock()
	}
	h.counter, h.counted = c, h.now
	return true
}

// lasted reports whether pid, at an event's time, can only have meant the process whose tenure this is.
func (h *host) lasted(t tenure, pid int32, at int64) bool {
	if t.gone != 0 && at > t.gone {
		return false
	}
	return h.count(at+tick) && t.known > h.steadySince && (pid <= t.lastPid || pid > h.counter.after)
}

// holder returns the process that had pid at an event's time, or nil. Its parent is given if known.
func (h *host) holder(pid, ppid int32, at int64) *sighting {
	s := h.sightings.get(pid)
	// A sighting within a tick of the stamp may have come before the event.
	if s == nil || s.gone < at && (s.known < at || s.known < at+tick && s.disagrees(ppid)) {
		s = h.look(pid, s)
	}
	if s == nil {
		return nil
	}
	switch started := h.boot + s.started; {
	case started > at+tick:
		return nil
	case s.known < at, s.gone != 0 && s.known < at+tick && s.disagrees(ppid):
		// What runs in a container has been adopted since its runtime was seen to start it.
		if s.disagrees(ppid) && !isLauncher(s.comm) && s.exec == nil || !h.lasted(s.tenure, pid, at) {
			return nil
		}
	case started+tick > at && ppid != s.ppid:
		// The times are too coarse to say which came first.
		if ppid != 0 || !h.count(s.known) || h.steadySince >= at {
			return nil
		}
	}
	return s
}

func (s *sighting) disagrees(ppid int32) bool { return ppid != 0 && ppid != s.ppid }

func (h *host) exists(pid int32) bool {
	if pid != h.missing && !h.machine.exists(pid) {
		h.missing = pid
	}
	return pid != h.missing
}

// look brings up to date the last sighting of a pid, which may be nil.
func (h *host) look(pid int32, last *sighting) *sighting {
	var p *process
	if h.exists(pid) {
		var ok bool
		if p, ok = await(&h.patience, task(pid), func() *process { return h.machine.process(pid) }); !ok {
			return last
		}
	}
	if p == nil {
		if last != nil && last.gone == 0 {
			last.gone, _ = h.machine.clock()
		}
		return last
	}
	s := &sighting{process: *p, tenure: tenure{known: h.now}}
	var unmoved *sighting
	switch same := last != nil && last.started == p.started; {
	case same && last.place == p.place:
		s.first, s.placed, unmoved = last.first, last.placed, last
	case same && !isLauncher(last.comm):
		s.first, _ = h.machine.clock()
		s.placed = s.first
	default:
		if s.first, _ = h.machine.clock(); !same && !h.bornInPlace(p) {
			s.placed = s.first
		}
	}
	h.count(h.boot + p.started + tick)
	// The counter may be older than the process, which is not to be taken for a reuse.
	if s.lastPid = h.counter.after; h.counted < h.boot+p.started+tick {
		s.lastPid = max(s.lastPid, pid)
	}
	h.sightings.put(pid, s)
	if p.place.id != "" {
		h.noteContainerProcess(pid, s, unmoved)
		h.namesOf(p.place, h.now) // while the kubelet still has them
	}
	return s
}

// bornInPlace reports whether a process has been in its place since it began its program. If its
// parent is elsewhere and no launcher, one of the two has moved, and there is no telling when.
func (h *host) bornInPlace(p *process) bool {
	if p.ppid == 0 || p.place == (place{}) {
		return true
	}
	// init starts nothing in a scope or a container, and an orphan's own parent cannot be asked.
	if p.ppid == 1 {
		return p.place.id == "" && !strings.HasSuffix(p.place.unit, ".scope")
	}
	parent := h.parentOf(p)
	return parent != nil && (parent.place == p.place || isLauncher(parent.comm))
}

// parentOf returns nil if the parent cannot be read. One that was last seen in p's place is not read again.
func (h *host) parentOf(p *process) *process {
	if s := h.sightings.get(p.ppid); s != nil && s.gone == 0 && s.started <= p.started && s.place == p.place {
		return &s.process
	}
	parent, _ := await(&h.patience, task(p.ppid), func() *process { return h.machine.process(p.ppid) })
	return parent
}

// placeAt is where the process was at an event's time, when its name was comm.
func (s *sighting) placeAt(at int64, comm string) place {
	switch {
	case at < s.placed:
	case at < s.first && isLauncher(comm) && s.ppid > 0: // It may not have been put there yet.
	case at > s.known && isLauncher(s.comm) && s.place.id == "": // It may have been put elsewhere since.
	default:
		return s.place
	}
	return place{}
}
