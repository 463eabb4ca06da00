package auditrecord

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"strconv"
	"time"

	"github.com/elastic/go-libaudit/v2/auparse"

	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/tag"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// fill describes the event last read. What it puts into out is valid until the next one.
func (m *mapper) fill(out *entry.Entry, e *event, truncated bool) {
	call, typ := m.call, e.typ()
	op := m.operation(call)
	*out = entry.Entry{
		Labels: entry.Labels{
			Source: entry.SourceAuditd, EventType: typ.name, Action: call.Name,
			Operation: string(op), Category: m.category(op),
		},
		Timestamp: time.UnixMilli(e.millis).UTC(),
		Mapping:   mapping.Latest,
	}
	if n, ok := m.syscall.number(10); ok && out.Action == "" {
		out.Action = strconv.FormatUint(n, 10)
	}
	// The call that follows a message only carried it, and only newer kernels record it.
	if out.Action == "" || typ.author == byProgram {
		out.Action = out.EventType
	}
	errno := m.errno()
	out.Result, out.Outcome = m.result(call.Name, errno)

	m.subject = strconv.AppendInt(append(m.subject[:0], `{"uid":`...), m.uid.id(), 10)
	m.subject = strconv.AppendInt(append(m.subject, `,"gid":`...), m.gid.id(), 10)
	m.subject = strconv.AppendInt(append(m.subject, `,"pid":`...), m.pid.id(), 10)
	m.subject = append(m.subject, '}')

	m.detail = strconv.AppendUint(append(m.detail[:0], `{"serial":`...), e.serial, 10)
	m.putString("node", e.node)
	m.putProcess()
	m.putLineage(e)
	m.putKeys()
	m.putString("errno", errno)
	m.putObject(call, op)
	m.putBytes("op", m.op)
	m.putFields()
	m.putFlag("truncated", truncated)
	out.Subject, out.Object, out.Detail = m.subject, m.object, m.detail
	m.detail = append(tag.OfKernel(out).AppendMember(m.detail), '}')
	out.Detail = m.detail
}

func (f *facts) errno() string {
	code, negative := cutPrefix(f.exit, "-")
	n, ok := value(code).number(10)
	if !negative || !ok || string(f.success) == "yes" {
		return ""
	}
	if name, known := auparse.AuditErrnoToName[int(n)]; known {
		return name
	}
	return string(code)
}

// continuesInBackground reports whether the error says only that a connection is still being made.
func continuesInBackground(call, errno string) bool {
	return errno == "EINPROGRESS" || call == "connect" && (errno == "EALREADY" || errno == "EINTR")
}

func (f *facts) result(call, errno string) (string, entry.Outcome) {
	refused := f.verdict == denied || f.verdict == perhapsDenied && !f.succeeded
	switch {
	case refused && f.succeeded && !f.failed && !f.unreadable:
		return entry.ResultSuccess, entry.Denied // The call did without what it was denied.
	case refused, errno == "EACCES", errno == "EPERM":
		return entry.ResultFailure, entry.Denied
	case continuesInBackground(call, errno):
		return entry.ResultFailure, entry.Unknown
	case f.failed:
		return entry.ResultFailure, entry.Failure
	case f.unreadable:
		return entry.ResultFailure, entry.Unknown
	case f.verdict == handedOver && !f.succeeded:
		return entry.ResultSuccess, entry.Unknown
	}
	return entry.ResultSuccess, entry.Success
}

func (m *mapper) putProcess() {
	m.putID("auid", m.auid)
	m.putID("euid", m.euid)
	m.putID("ppid", m.ppid)
	m.putID("ses", m.ses)
	m.putNames()
	if m.tty.known() {
		m.putBytes("tty", m.tty.plain())
	}
	if m.subj.known() {
		m.putBytes("subj", m.subj.plain())
	}
	m.putText("comm", m.comm)
	m.putText("exe", m.exe)
	m.putText("cwd", m.cwd)
	m.putText("command", m.command)
	if m.executed {
		m.putKey("argv")
		m.detail = m.argv.appendJSON(m.detail)
		m.putFlag("argv_incomplete", m.argv.incomplete())
	} else if m.proctitle.known() {
		m.text = m.proctitle.appendText(m.text[:0])
		replaceByte(m.text, 0, ' ')
		m.putBytes("proctitle", m.text)
	}
}

// putNames names only the numbers that the kernel gave: auditd also resolves those in a message.
func (m *mapper) putNames() {
	var uid, gid, auid, euid value
	for text := m.names; len(text) > 0 && euid == nil; {
		switch key, v := text.next(); string(key) {
		case "UID":
			uid.setOnce(v)
		case "GID":
			gid.setOnce(v)
		case "AUID":
			auid.setOnce(v)
		case "EUID":
			euid = v
		}
	}
	m.putName("uid_name", m.uid, uid, false)
	m.putName("gid_name", m.gid, gid, true)
	m.putName("auid_name", m.auid, auid, false)
	m.putName("euid_name", m.euid, euid, false)
}

