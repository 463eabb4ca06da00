// Package auditrules turns watches and a rules file into kernel audit rules, and keeps them installed
// without ever touching anyone else's.
package auditrules

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/elastic/go-libaudit/v2/rule"

	"github.com/auditfwd/auditfwd/config"
)

// Offsets into struct audit_rule_data, and values of its fields.
const (
	offsetFlags, offsetAction, offsetCount  = 0, 4, 8
	offsetFields, offsetValues, offsetTests = 268, 524, 780
	offsetTextSize, offsetText              = 1036, 1040
	mostFields                              = 64

	listTask    = 1
	flagPrepend = 0x10
	actionNever = 0
	fieldPID    = 0
	testUnequal = 0x30000000
)

// Each of our rules ends with the test pid != markBase + our pid. No process has such a number, so
// it changes nothing, and it names the rule's owner. A key could not do this: it would change the
// operator's own keys, and it breaks rules on the user and exclude lists.
const (
	markBase = 2_100_000_000
	pidLimit = 1 << 22
)

// Set is what one source asks of the kernel.
type Set struct {
	templates []template
	Settings  []Setting
}

// template is a rule before it is fitted to the filesystem and marked.
type template struct {
	origin string // for errors
	rule.SyscallRule
	// watched is a path to test with dir= or path=, according to what it is.
	watched string
}

// compiled is a rule in the kernel's format.
type compiled struct {
	origin string
	wire   []byte
}

// Load reads the source's rules file, and checks all that can be checked without a kernel.
func Load(src config.Source) (*Set, error) {
	set := new(Set)
	if src.RulesFile != "" {
		text, err := os.ReadFile(src.RulesFile)
		if err != nil {
			return nil, fmt.Errorf("rules_file: %w", err)
		}
		if err := set.parse(src.RulesFile, string(text)); err != nil {
			return nil, err
		}
	}
	for _, watch := range src.Watches {
		set.templates = append(set.templates, watchTemplates(watch)...)
	}
	return set, nil
}

// Empty reports whether the set asks for nothing.
func (s *Set) Empty() bool { return len(s.templates)+len(s.Settings) == 0 }

// Faults lists the rules that cannot be installed as the filesystem stands.
func (s *Set) Faults() []error {
	_, faults := s.compile(0)
	return faults
}

// compile fits the rules to the filesystem as it is now.
func (s *Set) compile(pid int) (rules []compiled, faults []error) {
	for _, t := range s.templates {
		wire, err := t.fit(pid)
		if err != nil {
			err = fmt.Errorf("%s: %w", t.origin, err)
			if len(faults) == 0 || faults[len(faults)-1].Error() != err.Error() {
				faults = append(faults, err)
			}
		} else if !contains(rules, wire) {
			rules = append(rules, compiled{t.origin, wire})
		}
	}
	return rules, faults
}

func contains(rules []compiled, wire []byte) bool {
	return slices.ContainsFunc(rules, func(c compiled) bool { return bytes.Equal(c.wire, wire) })
}

func (t template) fit(pid int) ([]byte, error) {
	if t.watched != "" {
		test, err := pathTest(t.watched)
		if err != nil {
			return nil, err
		}
		t.Filters = append([]rule.FilterSpec{test}, t.Filters...)
	}
	return t.build(pid)
}

func (t template) build(pid int) ([]byte, error) {
	t.Filters = slices.Clip(t.Filters)
	if t.List == "exit" && t.Action == "always" {
		t.Filters = append(t.Filters, filter("pid", "!=", strconv.Itoa(pid)))
	}
	t.Filters = append(t.Filters, filter("pid", "!=", strconv.Itoa(markBase+pid)))
	wire, err := rule.Build(&t.SyscallRule)
	if err == nil && t.Type == rule.PrependSyscallRuleType {
		binary.NativeEndian.PutUint32(wire[offsetFlags:], word(wire, offsetFlags)|flagPrepend)
	}
	return wire, err
}

// pathTest watches a directory with all below it, and anything else by its name.
func pathTest(path string) (rule.FilterSpec, error) {
	// The kernel would watch a symbolic link, and not what it points to.
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	path = filepath.Clean(path)
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return filter("dir", "=", path), nil
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return rule.FilterSpec{}, fmt.Errorf("not watched until its directory can be found: %w", err)
	}
	return filter("path", "=", path), nil
}

func filter(field, test, value string) rule.FilterSpec {
	return rule.FilterSpec{Type: rule.ValueFilterType, LHS: field, Comparator: test, RHS: value}
}

func word(wire []byte, offset int) uint32 { return binary.NativeEndian.Uint32(wire[offset:]) }

// pidTests returns the offset of each value that a rule says the pid must differ from.
func pidTests(wire []byte) (offsets []int) {
	if len(wire) < offsetText {
		return nil
	}
	for i := range int(min(word(wire, offsetCount), mostFields)) {
		if word(wire, offsetFields+4*i) == fieldPID && word(wire, offsetTests+4*i) == testUnequal {
			offsets = append(offsets, offsetValues+4*i)
		}
	}
	return offsets
}

// owner returns the process that installed a rule, if that was a forwarder.
func owner(wire []byte) (pid int, marked bool) {
	for _, offset := range pidTests(wire) {
		if n := word(wire, offset); n >= markBase && n < markBase+pidLimit {
			return int(n - markBase), true
		}
	}
	return 0, false
}

// anonymous returns a rule without what differs between two runs, or between sending and listing.
func anonymous(wire []byte) string {
	pid, marked := owner(wire)
	if !marked {
		return string(wire)
	}
	wire = slices.Clone(wire[:min(len(wire), offsetText+int(word(wire, offsetTextSize)))])
	binary.NativeEndian.PutUint32(wire[offsetFlags:], word(wire, offsetFlags)&^flagPrepend)
	for _, offset := range pidTests(wire) {
		if n := int(word(wire, offset)); n == pid || n == markBase+pid {
			clear(wire[offset:][:4])
		}
	}
	return string(wire)
}

// DisablesSyscalls reports whether a rule is "-a never,task", which some distributions ship.
func DisablesSyscalls(wire []byte) bool {
	return len(wire) >= offsetText && word(wire, offsetFlags) == listTask &&
		word(wire, offsetAction) == actionNever && word(wire, offsetCount) == 0
}
