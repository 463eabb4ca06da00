package auditsocket

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// Standing is what decides whether a process can use the audit socket.
type Standing struct {
	CanRead, CanControl bool
	// Each of these is true only if the process is known to be outside the host's namespace.
	OwnNetwork, OwnPIDs, OwnUsers bool
	// Buffer is the receive buffer that a socket would get.
	Buffer int
}

// Inspect finds this process's standing, without opening a socket.
func Inspect() Standing {
	// The host's PID and user namespaces have fixed inode numbers.
	const hostPIDs, hostUsers = 0xeffffffc, 0xeffffffd
	var sets [2]unix.CapUserData
	_ = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) // A failure reads as none.
	has := func(capability int) bool { return sets[capability/32].Effective&(1<<(capability%32)) != 0 }
	s := Standing{
		CanRead: has(unix.CAP_AUDIT_READ), CanControl: has(unix.CAP_AUDIT_CONTROL),
		OwnPIDs: outside("pid", hostPIDs), OwnUsers: outside("user", hostUsers), Buffer: WantedBuffer,
	}
	// Its network namespace has none, but only there does the kernel show this setting.
	_, everywhere := os.Stat("/proc/sys/net/core/somaxconn")
	_, hostOnly := os.Stat("/proc/sys/net/core/netdev_max_backlog")
	s.OwnNetwork = everywhere == nil && errors.Is(hostOnly, fs.ErrNotExist)

	text, _ := os.ReadFile("/proc/sys/net/core/rmem_max")
	if limit, err := strconv.Atoi(string(bytes.TrimSpace(text))); err == nil && !has(unix.CAP_NET_ADMIN) {
		s.Buffer = min(s.Buffer, limit)
	}
	return s
}

func outside(namespace string, hostInode uint64) bool {
	var stat unix.Stat_t
	return unix.Stat("/proc/self/ns/"+namespace, &stat) == nil && stat.Ino != hostInode
}

// ProcessName returns the name of a live process, or "".
func ProcessName(pid int) string {
	// The file reads "PID (NAME) STATE ...", and the name can hold any character.
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	start, end := bytes.IndexByte(stat, '('), bytes.LastIndexByte(stat, ')')
	if start < 0 || end < start || bytes.HasPrefix(stat[end:], []byte(") Z")) {
		return ""
	}
	return string(stat[start+1 : end])
}
