package auditrules

import (
	"errors"
	"fmt"
	"math"
	"os/user"
	"regexp"
	"strconv"
	"strings"

	"github.com/elastic/go-libaudit/v2/auparse"
	"golang.org/x/sys/unix"
)

// listSet has a bit for each of the kernel's lists.
type listSet uint32

const (
	exitList       listSet = 1 << unix.AUDIT_FILTER_EXIT
	userList       listSet = 1 << unix.AUDIT_FILTER_USER
	filesystemList listSet = 1 << unix.AUDIT_FILTER_FS
	callLists              = exitList | 1<<unix.AUDIT_FILTER_URING_EXIT
	messageLists           = userList | 1<<unix.AUDIT_FILTER_EXCLUDE
	// processLists are those on which auditctl takes any fact of a process, and allLists adds exclude.
	processLists = callLists | userList | 1<<unix.AUDIT_FILTER_TASK
	allLists     = processLists | messageLists
)

func (s listSet) has(list uint32) bool { return s&(1<<list) != 0 }

type field struct {
	id    uint32
	lists listSet
	// value reads a number or a name for one. A field without it holds text.
	value func(string) (uint32, error)
}

var fields = map[string]field{
	"pid": {unix.AUDIT_PID, allLists, number}, "ppid": {unix.AUDIT_PPID, exitList, number},
	"uid": {unix.AUDIT_UID, allLists, userID}, "gid": {unix.AUDIT_GID, allLists, groupID},
	"euid": {unix.AUDIT_EUID, processLists, userID}, "egid": {unix.AUDIT_EGID, processLists, groupID},
	"suid": {unix.AUDIT_SUID, processLists, userID}, "sgid": {unix.AUDIT_SGID, processLists, groupID},
	"fsuid": {unix.AUDIT_FSUID, processLists, userID}, "fsgid": {unix.AUDIT_FSGID, processLists, groupID},
	"obj_uid": {unix.AUDIT_OBJ_UID, processLists, userID}, "obj_gid": {unix.AUDIT_OBJ_GID, processLists, groupID},
	"auid": {unix.AUDIT_LOGINUID, allLists, userID}, "loginuid": {unix.AUDIT_LOGINUID, allLists, userID},
	"sessionid": {unix.AUDIT_SESSIONID, exitList | messageLists, named(map[string]uint32{"unset": unset})},
	"pers":      {unix.AUDIT_PERS, processLists, number}, "arch": {unix.AUDIT_ARCH, processLists, architecture},
	"msgtype": {unix.AUDIT_MSGTYPE, messageLists, messageType},

	"a0": {unix.AUDIT_ARG0, processLists, number}, "a1": {unix.AUDIT_ARG1, processLists, number},
	"a2": {unix.AUDIT_ARG2, processLists, number}, "a3": {unix.AUDIT_ARG3, processLists, number},
	"exit": {unix.AUDIT_EXIT, exitList, exitCode}, "success": {unix.AUDIT_SUCCESS, exitList, number},
	"saddr_fam":     {unix.AUDIT_SADDR_FAM, processLists, number},
	"field_compare": {unix.AUDIT_FIELD_COMPARE, processLists, number},

	"devmajor": {unix.AUDIT_DEVMAJOR, exitList, number}, "devminor": {unix.AUDIT_DEVMINOR, exitList, number},
	"inode": {unix.AUDIT_INODE, exitList, number}, "perm": {unix.AUDIT_PERM, exitList, permissions},
	"filetype": {unix.AUDIT_FILETYPE, exitList, named(map[string]uint32{
		"file": unix.S_IFREG, "dir": unix.S_IFDIR, "link": unix.S_IFLNK, "socket": unix.S_IFSOCK,
		"block": unix.S_IFBLK, "character": unix.S_IFCHR, "char": unix.S_IFCHR, "symlink": unix.S_IFLNK, "fifo": unix.S_IFIFO,
	})},
	"fstype": {unix.AUDIT_FSTYPE, filesystemList, named(map[string]uint32{
		"tracefs": unix.TRACEFS_MAGIC, "debugfs": unix.DEBUGFS_MAGIC, "cgroup": unix.CGROUP_SUPER_MAGIC, "cgroup2": unix.CGROUP2_SUPER_MAGIC,
	})},

	"path": {unix.AUDIT_WATCH, exitList, nil}, "dir": {unix.AUDIT_DIR, exitList, nil}, "exe": {unix.AUDIT_EXE, allLists, nil},
	"key":       {unix.AUDIT_FILTERKEY, processLists | filesystemList, nil},
	"subj_user": {unix.AUDIT_SUBJ_USER, allLists, nil}, "obj_user": {unix.AUDIT_OBJ_USER, exitList, nil},
	"subj_role": {unix.AUDIT_SUBJ_ROLE, allLists, nil}, "obj_role": {unix.AUDIT_OBJ_ROLE, exitList, nil},
	"subj_type": {unix.AUDIT_SUBJ_TYPE, allLists, nil}, "obj_type": {unix.AUDIT_OBJ_TYPE, exitList, nil},
	"subj_sen": {unix.AUDIT_SUBJ_SEN, allLists, nil}, "obj_lev_low": {unix.AUDIT_OBJ_LEV_LOW, exitList, nil},
	"subj_clr": {unix.AUDIT_SUBJ_CLR, allLists, nil}, "obj_lev_high": {unix.AUDIT_OBJ_LEV_HIGH, exitList, nil},
}

