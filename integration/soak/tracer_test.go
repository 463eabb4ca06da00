package soak

import (
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// boundaries are the calls between which the files of a spool differ.
var boundaries = map[uint64]string{
	unix.SYS_PWRITE64: "pwrite", unix.SYS_FDATASYNC: "fdatasync", unix.SYS_FSYNC: "fsync",
	unix.SYS_RENAMEAT: "rename", unix.SYS_RENAMEAT2: "rename", unix.SYS_UNLINKAT: "unlink",
}

// killAtBoundary runs cmd under ptrace, and kills it as it enters its nth such call, which it names.
// It returns "" if the command ended first. So the product needs no failpoints.
func killAtBoundary(t *testing.T, cmd *exec.Cmd, nth int) (call string) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Ptrace: true, Setpgid: true}
	harness.Must(t, cmd.Start())
	defer func() { _ = cmd.Wait() }() // It has been reaped; this frees what exec holds.
	for pid, first := cmd.Process.Pid, true; ; first = false {
		var status unix.WaitStatus
		thread, err := unix.Wait4(-pid, &status, unix.WALL, nil)
		signal := 0
		switch {
		case err == unix.EINTR:
			continue
		case err != nil:
			t.Fatal(err)
		case !status.Stopped() && thread == pid:
			return call
		case !status.Stopped():
			continue
		case first:
			harness.Must(t, unix.PtraceSetOptions(pid, unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_EXITKILL))
		case status.StopSignal() == unix.SIGTRAP|0x80:
			if name := boundaries[enteredCall(thread)]; name != "" {
				if nth--; nth == 0 {
					call = name
					harness.Must(t, unix.Kill(pid, unix.SIGKILL))
				}
			}
		case status.StopSignal() != unix.SIGTRAP && status.StopSignal() != unix.SIGSTOP:
			signal = int(status.StopSignal())
		}
		_ = unix.PtraceSyscall(thread, signal) // The thread may be gone.
	}
}

// enteredCall returns the number of the system call that a thread is entering, if it is.
func enteredCall(thread int) uint64 {
	var info struct { // the start of struct ptrace_syscall_info
		op     uint8
		_      [23]byte
		number uint64
	}
	_, _, _ = unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_GET_SYSCALL_INFO, uintptr(thread), unsafe.Sizeof(info), uintptr(unsafe.Pointer(&info)), 0, 0)
	if info.op != unix.PTRACE_SYSCALL_INFO_ENTRY {
		return 1 << 63
	}
	return info.number
}
