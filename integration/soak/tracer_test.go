package soak

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// boundary is a kind of moment before and after which the files of a spool differ: one system call
// on one kind of file. In the file's name, N stands for its numbers.
type boundary struct{ call, file string }

func (b boundary) String() string { return b.call + " " + b.file }

var numbers = regexp.MustCompile(`[0-9a-f-]{16,}`)

// killAtBoundary runs cmd under ptrace, and kills it as it comes to target for the nth time. So the
// product needs no failpoints. It returns the boundaries that cmd came to, and whether it was killed.
// If it was not, it must have succeeded.
func killAtBoundary(t *testing.T, cmd *exec.Cmd, target boundary, nth int) (met []boundary, killed bool) {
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
			if !killed && status.ExitStatus() != 0 {
				t.Fatalf("the forwarder ended by itself, with wait status %#x", status)
			}
			return met, killed
		case !status.Stopped():
			continue
		case first:
			harness.Must(t, unix.PtraceSetOptions(pid, unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_EXITKILL))
		case status.StopSignal() == unix.SIGTRAP|0x80:
			b, ok := enteredBoundary(thread)
			if !ok || killed {
				break
			}
			if met = append(met, b); b == target {
				if nth--; nth == 0 {
					killed = true
					harness.Must(t, unix.Kill(pid, unix.SIGKILL))
				}
			}
		case status.StopSignal() != unix.SIGTRAP && status.StopSignal() != unix.SIGSTOP:
			signal = int(status.StopSignal())
		}
		_ = unix.PtraceSyscall(thread, signal) // The thread may be gone.
	}
}

// enteredBoundary returns the boundary that a stopped thread is entering, if it is.
func enteredBoundary(thread int) (b boundary, ok bool) {
	var info struct { // the start of struct ptrace_syscall_info
		op     uint8
		_      [23]byte
		number uint64
		args   [2]uint64
	}
	_, _, _ = unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_GET_SYSCALL_INFO, uintptr(thread), unsafe.Sizeof(info), uintptr(unsafe.Pointer(&info)), 0, 0)
	if info.op != unix.PTRACE_SYSCALL_INFO_ENTRY {
		return b, false
	}
	var path string
	switch info.number {
	case unix.SYS_PWRITE64:
		b.call, path = "write", openFile(thread, info.args[0])
	case unix.SYS_FDATASYNC, unix.SYS_FSYNC:
		b.call, path = "sync", openFile(thread, info.args[0])
	case unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2:
		b.call, path = "rename", stringAt(thread, info.args[1])
	case unix.SYS_UNLINKAT:
		b.call, path = "unlink", stringAt(thread, info.args[1])
	}
	b.file = numbers.ReplaceAllString(filepath.Base(path), "N")
	return b, path != ""
}

// openFile returns the path behind a thread's descriptor, or "" if the thread is gone.
func openFile(thread int, descriptor uint64) string {
	path, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", thread, descriptor))
	return path
}

// stringAt returns a C string of a thread's memory, or "" if the thread is gone.
func stringAt(thread int, address uint64) string {
	memory := make([]byte, 1024)
	n, _ := unix.PtracePeekData(thread, uintptr(address), memory) // The mapping may end sooner.
	text, _, _ := bytes.Cut(memory[:n], []byte{0})
	return string(text)
}