var operators = map[string]uint32{
	"=": unix.AUDIT_EQUAL, "!=": unix.AUDIT_NOT_EQUAL, "&": unix.AUDIT_BIT_MASK, "&=": unix.AUDIT_BIT_TEST,
	"<": unix.AUDIT_LESS_THAN, "<=": unix.AUDIT_LESS_THAN_OR_EQUAL, ">": unix.AUDIT_GREATER_THAN, ">=": unix.AUDIT_GREATER_THAN_OR_EQUAL,
}

// comparisons are the pairs of fields that -C takes, in either order.
var comparisons = map[string]uint32{
	"uid obj_uid": unix.AUDIT_COMPARE_UID_TO_OBJ_UID, "gid obj_gid": unix.AUDIT_COMPARE_GID_TO_OBJ_GID,
	"euid obj_uid": unix.AUDIT_COMPARE_EUID_TO_OBJ_UID, "egid obj_gid": unix.AUDIT_COMPARE_EGID_TO_OBJ_GID,
	"suid obj_uid": unix.AUDIT_COMPARE_SUID_TO_OBJ_UID, "sgid obj_gid": unix.AUDIT_COMPARE_SGID_TO_OBJ_GID,
	"fsuid obj_uid": unix.AUDIT_COMPARE_FSUID_TO_OBJ_UID, "fsgid obj_gid": unix.AUDIT_COMPARE_FSGID_TO_OBJ_GID,
	"uid euid": unix.AUDIT_COMPARE_UID_TO_EUID, "gid egid": unix.AUDIT_COMPARE_GID_TO_EGID,
	"uid suid": unix.AUDIT_COMPARE_UID_TO_SUID, "gid sgid": unix.AUDIT_COMPARE_GID_TO_SGID,
	"uid fsuid": unix.AUDIT_COMPARE_UID_TO_FSUID, "gid fsgid": unix.AUDIT_COMPARE_GID_TO_FSGID,
	"euid suid": unix.AUDIT_COMPARE_EUID_TO_SUID, "egid sgid": unix.AUDIT_COMPARE_EGID_TO_SGID,
	"euid fsuid": unix.AUDIT_COMPARE_EUID_TO_FSUID, "egid fsgid": unix.AUDIT_COMPARE_EGID_TO_FSGID,
	"suid fsuid": unix.AUDIT_COMPARE_SUID_TO_FSUID, "sgid fsgid": unix.AUDIT_COMPARE_SGID_TO_FSGID,
	"auid uid": unix.AUDIT_COMPARE_UID_TO_AUID, "auid euid": unix.AUDIT_COMPARE_AUID_TO_EUID,
	"auid suid": unix.AUDIT_COMPARE_AUID_TO_SUID, "auid fsuid": unix.AUDIT_COMPARE_AUID_TO_FSUID,
	"auid obj_uid": unix.AUDIT_COMPARE_AUID_TO_OBJ_UID,
}

var testSyntax = regexp.MustCompile(`^(\w+)(<=|>=|&=|!=|=|<|>|&)(.+)$`)

// parseTest reads what follows -F in a rule for a list.
func parseTest(text string, list uint32) (t test, err error) {
	parts := testSyntax.FindStringSubmatch(text)
	if parts == nil {
		return t, fmt.Errorf("-F takes a test such as uid!=0, not %q", text)
	}
	name, value := strings.ToLower(parts[1]), parts[3]
	f, known := fields[name]
	t = test{field: f.id, operator: operators[parts[2]]}
	switch {
	case !known:
		return t, fmt.Errorf("no field is named %q", name)
	case !f.lists.has(list):
		return t, fmt.Errorf("this list cannot test %s", name)
	case f.value != nil:
		if t.number, err = f.value(value); err != nil {
			return t, fmt.Errorf("%s: %w", name, err)
		}
	case namesFile(f.id) && value[0] != '/':
		return t, fmt.Errorf("%s takes an absolute path, not %q", name, value)
	default:
		t.text = value
	}
	return t, nil
}

