package auditrules

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"
)

// Offsets into struct audit_rule_data.
const (
	offsetFlags, offsetAction, offsetCount  = 0, 4, 8
	offsetFields, offsetValues, offsetTests = 268, 524, 780
	offsetTextSize, offsetText              = 1036, 1040
)

// The kernel's mask of system calls ends here; the bits after it stand for classes of calls.
const syscallLimit = 2032

// Each of our rules has a test against markBase + our pid. No process or filesystem has such
// a number, so it changes nothing, and it names the rule's owner. A key could not do this: it would
// change the operator's own keys, and it breaks rules on the user and exclude lists.
const (
	markBase = 2_100_000_000
	pidLimit = 1 << 22
)

// rule is an audit rule before it is marked. go-libaudit's builder is not used, as it lacks two of
// the kernel's lists and several fields.
type rule struct {
	origin
	list, action uint32
	prepend      bool
	calls        callMask
	tests        []test
	// watch says that the first test is of a path, which becomes dir= if that is a directory.
	watch watchKind
}

type watchKind int

const (
	noWatch watchKind = iota
	watchAsWritten
	// watchThroughLinks watches a symbolic link and also what it points to.
	watchThroughLinks
)

// test compares one of the kernel's fields with a number, or with text if there is any.
type test struct {
	field, operator, number uint32
	text                    string
}

type callMask [unix.AUDIT_BITMASK_SIZE]uint32

func (m *callMask) add(number int) { m[number/32] |= 1 << (number % 32) }

func (m *callMask) addAll() {
	for number := range syscallLimit {
		m.add(number)
	}
}

// encode returns the rule in the kernel's format, marked as that of a process.
func (r rule) encode(pid int) []byte {
	tests, key := slices.Clone(r.tests), []test(nil)
	if last := len(tests) - 1; last >= 0 && tests[last].field == unix.AUDIT_FILTERKEY {
		tests, key = tests[:last], r.tests[last:]
	}
	if r.list == unix.AUDIT_FILTER_EXIT && r.action == unix.AUDIT_ALWAYS && len(r.tests)+2 <= unix.AUDIT_MAX_FIELDS {
		tests = append(tests, test{field: unix.AUDIT_PID, operator: unix.AUDIT_NOT_EQUAL, number: uint32(pid)})
	}
	mark := test{field: unix.AUDIT_PID, operator: unix.AUDIT_NOT_EQUAL, number: uint32(markBase + pid)}
	switch {
	case r.list == unix.AUDIT_FILTER_FS: // It has no other field, and any one test that holds is a match.
		mark.field, mark.operator = unix.AUDIT_FSTYPE, unix.AUDIT_EQUAL
	case len(r.tests) == 0 && messageLists.has(r.list): // There a rule with no test matches nothing.
		mark.operator = unix.AUDIT_EQUAL
	}
	// The key is last, as auditctl puts it. So it was in the rules that an earlier release may have
	// left in a locked kernel, which must still be recognised.
	tests = slices.Concat(tests, []test{mark}, key)

	wire := make([]byte, offsetText)
	flags := r.list
	if r.prepend {
		flags |= unix.AUDIT_FILTER_PREPEND
	}
	copy(wire, pack(slices.Concat([]uint32{flags, r.action, uint32(len(tests))}, r.calls[:])...))
	for i, t := range tests {
		if t.text != "" {
			t.number, wire = uint32(len(t.text)), append(wire, t.text...)
		}
		setWord(wire, offsetFields+4*i, t.field)
		setWord(wire, offsetValues+4*i, t.number)
		setWord(wire, offsetTests+4*i, t.operator)
	}
	setWord(wire, offsetTextSize, uint32(len(wire)-offsetText))
	return wire
}

// form is equal for two rules that the kernel takes for the same.
func (r rule) form() string { return anonymous(r.encode(0)) }

func word(wire []byte, offset int) uint32       { return binary.NativeEndian.Uint32(wire[offset:]) }
func setWord(wire []byte, offset int, n uint32) { binary.NativeEndian.PutUint32(wire[offset:], n) }

func pack(words ...uint32) (packed []byte) {
	for _, n := range words {
		packed = binary.NativeEndian.AppendUint32(packed, n)
	}
	return packed
}

// markOffsets returns the offset of each value that could be a mark, or the owner's own pid.
func markOffsets(wire []byte) (offsets []int) {
	if len(wire) < offsetText {
		return nil
	}
	for i := range int(min(word(wire, offsetCount), unix.AUDIT_MAX_FIELDS)) {
		if field := word(wire, offsetFields+4*i); field == unix.AUDIT_PID || field == unix.AUDIT_FSTYPE {
			offsets = append(offsets, offsetValues+4*i)
		}
	}
	return offsets
}

// owner returns the process that installed a rule, if that was a forwarder.
func owner(wire []byte) (pid int, marked bool) {
	for _, offset := range slices.Backward(markOffsets(wire)) {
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
	setWord(wire, offsetFlags, word(wire, offsetFlags)&^unix.AUDIT_FILTER_PREPEND)
	for _, offset := range markOffsets(wire) {
		if n := int(word(wire, offset)); n == pid || n == markBase+pid {
			setWord(wire, offset, 0)
		}
	}
	return string(wire)
}

// DisablesSyscalls reports whether a rule is "-a never,task", which some distributions ship.
func DisablesSyscalls(wire []byte) bool {
	if len(wire) < offsetText || word(wire, offsetFlags) != unix.AUDIT_FILTER_TASK || word(wire, offsetAction) != unix.AUDIT_NEVER {
		return false
	}
	_, marked := owner(wire)
	return word(wire, offsetCount) == 0 || marked && word(wire, offsetCount) == 1
}
