package auditrules

import (
	"path/filepath"
	"runtime"
	"slices"

	"github.com/elastic/go-libaudit/v2/auparse"
	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
	"github.com/auditfwd/auditfwd/config"
)

// architectures are those whose programs run here, the native one first. A rule for only that
// could be passed by with a 32-bit program.
var architectures = func() [2]auparse.AuditArch {
	if runtime.GOARCH == "arm64" {
		return [2]auparse.AuditArch{auparse.AUDIT_ARCH_AARCH64, auparse.AUDIT_ARCH_ARM}
	}
	return [2]auparse.AuditArch{auparse.AUDIT_ARCH_X86_64, auparse.AUDIT_ARCH_I386}
}()

// The first rule that matches gives an event its key, so an operation that two categories include
// gets the closer one.
var categoryOrder = []string{"modify", "create", "read", "open", "delete", "rename", "session_management"}

func watchRules(watch config.Watch) (rules []rule) {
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
					byTests[tests] = len(rules)
					rules = append(rules, tests.rule(watch.Path, category, arch))
				}
				rules[byTests[tests]].calls.add(number)
			}
		}
	}
	return rules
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

func (n narrowing) rule(path, category string, arch auparse.AuditArch) rule {
	r := rule{origin: origin{place: "watch " + path}, list: unix.AUDIT_FILTER_EXIT, action: unix.AUDIT_ALWAYS}
	if !n.anywhere {
		r.watch, r.tests = watchThroughLinks, []test{equalText(unix.AUDIT_WATCH, filepath.Clean(path))}
	}
	r.tests = append(r.tests, equal(unix.AUDIT_ARCH, uint32(arch)))
	switch {
	case n.createFlagIn != 0:
		r.tests = append(r.tests, test{field: unix.AUDIT_ARG0 + uint32(n.createFlagIn-syscalls.A0), operator: unix.AUDIT_BIT_MASK, number: unix.O_CREAT})
	case n.listing:
		r.tests = append(r.tests, equal(unix.AUDIT_FILETYPE, unix.S_IFDIR), equal(unix.AUDIT_PERM, unix.AUDIT_PERM_READ))
	}
	r.tests = append(r.tests, equalText(unix.AUDIT_FILTERKEY, syscalls.KeyPrefix+category))
	return r
}
