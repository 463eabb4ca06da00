package auditrecord

import (
	"bytes"
	"strconv"

	"github.com/elastic/go-libaudit/v2/auparse"

	"github.com/auditfwd/auditfwd/collect/internal/lineage"
	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
)

// facts are the fields of one event that its entry is made from. They point into the event's text.
type facts struct {
	// Only the kernel's fields fill these: a message cannot say who sent it.
	uid, gid, pid, auid, euid, ppid, ses value
	subj                                 value
	names                                fields
	key                                  value

	arch, syscall, ringOp, success, exit value
	args                                 [4]value
	openFlags                            value // of openat2
	comm, exe, tty                       value
	cwd, proctitle, sockaddr             value

	// file is named by a security module; the rest come from a message.
	file, account, unit, address, command value
	// op and target are decoded. They are what the first record that tells says was done, and to what.
	op, target []byte

	// unreadable is a result that is stated, or was cut off, and that we cannot read.
	failed, succeeded, unreadable bool
	verdict                       verdict
	// changedAudit and executed say that a CONFIG_CHANGE or an EXECVE record is among them.
	changedAudit, executed bool
	fieldsCut              bool
}

// mapper turns one event at a time into an entry, reusing its buffers.
type mapper struct {
	facts
	call  syscalls.Call
	paths []pathRecord
	argv  arguments
	// statements are parts of fields, and statement is the one being read. Their text is in the
	// event's or in decoded.
	statements                 []statement
	fields, statement, written statement
	decoded                    []byte

	accounts  Accounts
	lineage   *lineage.Stream
	decodeTTY bool
	tables    map[uint64]syscalls.Table

	subject, object, detail []byte
	text, path              []byte // scratch
}

func newMapper(options Options) mapper {
	return mapper{accounts: options.Accounts, lineage: options.Lineage, decodeTTY: options.DecodeTTY, tables: map[uint64]syscalls.Table{}}
}

func (m *mapper) read(e *event) {
	m.facts, m.paths = facts{}, m.paths[:0]
	m.statements, m.fields, m.decoded = m.statements[:0], m.fields[:0], m.decoded[:0]
	m.argv.reset()
	// The system call's record describes the process in full, so it is read first and wins.
	for _, r := range e.records {
		if r.typ.describesCall() {
			m.readCall(e.body(r))
		}
	}
	for _, r := range e.records {
		if r.typ.describesCall() {
			continue
		}
		switch b := e.body(r); r.typ.kind {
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
			m.readStatement(r.typ, b)
		default:
			m.changedAudit = m.changedAudit || r.typ.kind == "CONFIG_CHANGE"
			m.readStatement(r.typ, b)
		}
	}
	m.call = m.lookUpCall()
	if e.typ().kind == TypeFanotifyClose {
		m.call = syscalls.Named("close")
	}
	m.inferRoles()
	m.readArguments()
}

func find(text fields, name string) value {
	for len(text) > 0 {
		if key, v := text.next(); string(key) == name {
			return v
		}
	}
	return nil
}

func (f *facts) readCall(b body) {
	if f.pid == nil && f.auid == nil {
		f.names = b.names
	}
	for text := b.kernel; len(text) > 0; {
		if key, v := text.next(); v != nil {
			f.takeFromKernel(key, v)
		}
	}
	// A call that never returns has no result, but a record with no process either was cut before both.
	f.unreadable = f.unreadable || f.success == nil && f.pid == nil
}