func (m *mapper) putName(key string, number, given value, isGroup bool) {
	if id := number.id(); id >= 0 {
		m.text = m.appendName(m.text[:0], id, given, isGroup)
		m.putBytes(key, m.text)
	}
}

// keySeparator joins the keys of a rule that has several.
const keySeparator = 0x01

func (m *mapper) putKeys() {
	if !m.key.known() {
		return
	}
	m.text = m.key.appendText(m.text[:0])
	m.putKey("keys")
	for rest, before := m.text, byte('['); before == '[' || len(rest) > 0; before = ',' {
		var key []byte
		key, rest = cutByte(rest, keySeparator)
		m.detail, _ = entry.AppendBytes(append(m.detail, before), key)
	}
	m.detail = append(m.detail, ']')
}

// putObject sets the object, and adds the details that go with it.
func (m *mapper) putObject(call syscalls.Call, op syscalls.Operation) {
	file, target := m.files(op)
	m.path = m.appendPath(m.path[:0], file, call, call.Dir)
	end := len(m.path)
	if file != nil {
		if fd, ok := m.descriptor(call.Dir); ok && !absolute(m.path) {
			m.putKey("dirfd")
			m.detail = strconv.AppendInt(m.detail, int64(fd), 10)
		}
		m.putBytes("device", file.device)
		m.putNumber("inode", file.inode)
	}
	if op == syscalls.Symlink && target != nil && target.name.known() {
		m.path = m.appendLinkTarget(m.path, m.path, target)
	} else {
		m.path = m.appendPath(m.path, target, call, call.TargetDir)
	}
	m.putBytes("target_path", m.path[end:])

	if m.path = m.path[:end]; end == 0 && m.file.known() {
		if m.path = m.file.appendText(m.path); !absolute(m.path) {
			m.path = m.path[:0]
		}
	}
	end = len(m.path)
	m.text = m.sockaddr.appendText(m.text[:0])
	m.path = appendSocketAddress(m.path, m.text)
	if address := m.path[end:]; len(address) > 0 {
		m.putBytes("address", address)
	} else if m.address.known() {
		m.putBytes("address", m.address.plain())
	}
	switch {
	case end > 0:
		m.path = m.path[:end]
	case len(m.path) > 0:
	case m.account.known():
		m.path = m.account.appendText(m.path)
	case m.unit.known():
		m.path = append(m.path, m.unit.plain()...)
	default:
		m.path = append(m.path, m.target...)
	}
	m.object, _ = entry.AppendBytes(m.object[:0], m.path)
}

// appendSocketAddress appends a struct sockaddr as text, if it is an Internet or a Unix one.
func appendSocketAddress(dst, raw []byte) []byte {
	const unix, inet, inet6 = 1, 2, 10
	if len(raw) < 3 || raw[0] != 0 && raw[1] != 0 {
		return dst
	}
	// The family is in the byte order of the machine that made the record.
	switch family := raw[0] | raw[1]; {
	case family == inet && len(raw) >= 8:
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw[4:])), binary.BigEndian.Uint16(raw[2:])).AppendTo(dst)
	case family == inet6 && len(raw) >= 24:
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(raw[8:])), binary.BigEndian.Uint16(raw[2:])).AppendTo(dst)
	case family == unix && raw[2] == 0:
		return append(append(dst, '@'), bytes.TrimRight(raw[3:], "\x00")...)
	case family == unix:
		name, _ := cutByte(raw[2:], 0)
		return append(dst, name...)
	}
	return dst
}

func (m *mapper) putKey(key string) {
	m.detail = append(append(append(m.detail, ',', '"'), key...), '"', ':')
}

func (m *mapper) putBytes(key string, text []byte) {
	if len(text) > 0 {
		m.putKey(key)
		m.detail, _ = entry.AppendBytes(m.detail, text)
	}
}

func (m *mapper) putString(key, text string) {
	if text != "" {
		m.putKey(key)
		m.detail = entry.AppendString(m.detail, text)
	}
}

func (m *mapper) putText(key string, v value) {
	if v.known() {
		m.text = v.appendText(m.text[:0])
		m.putBytes(key, m.text)
	}
}

func (m *mapper) putID(key string, v value) {
	if v.id() >= 0 {
		m.putNumber(key, v)
	}
}

func (m *mapper) putNumber(key string, v value) {
	if n, ok := v.number(10); ok {
		m.putKey(key)
		m.detail = strconv.AppendUint(m.detail, n, 10)
	}
}

func (m *mapper) putFlag(key string, set bool) {
	if set {
		m.putKey(key)
		m.detail = append(m.detail, "true"...)
	}
}
