package auditrecord

import (
	"strconv"
	"strings"

	"github.com/elastic/go-libaudit/v2/auparse"
)

// author says who wrote a type of record, and so what else its event may hold.
type author uint8

const (
	// byUnknown is for a type that is newer than our tables.
	byUnknown author = iota
	byKernel
	// byProgram is a message from user space. Newer kernels add the system call that sent it.
	byProgram
	// byDaemon is auditd writing of itself, in one record.
	byDaemon
)

type recordType struct {
	// name is the entry's event_type; kind is the type's own name. They differ where auditd was too
	// old to know it, and wrote UNKNOWN[1334].
	name, kind string
	author     author
	// follows marks a type that the kernel writes only after its event's system call.
	follows bool
	meaning meaning
}

// TypeFanotifyClose is the forwarder's own type of record, for a close that fanotify reported.
const TypeFanotifyClose = "FANOTIFY_CLOSE"

var followers = set("PATH", "CWD", "PROCTITLE", "EXECVE", "SOCKADDR", "SOCKETCALL", "OPENAT2", "OBJ_PID", "BPRM_FCAPS", "CAPSET",
	"MMAP", "FD_PAIR", "KERN_MODULE", "IPC", "IPC_SET_PERM", "MQ_OPEN", "MQ_SENDRECV", "MQ_NOTIFY", "MQ_GETSETATTR")

// newerTypes are those that go-libaudit's table lacks.
var newerTypes = map[auparse.AuditMessageType]string{
	1420: "IPE_ACCESS", 1421: "IPE_CONFIG_CHANGE", 1422: "IPE_POLICY_LOAD", 1423: "LANDLOCK_ACCESS", 1424: "LANDLOCK_DOMAIN",
}

// describesCall is true of the records that describe the process in full.
func (t *recordType) describesCall() bool { return t.kind == "SYSCALL" || t.kind == "URINGOP" }

// typeNamed interns the type, which need not be one that we know.
func (a *Assembler) typeNamed(text []byte) *recordType {
	if typ, ok := a.types[string(text)]; ok {
		return typ
	}
	const longestName, mostTypes = 64, 1024
	typ := newRecordType(strings.ToValidUTF8(string(text[:min(len(text), longestName)]), "\uFFFD"))
	if len(a.types) < mostTypes && len(text) <= longestName {
		a.types[string(text)] = typ
	}
	return typ
}

// newRecordType takes a name, or a number as the kernel's own log or the journal writes it.
func newRecordType(name string) *recordType {
	typ := &recordType{name: name, kind: name}
	if n, err := strconv.ParseUint(strings.TrimPrefix(name, "AUDIT"), 10, 16); err == nil {
		typ.kind, typ.author = describeNumber(auparse.AuditMessageType(n))
		typ.name = typ.kind
	} else if n, err := auparse.GetAuditMessageType(name); err == nil {
		typ.kind, typ.author = describeNumber(n)
	}
	typ.follows, typ.meaning = followers[typ.kind], meaningOf(typ.kind)
	return typ
}

func describeNumber(n auparse.AuditMessageType) (kind string, by author) {
	if kind = newerTypes[n]; kind == "" {
		kind = n.String()
	}
	switch {
	case n >= auparse.AUDIT_DAEMON_START && n <= auparse.AUDIT_LAST_DAEMON:
		return kind, byDaemon
	case n == auparse.AUDIT_USER,
		n >= auparse.AUDIT_USER_AUTH && n <= auparse.AUDIT_LAST_USER_MSG,
		n >= auparse.AUDIT_ANOM_LOGIN_FAILURES && n <= auparse.AUDIT_LAST_USER_MSG2:
		return kind, byProgram
	}
	return kind, byKernel
}

func set(members ...string) map[string]bool {
	s := make(map[string]bool, len(members))
	for _, member := range members {
		s[member] = true
	}
	return s
}
