package main

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

const load, ifEqual, answer = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K

// withoutAuditSocket runs a program as CRI-O's default profile runs one that lacks CAP_AUDIT_WRITE.
func withoutAuditSocket(args []string) {
	const family, protocol = 16, 32 // the first and third arguments, in struct seccomp_data
	execFiltered(args, []unix.SockFilter{
		{Code: load}, {Code: ifEqual, K: unix.SYS_SOCKET, Jf: 5},
		{Code: load, K: family}, {Code: ifEqual, K: unix.AF_NETLINK, Jf: 3},
		{Code: load, K: protocol}, {Code: ifEqual, K: unix.NETLINK_AUDIT, Jf: 1},
		{Code: answer, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EINVAL)}, {Code: answer, K: unix.SECCOMP_RET_ALLOW},
	})
}

func execFiltered(args []string, filter []unix.SockFilter) {
	runtime.LockOSThread()
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program))); errno != 0 {
		must(errno)
	}
	must(unix.Exec(args[0], args, nil))
}
