package auditrecord

import (
	"bytes"

	"github.com/elastic/go-libaudit/v2/auparse"

	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
)

// facts are the fields of one event that its entry is made from. They point into the event's text.
type facts struct {
	// Only the kernel's fields fill these: a message cannot say who sent it.
	uid, gid, pid, auid, euid, ppid, ses value
	names                                fields
	key                                  value

	arch, syscall, success, exit value
	args                         [4]value
	openFlags                    value // of openat2
	comm, exe, tty               value
	cwd, proctitle, sockaddr     value

	// file is named by a security module; the rest come from a message.
	file, account, unit, address, command value

	failed, succeeded bool
	verdict           verdict
	// changedAudit and executed say that a CONFIG_CHANGE or an EXECVE record is among them.
	changedAudit, executed bool
}

// verdict is what a security module decided. A later constant outweighs an earlier one.
type verdict uint8

const (
	noVerdict verdict = iota
	// handedOver is seccomp asking another process, whose answer is not recorded.
	handedOver
	// perhapsDenied is a denial by an SELinux too old to say whether it was enforced.
	perhapsDenied
	denied
)

// mapper turns one event at a time into an entry, reusing its buffers.
type mapper struct {
	facts
	paths []pathRecord
	argv  arguments

	userName func(uid int64) string
	tables   map[uint64]syscalls.Table

	subject, object, detail []byte
	text, path              []byte // scratch
}

func (m *mapper) read(e *event) {
	m.facts, m.paths = facts{}, m.paths[:0]
	m.argv.reset()
	// The system call's record describes the process in full, so it is read first and wins.
	for _, r := range e.records {
		if describesCall(r.typ) {
			m.readProcess(splitBody(e.text[r.start:r.end]))
		}
	}
	for _, r := range e.records {
		if describesCall(r.typ) {
			continue
		}
		b := splitBody(e.text[r.start:r.end])
		switch r.typ {
		case "PATH":
			m.paths = append(m.paths, readPath(b.kernel))
		case "EXECVE":
			m.executed = true
			m.argv.read(b.kernel)
		case "CWD":
			m.cwd = find(b.kernel, "cwd")
		case "PROCTITLE":
			m.proctitle = find(b.kernel, "proctitle")
		case "SOCKADDR":
			m.sockaddr = find(b.kernel, "saddr")
		case "OPENAT2":
			m.openFlags = find(b.kernel, "oflag")
		default:
			m.changedAudit = m.changedAudit || r.typ == "CONFIG_CHANGE"
			m.readProcess(b)
			m.readMessage(b.message)
			m.readVerdict(r.typ, b)
		}
	}
}

func describesCall(typ string) bool { return typ == "SYSCALL" || typ == "URINGOP" }

func find(text fields, name string) value {
	for len(text) > 0 {
		if key, v := text.next(); string(key) == name {
			return v
		}
	}
	return nil
}

func (f *facts) readProcess(b body) {
	if f.pid == nil && f.auid == nil {
		f.names = b.names
	}
	old := false // Old kernels write "old auid=1 new auid=2".
	for text := fields(b.kernel); len(text) > 0; {
		key, v := text.next()
		if old || v == nil {
			old = v == nil && string(key) == "old"
			continue
		}
		switch string(key) {
		case "arch":
			f.arch.setOnce(v)
		case "syscall":
			f.syscall.setOnce(v)
		case "success":
			f.success.setOnce(v)
			f.noteResult(v)
		case "res":
			f.noteResult(v)
		case "exit":
			f.exit.setOnce(v)
		case "a0", "a1", "a2", "a3":
			f.args[key[1]-'0'].setOnce(v)
		case "ppid":
			f.ppid.setOnce(v)
		case "pid":
			f.pid.setOnce(v)
		case "auid":
			f.auid.setOnce(v)
		case "uid":
			f.uid.setOnce(v)
		case "gid":
			f.gid.setOnce(v)
		case "euid":
			f.euid.setOnce(v)
		case "ses":
			f.ses.setOnce(v)
		case "tty":
			f.tty.setOnce(v)
		case "comm":
			f.comm.setOnce(v)
		case "exe":
			f.exe.setOnce(v)
		case "key":
			if !f.key.known() {
				f.key = v
			}
		case "path", "name":
			f.file.setOnce(v)
		}
	}
}

