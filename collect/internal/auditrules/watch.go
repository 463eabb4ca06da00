package auditrules

import (
	"runtime"
	"slices"
	"strconv"

	"github.com/elastic/go-libaudit/v2/auparse"
	"github.com/elastic/go-libaudit/v2/rule"

	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
	"github.com/auditfwd/auditfwd/config"
)

// architectures are those whose programs run here. A rule for only the native one could be passed
// by with a 32-bit program.
var architectures = map[string][]auparse.AuditArch{
	"amd64": {auparse.AUDIT_ARCH_X86_64, auparse.AUDIT_ARCH_I386},
	"arm64": {auparse.AUDIT_ARCH_AARCH64, auparse.AUDIT_ARCH_ARM},
}[runtime.GOARCH]

// The first rule that matches gives an event its key, so an operation that two categories include
// gets the closer one.
var categoryOrder = []string{"modify", "create", "read", "open", "delete", "rename", "session_management"}

func watchTemplates(watch config.Watch) (templates []template) {
	for _, category := range categoryOrder {
		if !slices.Contains(watch.Categories, category) {
			continue
		}
		for _, arch := range architectures {
			// Calls that need the same tests share a rule.
			byTests := map[narrowing]int{}
			for number, call := range syscalls.For(arch) {
				tests, wanted := narrow(category, call)
				if !wanted {
					continue
				}
				if _, ok := byTests[tests]; !ok {
					byTests[tests] = len(templates)
					templates = append(templates, tests.template(watch.Path, category, arch))
				}
				t := &templates[byTests[tests]]
				t.Syscalls = append(t.Syscalls, strconv.Itoa(number))
			}
		}
	}
	return templates
}

// narrowing says which uses of a call belong to a category.
type narrowing struct {
	// createFlagIn is the argument that must have O_CREAT.
	createFlagIn syscalls.Arg
	// listing asks for a directory opened for reading: the kernel gives getdents no path.
	listing bool
	// anywhere drops the path, which the kernel cannot match for a filesystem mounted below it.
	anywhere bool
}

func narrow(category string, call syscalls.Call) (tests narrowing, wanted bool) {
	switch {
	case category == "read":
		return narrowing{listing: true}, call.Operation == syscalls.FileOpen
	case category == "create" && call.Operation == syscalls.FileOpen:
		return narrowing{createFlagIn: call.Flags}, true
	}
	return narrowing{anywhere: call.Operation == syscalls.Unmount}, slices.Contains(call.Operation.Categories(), category)
}

func (n narrowing) template(path, category string, arch auparse.AuditArch) template {
	t := template{origin: "watch " + path, watched: path, SyscallRule: rule.SyscallRule{
		List: "exit", Action: "always", Keys: []string{syscalls.KeyPrefix + category},
		Filters: []rule.FilterSpec{filter("arch", "=", arch.String())},
	}}
	switch {
	case n.createFlagIn != 0:
		t.Filters = append(t.Filters, filter("a"+strconv.Itoa(int(n.createFlagIn-syscalls.A0)), "&", "0x40"))
	case n.listing:
		t.Filters = append(t.Filters, filter("filetype", "=", "dir"), filter("perm", "=", "r"))
	case n.anywhere:
		t.watched = ""
	}
	return t
}
