package auditrecord

import (
	"bytes"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// proseKey holds the words with which a message begins, before its first field.
	proseKey = "message"
	// mostFields bounds one record's fields, and those of an entry's detail.
	mostFields = 128
)

// field is one decoded value of a record.
type field struct {
	key, text []byte
	// covered is set if the entry has it elsewhere than in detail.fields, or must not have it.
	covered bool
}

// statement is the fields of a record that has no reader of its own. Each key is there once.
type statement []field

func (s statement) find(key string) *field {
	for i := range s {
		if string(s[i].key) == key {
			return &s[i]
		}
	}
	return nil
}

func (s statement) get(key string) []byte {
	if f := s.find(key); f != nil {
		return f.text
	}
	return nil
}

// encodedKeys are those whose value is in hex when it has no quotes. Any other may be a number.
var encodedKeys = set("acct", "cgroup", "cmd", "comm", "cwd", "data", "device", "dir", "exe", "file", "grp", "invalid_context",
	"key", "name", "new-disk", "new-fs", "new_group", "ocomm", "old-disk", "old-fs", "path", "peer", "profile", "root_dir",
	"srawcon", "srcname", "sw", "target", "trawcon", "vm", "watch", "xattr")

// closingKeys are those that a program writes after any text that a user chose, so that of several
// with one key the last is the program's. Of any other key the first is.
var closingKeys = set("exe", "hostname", "addr", "terminal", "res", "scontext", "tcontext", "tclass", "permissive")

// readStatement reads a record into the facts, and keeps the rest of it for detail.fields.
func (m *mapper) readStatement(typ *recordType, b body) {
	m.statement = m.fields[len(m.fields):]
	if m.pid == nil && m.auid == nil {
		m.names = b.names
	}
	if typ.meaning.decides {
		b.kernel, b.message = m.readDecision(b.kernel), m.readDecision(b.message)
	}
	m.readKernelPart(b.kernel, &typ.meaning)
	m.readMessage(b.message, &typ.meaning)
	m.unreadable = m.unreadable || b.cut
	m.addNames(b.names, &typ.meaning)
	m.addSignal(value(m.statement.get("sig")), 10)
	m.judge(typ)
	if data := m.statement.find("data"); data != nil && (typ.kind == "TTY" || typ.kind == "USER_TTY") {
		data.covered = !m.decodeTTY // It may be a password.
	}
	if op := m.statement.find("op"); op != nil && (len(m.op) == 0 || bytes.Equal(m.op, op.text)) {
		m.op, op.covered = op.text, true
	}
	if len(m.op) == 0 {
		m.op = firstOf(typ.meaning.op, m.statement)
	}
	if len(m.target) == 0 {
		m.target = firstOf(typ.meaning.object, m.statement)
	}
	m.endStatement()
}

func (m *mapper) endStatement() {
	if len(m.statements) < mostFields {
		m.fields = append(m.fields, m.statement...)
		m.statements = append(m.statements, m.fields[len(m.fields)-len(m.statement):])
	} else {
		m.fieldsCut = true
	}
}

// nextOf is next, but takes the type's loose field whole, as a quoted value would be.
func (f *fields) nextOf(of *meaning) (key []byte, v value, loose bool) {
	before := *f
	if key, v = f.next(); v == nil || of.loose == "" || string(key) != of.loose {
		return key, v, false
	}
	rest := before[len(before)-len(*f)-len(v):]
	end := bytes.LastIndex(rest, []byte(of.looseEnd))
	if end < 0 {
		end = len(rest)
	}
	*f = rest[end:]
	return key, value(rest[:end]), true
}

func (m *mapper) readKernelPart(text fields, of *meaning) {
	old := false // Old kernels write "old auid=1 new auid=2".
	for len(text) > 0 {
		key, v, _ := text.nextOf(of)
		switch {
		case v == nil:
		case old:
			m.add(append([]byte("old-"), key...), v, false)
		default:
			m.add(key, v, m.takeFromKernel(key, v))
		}
		old = v == nil && string(key) == "old"
	}
}

// readMessage takes what a program such as sshd says about its work.
func (m *mapper) readMessage(text fields, of *meaning) {
	if words := text.words(); len(words) > 0 {
		m.set(proseKey, words)
	}
	own := len(m.statement) // The fields before it are the kernel's, which no message replaces.
	var said messageFacts
	for len(text) > 0 {
		rest := text
		key, v, loose := text.nextOf(of)
		if v == nil {
			continue
		}
		if string(key) == "op" && !v.quoted() { // The shadow suite writes "op=adding user to group".
			start := len(rest) - len(text) - len(v)
			text.words()
			v = value(bytes.TrimRight(rest[start:len(rest)-len(text)], " "))
		}
		// Old versions of PAM write "(hostname=?, addr=?, terminal=cron res=success)".
		if key, _ = cutPrefix(key, "("); !loose && string(key) != "acct" {
			v = bytes.TrimSuffix(v, []byte(","))
		}
		if of.uidIsAccount && string(key) == "uid" {
			key = []byte("suid")
		}
		covered := said.take(key, v)
		if f := m.statement[own:].find(string(key)); f != nil && closingKeys[string(key)] {
			f.text = m.decode(key, v)
		} else {
			m.add(key, v, covered)
		}
	}
	m.takeFromMessage(&said)
}