// namesFile reports whether the kernel looks a field's text up in the filesystem.
func namesFile(id uint32) bool {
	return id == unix.AUDIT_WATCH || id == unix.AUDIT_DIR || id == unix.AUDIT_EXE
}

// parseComparison reads what follows -C.
func parseComparison(text string, list uint32) (test, error) {
	if !exitList.has(list) {
		return test{}, errors.New("-C is only for the exit list")
	}
	parts := testSyntax.FindStringSubmatch(strings.ReplaceAll(strings.ToLower(text), "loginuid", "auid"))
	if parts != nil && (parts[2] == "=" || parts[2] == "!=") {
		if pair := max(comparisons[parts[1]+" "+parts[3]], comparisons[parts[3]+" "+parts[1]]); pair != 0 {
			return test{field: unix.AUDIT_FIELD_COMPARE, operator: operators[parts[2]], number: pair}, nil
		}
	}
	return test{}, fmt.Errorf("-C takes two user fields or two group fields, such as auid!=obj_uid, not %q", text)
}

const unset = math.MaxUint32

// number reads decimal, octal or hex. The kernel compares 32 bits, so a negative number wraps.
func number(text string) (uint32, error) {
	n, err := strconv.ParseInt(text, 0, 64)
	if err != nil || n < math.MinInt32 || n > math.MaxUint32 {
		return 0, fmt.Errorf("%q is not a 32-bit number, nor a name for one", text)
	}
	return uint32(n), nil
}

func named(names map[string]uint32) func(string) (uint32, error) {
	return func(text string) (uint32, error) {
		if n, known := names[strings.ToLower(text)]; known {
			return n, nil
		}
		return number(text)
	}
}

func userID(text string) (uint32, error) {
	if n, err := named(map[string]uint32{"unset": unset})(text); err == nil {
		return n, nil
	}
	found, err := user.Lookup(text)
	if err != nil {
		return 0, fmt.Errorf("/etc/passwd has no user %q (a number will do)", text)
	}
	return number(found.Uid)
}

func groupID(text string) (uint32, error) {
	if n, err := number(text); err == nil {
		return n, nil
	}
	found, err := user.LookupGroup(text)
	if err != nil {
		return 0, fmt.Errorf("/etc/group has no group %q (a number will do)", text)
	}
	return number(found.Gid)
}

func exitCode(text string) (uint32, error) {
	name, negative := strings.CutPrefix(strings.ToUpper(text), "-")
	errno, known := auparse.AuditErrnoToNum[name]
	if !known {
		return number(text)
	}
	if negative {
		errno = -errno
	}
	return uint32(errno), nil
}

func messageType(text string) (uint32, error) {
	if typ, err := auparse.GetAuditMessageType(text); err == nil {
		return uint32(typ), nil
	}
	return named(map[string]uint32{"landlock_access": 1423, "landlock_domain": 1424, "apparmor": 1500})(text)
}

func permissions(text string) (mask uint32, err error) {
	const letters = "xwra" // in the order of the kernel's bits
	for _, letter := range strings.ToLower(text) {
		bit := strings.IndexRune(letters, letter)
		if bit < 0 {
			return 0, fmt.Errorf("permissions are made of r, w, x and a, not %q", text)
		}
		mask |= 1 << bit
	}
	return mask, nil
}

var architecture = named(map[string]uint32{
	"b64": uint32(architectures[0]), "b32": uint32(architectures[1]), "x86_64": unix.AUDIT_ARCH_X86_64,
	"i386": unix.AUDIT_ARCH_I386, "i486": unix.AUDIT_ARCH_I386, "i586": unix.AUDIT_ARCH_I386, "i686": unix.AUDIT_ARCH_I386,
	"aarch64": unix.AUDIT_ARCH_AARCH64, "armv8l": unix.AUDIT_ARCH_AARCH64, "arm": unix.AUDIT_ARCH_ARM, "armeb": unix.AUDIT_ARCH_ARM,
	"armv5tejl": unix.AUDIT_ARCH_ARM, "armv5tel": unix.AUDIT_ARCH_ARM, "armv6l": unix.AUDIT_ARCH_ARM, "armv7l": unix.AUDIT_ARCH_ARM,
	"ppc": unix.AUDIT_ARCH_PPC, "ppc64": unix.AUDIT_ARCH_PPC64, "ppc64le": unix.AUDIT_ARCH_PPC64LE,
	"s390": unix.AUDIT_ARCH_S390, "s390x": unix.AUDIT_ARCH_S390X, "riscv32": unix.AUDIT_ARCH_RISCV32, "riscv64": unix.AUDIT_ARCH_RISCV64,
})