// readMessage takes what a program such as sshd says about its work.
func (f *facts) readMessage(text fields) {
	// Programs end with the result, so one that a user put into a name comes earlier.
	var result value
	for len(text) > 0 {
		switch key, v := text.next(); string(key) {
		case "res":
			result = bytes.TrimSuffix(v, []byte(")"))
		case "acct":
			f.account.setOnce(v)
		case "unit":
			f.unit.setOnce(v)
		case "addr":
			f.address = bytes.TrimSuffix(v, []byte(","))
		case "terminal":
			f.tty.setOnce(v)
		case "cmd":
			f.command.setOnce(v)
		case "cwd":
			f.cwd.setOnce(v)
		case "comm":
			f.comm.setOnce(v)
		case "exe":
			f.exe.setOnce(v)
		}
	}
	f.noteResult(result)
}

func (f *facts) noteResult(v value) {
	switch string(v.plain()) {
	case "yes", "success", "1":
		f.succeeded = true
	case "no", "failed", "fail", "failure", "0":
		f.failed = true
	}
}

func (f *facts) readVerdict(typ string, b body) {
	switch typ {
	case "AVC", "APPARMOR_DENIED", "APPARMOR_KILL":
		f.verdict = max(f.verdict, accessVerdict(b.kernel))
	case "USER_AVC":
		f.verdict = max(f.verdict, accessVerdict(b.message))
	case "SECCOMP":
		f.verdict = max(f.verdict, seccompVerdict(find(b.kernel, "code")))
	case "LANDLOCK_ACCESS", "UNKNOWN[1423]":
		f.verdict = denied
	case "ANOM_ABEND":
		f.failed = true // Its res=1 says only that the crash was logged.
	}
}

func accessVerdict(text fields) (result verdict) {
	for len(text) > 0 {
		switch key, v := text.next(); string(key) {
		case "apparmor", "action": // the second is Smack's
			if word := string(v.plain()); word == "DENIED" || word == "KILLED" || word == "denied" {
				return denied
			}
		case "denied":
			result = perhapsDenied
		case "permissive":
			if string(v) == "0" && result == perhapsDenied {
				return denied
			}
			return noVerdict
		}
	}
	return result
}

func seccompVerdict(code value) verdict {
	const notify, trace, log, allow = 0x7fc0, 0x7ff0, 0x7ffc, 0x7fff
	code, _ = cutPrefix(code, "0x")
	n, ok := code.number(16)
	switch action := n >> 16; {
	case !ok, action == notify, action == trace:
		return handedOver
	case action == log, action == allow:
		return noVerdict
	}
	return denied
}

// call describes the event's system call. It has no name if there is none, or none that we know.
func (m *mapper) call() syscalls.Call {
	arch, _ := m.arch.number(16)
	table, cached := m.tables[arch]
	if !cached {
		if table = syscalls.For(auparse.AuditArch(arch)); table != nil && arch>>32 == 0 {
			if m.tables == nil {
				m.tables = map[uint64]syscalls.Table{}
			}
			m.tables[arch] = table
		}
	}
	if n, ok := m.syscall.number(10); ok && n < uint64(len(table)) {
		return table[n]
	}
	return syscalls.Call{}
}

// causedBy reports whether the event is the work of a running process. Its start and its changes to
// the audit rules do not count: they cannot feed back, and belong in the trail. A name proves
// nothing, and a number alone may be another machine's or another namespace's.
func (m *mapper) causedBy(pid int, executable string) bool {
	if executable == "" || m.pid.id() != int64(pid) || m.syscall == nil || m.changedAudit || m.executed {
		return false
	}
	m.text = m.exe.appendText(m.text[:0])
	return string(bytes.TrimSuffix(m.text, []byte(" (deleted)"))) == executable
}
