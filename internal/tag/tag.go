// Package tag names the events that an investigator looks for.
//
// A tag says what was attempted, whatever the outcome, unless its description says otherwise. Tags are
// part of the mapping: changing which events get one needs a new version.
package tag

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Tag is one row of the table.
type Tag struct {
	Name, Description string
	// Either test is nil if no event of that source has the tag.
	request func(Request) bool
	kernel  func(*entry.Entry) bool
}

// All is the table, in the order in which an entry lists its tags.
var All = [...]Tag{
	{Name: "pod-exec", Description: "a command was run in a pod", request: podSubresource("exec")},
	{Name: "pod-attach", Description: "a pod's terminal was attached to", request: podSubresource("attach")},
	{Name: "port-forward", Description: "a pod's port was forwarded", request: podSubresource("portforward")},
	{Name: "ephemeral-container", Description: "a debugging container was added to a pod", request: addsEphemeralContainer},
	{Name: "privileged-pod", Description: "a pod or workload asked for privileged or hostPID", request: asksForPrivilege},
	{Name: "secret-read", Description: "Secrets were read, listed or watched", request: readsSecret},
	{Name: "token-issued", Description: "a service account's token was requested", request: requestsToken},
	{Name: "rbac-change", Description: "a role or a binding was changed", request: changesRBAC},
	{Name: "impersonation", Description: "one user acted as another", request: impersonates},
	{Name: "login", Description: "someone logged in", request: isOAuthLogin, kernel: isLogin},
	{Name: "login-failed", Description: "a login or an authentication failed", request: isUnauthenticated, kernel: isFailedLogin},
	{Name: "sudo", Description: "sudo, su, doas or pkexec was used", kernel: switchesUser},
	{Name: "account-change", Description: "a user, a group or a password was changed", kernel: changesAccount},
	{Name: "audit-change", Description: "audit rules or settings were changed, or auditd stopped", kernel: changesAudit},
	{Name: "kernel-module", Description: "a kernel module was loaded or removed", kernel: changesModules},
}

// Names returns the name of every tag.
func Names() []string { return Set(1<<len(All) - 1).Names() }

// AnyMatches reports whether a name, in which * stands for any characters, is that of some tag.
func AnyMatches(pattern string) bool {
	return !strings.ContainsAny(pattern, `?[\`) && slices.ContainsFunc(Names(), func(name string) bool {
		matched, _ := path.Match(pattern, name) // with no bracket or backslash it cannot be malformed
		return matched
	})
}

// Set has a bit for each row of All.
type Set uint16

// OfRequest returns the tags of a Kubernetes event.
func OfRequest(r Request) (tags Set) {
	for i := range All {
		if applies := All[i].request; applies != nil && applies(r) {
			tags |= 1 << i
		}
	}
	return tags
}

// OfKernel returns the tags of a kernel event. It needs only fields that every mapping has, so it also
// serves for an entry that was stored without tags.
func OfKernel(e *entry.Entry) (tags Set) {
	for i := range All {
		if applies := All[i].kernel; applies != nil && applies(e) {
			tags |= 1 << i
		}
	}
	return tags
}

// Names returns the names of the tags in s.
func (s Set) Names() (names []string) {
	for i := range All {
		if s&(1<<i) != 0 {
			names = append(names, All[i].Name)
		}
	}
	return names
}

// AppendMember appends a comma and the detail's "tags" member, unless s is empty.
func (s Set) AppendMember(dst []byte) []byte {
	if s == 0 {
		return dst
	}
	before := `,"tags":[`
	for i := range All {
		if s&(1<<i) != 0 {
			dst = entry.AppendString(append(dst, before...), All[i].Name)
			before = ","
		}
	}
	return append(dst, ']')
}

// mayEscapeLetters reports whether a search of some JSON's bytes could miss a word that it holds.
// The letters are U+0041 to U+007A, and have no other escape than by number.
func mayEscapeLetters(json []byte) bool {
	for found := true; found; {
		if _, json, found = bytes.Cut(json, []byte(`\u00`)); len(json) > 0 && json[0] >= '4' && json[0] <= '7' {
			return true
		}
	}
	return false
}
