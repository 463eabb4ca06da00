// Package sourcename relates the three names of one kind of input: its flag (--audit-log), its source
// type (auditd-log) and its entries' source (auditd). Users cannot be expected to know which goes
// where, so each is accepted in every place.
package sourcename

import "slices"

// kind is one kind of event, and the ways in which it is named.
type kind struct {
	flag, logType, entrySource string
	// otherTypes are the source types that give the same entries without reading a log.
	otherTypes []string
}

var kinds = []kind{
	{flag: "audit-log", logType: "auditd-log", entrySource: "auditd", otherTypes: []string{"auditd-netlink", "auditd-plugin"}},
	{flag: "k8s-log", logType: "k8s-log", entrySource: "k8s-audit", otherTypes: []string{"k8s-webhook"}},
}

func (k kind) isCalled(name string) bool {
	return name == k.flag || name == k.logType || name == k.entrySource
}

// Flag returns the flag that name is a spelling of, or else name.
func Flag(name string) string {
	for _, k := range kinds {
		if k.isCalled(name) {
			return k.flag
		}
	}
	return name
}

// Type returns the source type that name is a spelling of, or else name.
func Type(name string) string {
	for _, k := range kinds {
		if k.isCalled(name) {
			return k.logType
		}
	}
	return name
}

// WithEntrySources returns a filter's list of sources, with the entries' own spelling added for each
// name that has one. The names stay in the list, since an application may use any of them as its source.
func WithEntrySources(names []string) []string {
	names = slices.Clip(names)
	for _, k := range kinds {
		named := slices.ContainsFunc(names, func(name string) bool { return k.isCalled(name) || slices.Contains(k.otherTypes, name) })
		if named && !slices.Contains(names, k.entrySource) {
			names = append(names, k.entrySource)
		}
	}
	return names
}
