package auditrecord

import (
	"bytes"
	"path"
	"slices"

	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
)

// These have one value on every architecture that go-libaudit has a table for.
const (
	atWorkingDir = -100
	atRemoveDir  = 0x200
	openCreate   = 0x40
	openPathOnly = 0x200000
	fileTypeMask = 0o170000
	fileTypeDir  = 0o040000
)

// pathRecord is one name that a system call looked up. Their order varies between kernels.
type pathRecord struct {
	name, inode, device, mode, role value
}

func readPath(text fields) (p pathRecord) {
	for len(text) > 0 {
		switch key, v := text.next(); string(key) {
		case "name":
			p.name = v
		case "inode":
			p.inode = v
		case "dev":
			p.device = v
		case "mode":
			p.mode = v
		case "nametype", "objtype":
			p.role = v
			return p
		}
	}
	return p
}

func (p *pathRecord) isDirectory() bool {
	if p == nil {
		return false
	}
	mode, _ := p.mode.number(8)
	return mode&fileTypeMask == fileTypeDir
}

// pathIn returns the first record with one of the roles, preferring one with a name, or nil.
func (m *mapper) pathIn(roles ...string) (found *pathRecord) {
	for i := range m.paths {
		p := &m.paths[i]
		for _, role := range roles {
			if string(p.role) != role {
				continue
			}
			if p.name.known() {
				return p
			}
			if found == nil {
				found = p
			}
		}
	}
	return found
}

// files returns the records of the file acted on and of the second name that some calls take.
func (m *mapper) files(op syscalls.Operation) (file, target *pathRecord) {
	switch op {
	case syscalls.Rename:
		file, target = m.pathIn("DELETE"), m.pathIn("CREATE")
	case syscalls.Link:
		file, target = m.pathIn("NORMAL"), m.pathIn("CREATE")
	case syscalls.Symlink:
		// What the link says is never looked up, and must not pass for the file.
		if file, target = m.pathIn("CREATE"), m.pathIn("UNKNOWN"); file == nil {
			return m.pathIn("PARENT"), target
		}
	}
	if file == nil {
		file = m.pathIn("NORMAL", "CREATE", "DELETE", "UNKNOWN", "")
	}
	// When a call fails early, the directory is all that the kernel records.
	if file == nil && op != "" {
		file = m.pathIn("PARENT")
	}
	return file, target
}

func (m *mapper) argument(arg syscalls.Arg) (n uint64, ok bool) {
	if arg == 0 {
		return 0, false
	}
	return m.args[arg-syscalls.A0].number(16)
}

func (m *mapper) flags(call syscalls.Call) uint64 {
	flags, ok := m.argument(call.Flags)
	if !ok {
		flags, _ = m.openFlags.number(8)
	}
	return flags
}

// mayCreate reports whether a call that opens a file would make one that is missing.
func (m *mapper) mayCreate(call syscalls.Call) bool {
	return m.flags(call)&openCreate != 0 || call.Name == "creat"
}

// operation refines the call's operation by its flags and by what it found.
func (m *mapper) operation(call syscalls.Call) syscalls.Operation {
	flags := m.flags(call)
	if call.Operation == syscalls.Unlink && (flags&atRemoveDir != 0 || call.Unrecorded && m.pathIn("DELETE").isDirectory()) {
		return syscalls.RemoveDir
	}
	if call.Operation != syscalls.FileOpen {
		return call.Operation
	}
	existing := m.pathIn("NORMAL", "")
	switch {
	case m.pathIn("CREATE") != nil, existing == nil && m.mayCreate(call):
		return syscalls.CreateOpen
	case flags&openPathOnly != 0:
		return syscalls.Lookup
	case existing.isDirectory():
		return syscalls.ReadDir
	}
	return syscalls.FileOpen
}

// category is the closest one that includes op, unless a watch asked for op under another.
func (m *mapper) category(op syscalls.Operation) string {
	categories := op.Categories()
	if len(categories) == 0 {
		return ""
	}
	if asked, ok := cutPrefix(m.key.plain(), syscalls.KeyPrefix); ok {
		if i := slices.Index(categories, string(asked)); i >= 0 {
			return categories[i]
		}
	}
	return categories[0]
}

// descriptor returns the open directory from which a relative name starts, unless that is the
// working directory.
func (m *mapper) descriptor(arg syscalls.Arg) (fd int32, ok bool) {
	n, ok := m.argument(arg)
	return int32(n), ok && int32(n) != atWorkingDir
}

// appendPath appends the record's name, made absolute where the event says enough. A name that
// starts from a descriptor stays relative: joined with the working directory, it would accuse
// another file.
func (m *mapper) appendPath(dst []byte, p *pathRecord, call syscalls.Call, dir syscalls.Arg) []byte {
	if p == nil || !p.name.known() {
		return dst
	}
	m.text = p.name.appendText(m.text[:0])
	_, fromDescriptor := m.descriptor(dir)
	fromDescriptor = fromDescriptor || call.Unrecorded // It may be, for all that the event says.
	if fromDescriptor && string(p.role) == "PARENT" && bytes.Equal(p.name, m.cwd) {
		return dst // The kernel writes this for a parent that it has no name for.
	}
	start := len(dst)
	if !absolute(m.text) && !fromDescriptor && m.cwd.known() && (call.Name != "" || m.success == nil) {
		dst = append(m.cwd.appendText(dst), '/')
	}
	return clean(append(dst, m.text...), start)
}

// appendLinkTarget appends where a symbolic link points, which is relative to the link itself.
func (m *mapper) appendLinkTarget(dst, link []byte, p *pathRecord) []byte {
	m.text = p.name.appendText(m.text[:0])
	start := len(dst)
	if !absolute(m.text) && m.pathIn("CREATE") != nil {
		dst = append(dst, link[:bytes.LastIndexByte(link, '/')+1]...)
	}
	return clean(append(dst, m.text...), start)
}

func absolute(name []byte) bool { return len(name) > 0 && name[0] == '/' }

// clean applies path.Clean to text[start:], and allocates only if that may change it.
func clean(text []byte, start int) []byte {
	name := text[start:]
	for i, c := range name {
		if c != '/' {
			continue
		}
		if i+1 == len(name) || name[i+1] == '/' || name[i+1] == '.' {
			return append(text[:start], path.Clean(string(name))...)
		}
	}
	return text
}
