package closes

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/collect/internal/auditrecord"
	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
)

// appendRecords appends the event's record and the EOE that ends it. fanotify gives no time, so the
// stamp is that of reading.
func appendRecords(dst []byte, ev *event, path string, now time.Time, serial uint64) []byte {
	stamp := fmt.Sprintf(" msg=audit(%d.%03d:%d):", now.Unix(), now.Nanosecond()/1e6, serial)
	dst = append(dst, "type="+auditrecord.TypeFanotifyClose+stamp...)
	if ev.Pid > 0 { // It is 0 for a process outside our PID namespace.
		dst = strconv.AppendInt(append(dst, " pid="...), int64(ev.Pid), 10)
		dst = append(dst, describeProcess(ev.Pid, int(ev.PIDFD))...)
	}
	access := "read"
	if ev.Mask&unix.FAN_CLOSE_WRITE != 0 {
		access = "write"
	}
	return fmt.Appendf(dst, " name=%s access=%s key=%q\ntype=EOE%s\n", encode(path), access, syscalls.KeyPrefix+"close", stamp)
}

// describeProcess returns the fields that a system call's record has, or none if the process has gone.
func describeProcess(pid int32, pidfd int) string {
	if pidfd < 0 {
		return ""
	}
	dir := "/proc/" + strconv.Itoa(int(pid))
	read := func(name string) string {
		text, _ := os.ReadFile(dir + "/" + name) // what is missing is left out
		return strings.TrimSuffix(string(text), "\n")
	}
	var ppid, uid, euid, gid int64
	status := read("status")
	scan := func(name, format string, values ...any) bool {
		_, rest, _ := strings.Cut(status, "\n"+name+":\t")
		_, err := fmt.Sscanf(rest, format, values...)
		return err == nil
	}
	auid, session, comm := read("loginuid"), read("sessionid"), read("comm")
	exe, _ := os.Readlink(dir + "/exe") // another user's needs CAP_SYS_PTRACE
	// If the pidfd is not yet readable the process still runs, so its pid was not reused meanwhile.
	exited, err := unix.Poll([]unix.PollFd{{Fd: int32(pidfd), Events: unix.POLLIN}}, 0)
	if exited != 0 || err != nil || !scan("PPid", "%d", &ppid) || !scan("Uid", "%d %d", &uid, &euid) || !scan("Gid", "%d", &gid) {
		return ""
	}
	return fmt.Sprintf(" ppid=%d auid=%s uid=%d gid=%d euid=%d ses=%s comm=%s exe=%s", ppid, auid, uid, gid, euid, session, encode(comm), encode(exe))
}

// encode writes text as the kernel does: in quotes, or in hexadecimal if it could pass for other fields.
func encode(text string) string {
	switch {
	case text == "":
		return "(null)"
	case strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' }):
		return fmt.Sprintf("%X", text)
	}
	return `"` + text + `"`
}