// add keeps a field of the current record, unless it has one with that key.
func (m *mapper) add(key []byte, v value, covered bool) {
	if len(m.statement) >= mostFields {
		m.fieldsCut = true
	} else if m.statement.find(string(key)) == nil {
		m.statement = append(m.statement, field{key, m.decode(key, v), covered})
	}
}

// set gives the current record a field of our own making, in place of any with that key.
func (m *mapper) set(key string, text []byte) {
	if f := m.statement.find(key); f != nil {
		f.text = text
		return
	}
	start := len(m.decoded)
	m.decoded = append(m.decoded, key...)
	m.statement = append(m.statement, field{key: m.decoded[start:], text: text})
}

// decode returns nothing for a value that says nothing.
func (m *mapper) decode(key []byte, v value) []byte {
	switch {
	case !v.known(), string(v) == "4294967295" && isIDKey(key), string(v) == "-1" && isIDKey(key):
		return nil
	case v.quoted():
		return v.plain()
	case !encodedKeys[string(key)]:
		return v
	}
	start := len(m.decoded)
	m.decoded = v.appendText(m.decoded)
	text := m.decoded[start:]
	if string(key) == "key" {
		replaceByte(text, keySeparator, ',')
	}
	return text
}

func isIDKey(key []byte) bool {
	return bytes.HasSuffix(key, []byte("id")) || bytes.HasSuffix(key, []byte("ses"))
}

// addNames follows each field that is a user's or a group's number with KEY_name.
func (m *mapper) addNames(names fields, of *meaning) {
	if of.changesAccounts && m.accounts != nil {
		m.accounts.Forget()
	}
	for _, f := range m.statement {
		id := value(f.text).id()
		isUser, isGroup := bytes.HasSuffix(f.key, []byte("uid")), bytes.HasSuffix(f.key, []byte("gid"))
		if string(f.key) == "id" {
			isUser, isGroup = !of.ofGroup, of.ofGroup
		}
		if id < 0 || !isUser && !isGroup {
			continue
		}
		var given value
		for rest := names; len(rest) > 0 && given == nil; {
			if key, v := rest.next(); bytes.EqualFold(key, f.key) {
				given = v
			}
		}
		start := len(m.decoded)
		m.decoded = append(append(m.decoded, f.key...), "_name"...)
		end := len(m.decoded)
		m.decoded = m.appendName(m.decoded, id, given, isGroup)
		named := field{m.decoded[start:end], m.decoded[end:], f.covered}
		if claimed := m.statement.find(string(named.key)); claimed != nil {
			*claimed = named
		} else {
			m.statement = append(m.statement, named)
		}
	}
}

// appendName appends the name that auditd gave a number, or else the one that this machine does.
func (m *mapper) appendName(dst []byte, id int64, given value, isGroup bool) []byte {
	switch {
	case given != nil:
		if given.known() && !bytes.HasPrefix(given.plain(), []byte("unknown(")) {
			return given.appendText(dst)
		}
	case m.accounts == nil:
	case isGroup:
		return append(dst, m.accounts.Group(id)...)
	default:
		return append(dst, m.accounts.User(id)...)
	}
	return dst
}

func (m *mapper) addSignal(number value, base uint64) {
	const most = 64
	if n, ok := number.number(base); ok && n > 0 && n <= most {
		name := unix.SignalName(syscall.Signal(n))
		if name == "" {
			name = strconv.FormatUint(n, 10)
		}
		m.set("signal", []byte(name))
	}
}

// putFields writes the fields that nothing else covers. Where records disagree, the later ones'
// keys end with their number among the statements: name, name_2.
func (m *mapper) putFields() {
	written := m.written[:0]
	for i, s := range m.statements {
		for _, f := range s {
			if f.covered || len(f.text) == 0 || !isPlainKey(f.key) {
				continue
			}
			if earlier := written.find(string(f.key)); earlier != nil {
				if bytes.Equal(earlier.text, f.text) {
					continue
				}
				if f.key = strconv.AppendInt(append(bytes.Clone(f.key), '_'), int64(i+1), 10); written.find(string(f.key)) != nil {
					continue
				}
			}
			if len(written) == mostFields {
				m.fieldsCut = true
				break
			}
			written = append(written, f)
		}
	}
	if m.written = written; len(written) > 0 {
		m.putKey("fields")
		start := len(m.detail)
		for _, f := range written {
			m.putBytes(string(f.key), f.text)
		}
		m.detail[start] = '{' // in place of the first comma
		m.detail = append(m.detail, '}')
	}
	m.putFlag("fields_incomplete", m.fieldsCut)
}

// isPlainKey leaves out the keys that a sender made up to trouble an index, and prose with an equals sign.
func isPlainKey(key []byte) bool {
	const longest = 32
	for _, c := range key {
		if c-'a' >= 26 && c-'0' >= 10 && c != '-' && c != '_' {
			return false
		}
	}
	return len(key) > 0 && len(key) <= longest && key[0]-'a' < 26
}
