// Package syscalls knows what each system call does to a file, in the words of WEKA's file auditing.
// The rules that ask the kernel for a category and the labels on the resulting events both come
// from this one table.
package syscalls

import (
	"maps"
	"slices"

	"github.com/elastic/go-libaudit/v2/auparse"
)

// Operation is what happened to a file.
type Operation string

// The operations.
const (
	FileOpen   Operation = "FILEOPEN"
	CreateOpen Operation = "ATOMIC_FILEOPEN"
	Close      Operation = "CLOSE"
	Lookup     Operation = "LOOKUP"
	ReadDir    Operation = "READDIR"
	MakeNode   Operation = "MKNOD"
	Rename     Operation = "RENAME"
	RemoveDir  Operation = "RMDIR"
	GetAttr    Operation = "GETATTR"
	SetAttr    Operation = "SETATTR"
	ReadLink   Operation = "READLINK"
	Unlink     Operation = "UNLINK"
	Symlink    Operation = "SYMLINK"
	Link       Operation = "LINK"
	SetXattr   Operation = "SETXATTR"
	ListXattr  Operation = "LISTXATTR"
	GetXattr   Operation = "GETXATTR"
	RmXattr    Operation = "RMXATTR"
	Mount      Operation = "MOUNT"
	Unmount    Operation = "UMOUNT"
)

// KeyPrefix and a category make the key of a watch's rules.
const KeyPrefix = "auditfwd-"

// Categories lists the categories that include o, the closest first.
func (o Operation) Categories() []string { return categories[o] }

var categories = map[Operation][]string{
	FileOpen: {"open"}, CreateOpen: {"create", "open"}, Close: {"close"}, ReadDir: {"read"},
	MakeNode: {"create"}, Symlink: {"create"}, Link: {"create"},
	SetAttr: {"modify", "create"}, SetXattr: {"modify"}, RmXattr: {"modify"},
	Unlink: {"delete"}, RemoveDir: {"delete"}, Rename: {"rename"},
	Mount: {"session_management"}, Unmount: {"session_management"},
}

// Arg names one of the four arguments that the kernel records. The zero value is none.
type Arg uint8

// The arguments.
const (
	A0 Arg = iota + 1
	A1
	A2
	A3
)

// Call describes one system call.
type Call struct {
	Name string
	// Operation is empty unless the call acts on a file. Flags can refine FileOpen and Unlink.
	Operation Operation
	// Dir and TargetDir hold the directory from which a relative name starts, if that need not be
	// the working directory.
	Dir, TargetDir Arg
	Flags          Arg
	// Process and Signal are for a call that acts on a process.
	Process, Signal Arg
	// Unrecorded says that the event has none of the arguments.
	Unrecorded bool
}

