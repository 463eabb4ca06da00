package lineage

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// machine is all that is read from outside. The first two methods never block.
type machine interface {
	// clock returns the time, and when the machine booted by the clock as it is now set.
	clock() (now, boot int64)
	exists(pid int32) bool
	// process returns nil for one that has gone or is hidden.
	process(pid int32) *process
	counter() counter
	names(place) names
}

// process is one reading of /proc/PID.
type process struct {
	ppid    int32
	session int64
	// started is in milliseconds since boot, rounded down to a tick.
	started   int64
	comm, exe string
	place     place
}

// tick is the unit of a start time, and the most by which a record's coarse stamp is early.
const tick = 10

// linux is the machine, with these directories as /proc and /var/log.
type linux struct {
	proc, logs string
	// boot is the time of booting as it was when asked.
	asked time.Time
	boot  int64
}

// seesAllPids reports whether our pids are those of the records, which are the first namespace's.
func (l *linux) seesAllPids() bool {
	const firstNamespace = "pid:[4026531836]"
	namespace, _ := os.Readlink(filepath.Join(l.proc, "self/ns/pid"))
	return namespace == firstNamespace
}

func (l *linux) clock() (now, boot int64) {
	for {
		t := time.Now()
		// Asking for the boot time takes a system call. It is the same while the two other clocks agree.
		if (t.Round(0).Sub(l.asked.Round(0))-t.Sub(l.asked)).Abs() < time.Millisecond && !l.asked.IsZero() {
			return t.UnixMilli(), l.boot
		}
		var up unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &up) // Every kernel that Go runs on has it.
		// Being descheduled in between would look like a step of the clock.
		if after := time.Now(); after.Round(0).Sub(t.Round(0)).Abs() < time.Millisecond {
			l.asked, l.boot = t, (t.UnixNano()-up.Nano())/1e6
			return t.UnixMilli(), l.boot
		}
	}
}

func (*linux) exists(pid int32) bool {
	_, err := unix.Getpgid(int(pid))
	return !errors.Is(err, unix.ESRCH)
}

func (l *linux) process(pid int32) *process {
	// The open directory stays with the process, so all the files are of one even if its pid is reused.
	dir, err := unix.Open(l.proc+"/"+strconv.Itoa(int(pid)), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(dir)
	buffer := make([]byte, 4096)
	path := cgroupPath(readAt(dir, "cgroup", buffer))
	session, err := strconv.ParseInt(readAt(dir, "sessionid", buffer), 10, 64)
	if err != nil || session == 1<<32-1 {
		session = -1
	}
	p, exiting := parseStat(readAt(dir, "stat", buffer))
	if p == nil || exiting && len(path) <= 1 { // cgroup v1 shows an exiting process in the root.
		return nil
	}
	p.session = session
	p.place, _ = placeOf(path)
	// What is kept must not hold on to the whole path, whose length is the process's choice.
	p.place = place{strings.Clone(p.place.unit), strings.Clone(p.place.id), p.place.runtime, strings.Clone(p.place.podUID)}
	if n, err := unix.Readlinkat(dir, "exe", buffer); err == nil && n < len(buffer) {
		p.exe = string(buffer[:n])
	}
	return p
}

// readAt returns the start of a file of /proc, which gives all that fits in one read, or "".
func readAt(dir int, name string, buffer []byte) string {
	fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	n, _ := unix.Read(fd, buffer)
	return string(buffer[:max(n, 0)])
}

// parseStat reads "PID (COMM) STATE PPID ...". COMM may hold anything, but no field after it has a ")".
func parseStat(text string) (_ *process, exiting bool) {
	const ppidField, flagsField, startField, exitingFlag = 1, 6, 19, 4
	opening, closing := strings.IndexByte(text, '('), strings.LastIndexByte(text, ')')
	fields := strings.Fields(text[closing+1:])
	if opening < 0 || closing < opening || len(fields) <= startField {
		return nil, false
	}
	ppid, errParent := strconv.ParseInt(fields[ppidField], 10, 32)
	flags, errFlags := strconv.ParseInt(fields[flagsField], 10, 64)
	ticks, errStart := strconv.ParseInt(fields[startField], 10, 64)
	if errParent != nil || errFlags != nil || errStart != nil {
		return nil, false
	}
	return &process{ppid: int32(ppid), started: ticks * tick, comm: strings.Clone(text[opening+1 : closing])}, flags&exitingFlag != 0
}

func (l *linux) counter() counter {
	var buffer [128]byte
	lastPid := func() int32 {
		text := strings.TrimSpace(readAt(unix.AT_FDCWD, l.proc+"/loadavg", buffer[:]))
		pid, _ := strconv.ParseInt(text[strings.LastIndexByte(text, ' ')+1:], 10, 32)
		return int32(pid)
	}
	c := counter{before: lastPid()}
	stat, _ := os.ReadFile(l.proc + "/stat")
	_, forks, _ := strings.Cut(string(stat), "\nprocesses ")
	forks, _, _ = strings.Cut(forks, "\n")
	c.forks, _ = strconv.ParseInt(forks, 10, 64)
	if c.after = lastPid(); c.before == 0 || c.after == 0 {
		return counter{}
	}
	return c
}

func (l *linux) names(p place) names { return readNames(l.logs, p) }