// takeFromKernel reports whether the entry has the field elsewhere than in detail.fields.
func (f *facts) takeFromKernel(key []byte, v value) (covered bool) {
	switch string(key) {
	case "arch":
		f.arch.setOnce(v)
	case "syscall":
		f.syscall.setOnce(v)
	case "uring_op":
		f.ringOp.setOnce(v)
	case "success":
		f.success.setOnce(v)
		f.noteResult(v)
	case "res":
		f.noteResult(v)
	case "exit":
		f.exit.setOnce(v)
	case "a0", "a1", "a2", "a3":
		f.args[key[1]-'0'].setOnce(v)
		return false
	case "ppid":
		return f.ppid.setOnce(v)
	case "pid":
		return f.pid.setOnce(v)
	case "auid":
		return f.auid.setOnce(v)
	case "uid":
		return f.uid.setOnce(v)
	case "gid":
		return f.gid.setOnce(v)
	case "euid":
		return f.euid.setOnce(v)
	case "ses":
		return f.ses.setOnce(v)
	case "subj":
		return f.subj.setOnce(v)
	case "tty":
		return f.tty.setOnce(v)
	case "comm":
		return f.comm.setOnce(v)
	case "exe":
		return f.exe.setOnce(v)
	case "key":
		if !f.key.known() {
			f.key = v
		}
		return bytes.Equal(f.key, v)
	case "path", "name":
		f.file.setOnce(v)
		return false
	default:
		return false
	}
	return true
}

// messageFacts are what one message says. See closingKeys for which of two with one key is kept.
type messageFacts struct {
	result, account, unit, address, terminal, command, cwd, comm, exe value
}

// take reports whether the field stays out of detail.fields.
func (f *messageFacts) take(key []byte, v value) (covered bool) {
	switch string(key) {
	case "res":
		f.result = v
	case "addr":
		f.address = v
	case "terminal":
		f.terminal = v
	case "exe":
		f.exe = v
	case "cmd":
		f.command.setOnce(v)
	case "cwd":
		f.cwd.setOnce(v)
	case "comm":
		f.comm.setOnce(v)
	case "acct":
		f.account.setOnce(v)
		return false
	case "unit":
		f.unit.setOnce(v)
		return false
	case "uid", "gid", "pid", "auid", "euid", "ppid", "ses", "subj": // They would pass for the sender's.
	default:
		return false
	}
	return true
}

func (f *facts) takeFromMessage(said *messageFacts) {
	f.noteResult(said.result)
	f.account.setOnce(said.account)
	f.unit.setOnce(said.unit)
	f.address.setOnce(said.address)
	f.command.setOnce(said.command)
	f.cwd.setOnce(said.cwd)
	f.comm.setOnce(said.comm)
	f.exe.setOnce(said.exe)
	if !f.tty.known() && said.terminal != nil {
		f.tty = said.terminal
	}
}

func (f *facts) noteResult(v value) {
	switch string(bytes.TrimRight(v.plain(), "),")) {
	case "yes", "success", "1":
		f.succeeded = true
	case "no", "failed", "fail", "failure", "0":
		f.failed = true
	default:
		f.unreadable = f.unreadable || v != nil
	}
}

// lookUpCall describes the event's system call or io_uring operation. It has no name if there is
// none, or none that we or auditd know.
func (m *mapper) lookUpCall() syscalls.Call {
	if n, ok := m.ringOp.number(10); ok {
		if call := syscalls.Ring(n); call.Name != "" {
			return call
		}
	}
	n, ok := m.syscall.number(10)
	if !ok {
		return syscalls.Call{}
	}
	arch, _ := m.arch.number(16)
	table, cached := m.tables[arch]
	if !cached {
		if table = syscalls.For(auparse.AuditArch(arch)); table != nil && arch>>32 == 0 {
			m.tables[arch] = table
		}
	}
	if n < uint64(len(table)) && table[n].Name != "" {
		return table[n]
	}
	if name := find(m.names, "SYSCALL"); isPlainKey(name) && !bytes.HasPrefix(name, []byte("unknown")) {
		return syscalls.Named(string(name))
	}
	return syscalls.Call{}
}

// readArguments describes a call that acts on a process, of which the kernel may write no record.
func (m *mapper) readArguments() {
	if pid, ok := m.argument(m.call.Process); ok && len(m.target) == 0 {
		m.target = strconv.AppendInt(nil, int64(int32(pid)), 10)
	}
	if m.call.Signal != 0 {
		m.statement = m.fields[len(m.fields):]
		m.addSignal(m.args[m.call.Signal-syscalls.A0], 16)
		m.endStatement()
	}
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
