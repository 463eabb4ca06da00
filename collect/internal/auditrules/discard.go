package auditrules

import "golang.org/x/sys/unix"

// DiscardsSyscalls reports whether a rule of the host's drops every system call's record, whatever rules
// follow it. Bottlerocket and Flatcar ship such rules.
func DiscardsSyscalls(wire []byte) bool {
	if len(wire) < offsetText {
		return false
	}
	count := int(min(word(wire, offsetCount), unix.AUDIT_MAX_FIELDS))
	switch word(wire, offsetFlags) {
	case unix.AUDIT_FILTER_EXIT:
		return count == 0 && word(wire, offsetAction) == unix.AUDIT_NEVER && word(wire, offsetMask) == ^uint32(0)
	case unix.AUDIT_FILTER_EXCLUDE: // On this list "always" discards too.
		for i := range count {
			if word(wire, offsetFields+4*i) != unix.AUDIT_MSGTYPE || !holds(unix.AUDIT_SYSCALL, word(wire, offsetTests+4*i), word(wire, offsetValues+4*i)) {
				return false
			}
		}
		return count > 0
	}
	return false
}

// offsetMask is where a rule's mask of system calls begins. Only "-S all" sets every bit of its first word.
const offsetMask = 12

// holds compares as the kernel does. Each of its operators is a set of the three outcomes.
func holds(left, operator, right uint32) bool {
	return left < right && operator&unix.AUDIT_LESS_THAN != 0 ||
		left > right && operator&unix.AUDIT_GREATER_THAN != 0 ||
		left == right && operator&unix.AUDIT_EQUAL != 0
}
