package auditrecord

import (
	"bytes"
	"slices"

	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
)

// The values of nametype=.
var (
	roleNormal, roleParent, roleUnknown = value("NORMAL"), value("PARENT"), value("UNKNOWN")
	roleCreate, roleDelete              = value("CREATE"), value("DELETE")
)

// inferRoles stands in for nametype=, which old kernels do not write. A call that adds or removes a
// name records the directory first, and the file only once it has got that far.
func (m *mapper) inferRoles() {
	hasRole := func(p pathRecord) bool { return p.role != nil }
	if len(m.paths) == 0 || slices.ContainsFunc(m.paths, hasRole) {
		return
	}
	switch paths := m.paths; m.call.Operation {
	case syscalls.FileOpen:
		if m.mayCreate(m.call) && paths[0].isDirectory() {
			m.inferChild(paths, roleCreate)
		}
	case syscalls.MakeNode:
		m.inferChild(paths, roleCreate)
	case syscalls.Unlink, syscalls.RemoveDir:
		m.inferChild(paths, roleDelete)
	case syscalls.Link:
		paths[0].role = roleNormal
		m.inferChild(paths[1:], roleCreate)
	case syscalls.Symlink:
		if paths[0].inode == nil { // What the link says is not looked up.
			paths[0].role = roleUnknown
			paths = paths[1:]
		}
		m.inferChild(paths, roleCreate)
	case syscalls.Rename:
		// Both directories, the old name, any file that is replaced, and the new name.
		if len(paths) >= 4 {
			paths[0].role, paths[1].role = roleParent, roleParent
			m.setChild(&paths[2], &paths[0], roleDelete)
			m.setChild(&paths[len(paths)-1], &paths[1], roleCreate)
		}
	default:
	}
}

// inferChild takes the records of one name: its directory, perhaps repeated, and then its file.
func (m *mapper) inferChild(paths []pathRecord, role value) {
	if len(paths) == 0 || !paths[0].isDirectory() {
		return
	}
	for i := range paths {
		paths[i].role = roleParent
	}
	if last := len(paths) - 1; last > 0 {
		m.setChild(&paths[last], &paths[0], role)
	}
}

// setChild also names the file, where the kernel left the call's argument on the directory's record.
func (m *mapper) setChild(child, parent *pathRecord, role value) {
	child.role = role
	if child.name.known() || !parent.name.known() {
		return
	}
	m.text = parent.name.appendText(m.text[:0])
	if namesDirectory := bytes.HasSuffix(m.text, []byte("/")) || bytes.Equal(parent.name, m.cwd); !namesDirectory {
		child.name = parent.name
	}
}