var described = []struct {
	Call
	names []string
}{
	{Call{Operation: FileOpen, Flags: A1}, []string{"open"}},
	{Call{Operation: FileOpen, Dir: A0, Flags: A2}, []string{"openat", "open_by_handle_at"}},
	{Call{Operation: FileOpen, Dir: A0}, []string{"openat2"}},
	{Call{Operation: FileOpen}, []string{"creat"}},
	{Call{Operation: Close}, []string{"close"}},
	{Call{Operation: Lookup}, []string{"access", "chdir"}},
	{Call{Operation: Lookup, Dir: A0}, []string{"faccessat", "faccessat2", "name_to_handle_at"}},
	{Call{Operation: ReadDir}, []string{"readdir", "getdents", "getdents64"}},
	{Call{Operation: MakeNode}, []string{"mknod", "mkdir"}},
	{Call{Operation: MakeNode, Dir: A0}, []string{"mknodat", "mkdirat"}},
	{Call{Operation: Rename}, []string{"rename"}},
	{Call{Operation: Rename, Dir: A0, TargetDir: A2}, []string{"renameat", "renameat2"}},
	{Call{Operation: RemoveDir}, []string{"rmdir"}},
	{Call{Operation: GetAttr}, []string{"stat", "lstat", "fstat", "stat64", "lstat64", "fstat64"}},
	{Call{Operation: GetAttr, Dir: A0}, []string{"fstatat", "newfstatat", "fstatat64", "statx", "file_getattr"}},
	{Call{Operation: SetAttr}, []string{
		"chmod", "fchmod", "chown", "lchown", "fchown", "chown32", "lchown32", "fchown32",
		"truncate", "ftruncate", "truncate64", "ftruncate64", "utime", "utimes",
	}},
	{Call{Operation: SetAttr, Dir: A0}, []string{
		"fchmodat", "fchmodat2", "fchownat", "futimesat", "utimensat", "utimensat_time64", "file_setattr",
	}},
	{Call{Operation: ReadLink}, []string{"readlink"}},
	{Call{Operation: ReadLink, Dir: A0}, []string{"readlinkat"}},
	{Call{Operation: Unlink}, []string{"unlink"}},
	{Call{Operation: Unlink, Dir: A0, Flags: A2}, []string{"unlinkat"}},
	{Call{Operation: Symlink}, []string{"symlink"}},
	{Call{Operation: Symlink, Dir: A1}, []string{"symlinkat"}},
	{Call{Operation: Link}, []string{"link"}},
	{Call{Operation: Link, Dir: A0, TargetDir: A2}, []string{"linkat"}},
	{Call{Operation: SetXattr}, []string{"setxattr", "lsetxattr", "fsetxattr"}},
	{Call{Operation: SetXattr, Dir: A0}, []string{"setxattrat"}},
	{Call{Operation: ListXattr}, []string{"listxattr", "llistxattr", "flistxattr"}},
	{Call{Operation: ListXattr, Dir: A0}, []string{"listxattrat"}},
	{Call{Operation: GetXattr}, []string{"getxattr", "lgetxattr", "fgetxattr"}},
	{Call{Operation: GetXattr, Dir: A0}, []string{"getxattrat"}},
	{Call{Operation: RmXattr}, []string{"removexattr", "lremovexattr", "fremovexattr"}},
	{Call{Operation: RmXattr, Dir: A0}, []string{"removexattrat"}},
	{Call{Operation: Mount}, []string{"mount"}},
	{Call{Operation: Mount, Dir: A2}, []string{"move_mount"}},
	{Call{Operation: Unmount}, []string{"umount", "umount2"}},
	{Call{Dir: A0}, []string{"execveat", "open_tree", "open_tree_attr", "fspick", "mount_setattr"}},
	{Call{Dir: A3}, []string{"fanotify_mark"}},
	{Call{Process: A0, Signal: A1}, []string{"kill", "tkill", "rt_sigqueueinfo"}},
	{Call{Process: A0, Signal: A2}, []string{"tgkill", "rt_tgsigqueueinfo"}},
	{Call{Signal: A1}, []string{"pidfd_send_signal"}},
	{Call{Process: A1}, []string{"ptrace"}},
}

// newer are calls that go-libaudit's tables lack. They have one number on every architecture.
var newer = map[int]string{
	463: "setxattrat", 464: "getxattrat", 465: "listxattrat", 466: "removexattrat",
	467: "open_tree_attr", 468: "file_getattr", 469: "file_setattr", 470: "listns", 471: "rseq_slice_yield",
}

// omitted are old calls that they lack.
var omitted = map[auparse.AuditArch]map[int]string{
	auparse.AUDIT_ARCH_I386: {219: "madvise"},
	auparse.AUDIT_ARCH_ARM:  {335: "pselect6", 336: "ppoll", 346: "epoll_pwait"},
}

// riscv64 is an architecture that go-libaudit lacks.
const riscv64 auparse.AuditArch = 0xc00000f3

// Named describes the call with a name, which need not be one that we know.
func Named(name string) (call Call) {
	for _, group := range described {
		if slices.Contains(group.names, name) {
			call = group.Call
		}
	}
	call.Name = name
	return call
}

// Table is one architecture's system calls, by number. An unused number has no name.
type Table []Call

// For returns the table of an architecture as the kernel numbers them, or nil.
func For(arch auparse.AuditArch) Table {
	if arch == auparse.AUDIT_ARCH_LOONGARCH64 || arch == riscv64 {
		arch = auparse.AUDIT_ARCH_AARCH64 // All three have the kernel's generic table.
	}
	names := maps.Clone(auparse.AuditSyscalls[auparse.AuditArchNames[arch]])
	if names == nil {
		return nil
	}
	maps.Copy(names, newer)
	maps.Copy(names, omitted[arch])
	const tableSize = 1024 // leaves out 32-bit Arm's few private calls, numbered from 983041
	table := make(Table, tableSize)
	for number, name := range names {
		if number < tableSize {
			table[number] = Named(name)
		}
	}
	return table
}
