package lineage

import (
	"encoding/json"
	"strings"
	"testing"
)

var (
	web     = place{id: strings.Repeat("a", 64), runtime: "containerd"}
	db      = place{id: strings.Repeat("b", 64), runtime: "containerd"}
	cron    = place{unit: "cron.service"}
	runtime = place{unit: "containerd.service"}
)

// kernel is a machine on which each step takes a millisecond, and events wait until they are read.
type kernel struct {
	t         testing.TB
	now, boot int64
	processes map[int32]*process
	last      int32
	forks     int64
	waiting   []Event
	table     *Table
	stream    *Stream
	// stall, if set, is called in each reading of a process.
	stall func(pid int32)
}

func newKernel(t testing.TB) *kernel {
	k := &kernel{t: t, now: 1_790_000_000_000, last: 100, forks: 100}
	k.boot = k.now - 3_600_000
	k.processes = map[int32]*process{1: {comm: "systemd", place: place{unit: "init.scope"}}}
	k.restart(Local)
	return k
}

func (k *kernel) restart(origin Origin) {
	k.table = newTable(k, origin, []string{"here"})
	k.stream = k.table.NewStream()
	k.now += 50
}

func (k *kernel) clock() (now, boot int64) { return k.now, k.boot }
func (k *kernel) exists(pid int32) bool    { return k.processes[pid] != nil }
func (k *kernel) counter() counter         { return counter{k.last, k.last, k.forks} }
func (k *kernel) names(place) names        { return names{} }

func (k *kernel) process(pid int32) *process {
	if k.stall != nil {
		k.stall(pid)
	}
	if p := k.processes[pid]; p != nil {
		return new(*p)
	}
	return nil
}

func (k *kernel) fork(parent int32) int32 {
	k.now, k.forks = k.now+1, k.forks+1
	for k.last++; k.exists(k.last); {
		k.last++
	}
	child := *k.processes[parent]
	child.ppid, child.started = parent, (k.now-k.boot)/tick*tick
	k.processes[k.last] = &child
	return k.last
}

// start makes a process of which no event tells, as a launcher would.
func (k *kernel) start(parent int32, comm string, in place) int32 {
	pid := k.fork(parent)
	k.processes[pid].comm, k.processes[pid].place = comm, in
	k.now += 50
	return pid
}

func (k *kernel) act(pid int32) *Event {
	k.now++
	p := k.processes[pid]
	k.waiting = append(k.waiting, Event{
		Millis: k.now / 4 * 4, PID: pid, PPID: p.ppid, Session: p.session, Comm: []byte(p.comm), Exe: []byte("/bin/" + p.comm),
	})
	return &k.waiting[len(k.waiting)-1]
}

type argv []string

func (a argv) Strings() []string { return a }

func (k *kernel) exec(pid int32, comm string, args ...string) int32 {
	k.processes[pid].comm = comm
	e := k.act(pid)
	e.Executed = true
	e.Argv = append(argv{comm}, args...)
	return pid
}

func (k *kernel) exit(pids ...int32) {
	for _, pid := range pids {
		delete(k.processes, pid)
	}
}

// run is a whole short life.
func (k *kernel) run(parent int32, comm string) int32 {
	pid := k.exec(k.fork(parent), comm)
	k.exit(pid)
	return pid
}

type detail struct {
	Parent    struct{ Comm, Exe string }
	Unit      string
	Container struct {
		ID        string
		Inherited bool
	}
	Exec struct {
		ID, Start  string
		Argv       []string
		Incomplete bool `json:"argv_incomplete"`
	}
}

func (k *kernel) read() (all []detail) {
	k.now += 2
	for _, e := range k.waiting {
		var d detail
		if text := append(k.stream.AppendDetail([]byte(`{"":0`), &e), '}'); json.Unmarshal(text, &d) != nil {
			k.t.Fatalf("not JSON: %s", text)
		}
		all = append(all, d)
	}
	k.waiting = nil
	return all
}

// want reads the waiting events, and compares what the last one was given.
func (k *kernel) want(parent string, in place) detail {
	k.t.Helper()
	all := k.read()
	got := all[len(all)-1]
	if got.Parent.Comm != parent || got.Unit != in.unit || got.Container.ID != in.id {
		k.t.Errorf("got %+v, want parent %q in %+v", got, parent, in)
	}
	return got
}
