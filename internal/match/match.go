// Package match tests entries against lists of values, for a destination's filters and for searching.
package match

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/config"
)

// Tests has a test for each list that was given. A test passes if the event is in the list.
type Tests []func(*Event) bool

// All reports whether ev is in every list.
func (t Tests) All(ev *Event) bool {
	for _, passes := range t {
		if !passes(ev) {
			return false
		}
	}
	return true
}

// Any reports whether ev is in some list.
func (t Tests) Any(ev *Event) bool {
	for _, passes := range t {
		if passes(ev) {
			return true
		}
	}
	return false
}

func (t *Tests) add(list []string, in func(*Event, set) bool) {
	if len(list) > 0 {
		values := newSet(list)
		*t = append(*t, func(ev *Event) bool { return in(ev, values) })
	}
}

// New returns the tests of a destination's filter, the cheap ones first.
func New(m config.Match) (t Tests) {
	t.add(m.Sources, func(ev *Event, s set) bool { return s.has(ev.Source) })
	t.add(m.EventTypes, func(ev *Event, s set) bool { return s.has(ev.EventType) })
	t.add(m.Categories, func(ev *Event, s set) bool { return s.has(ev.Category) })
	t.add(m.Outcomes, func(ev *Event, s set) bool { return s.has(string(ev.Outcome)) })
	t.add(m.Users, hasUser)
	t.add(m.Tags, func(ev *Event, s set) bool { return slices.ContainsFunc(ev.Tags(), s.has) })
	t.add(m.Keys, func(ev *Event, s set) bool { return ev.IsKernel() && s.holdsAny(ev.Get("keys")) })
	t.add(m.Namespaces, func(ev *Event, s set) bool { return s.hasText(ev.Namespace()) })
	t.add(m.Pods, func(ev *Event, s set) bool { return ev.IsKernel() && s.hasText(ev.Pod()) })
	t.add(m.Containers, inContainer)
	t.add(m.Units, func(ev *Event, s set) bool { return ev.IsKernel() && s.holds(ev.Get("unit")) })
	return t
}

// Question is what an investigator can ask beyond a destination's filter. Its users and pods match more
// widely, which in an exclude list would drop events that the operator did not mean.
type Question struct {
	// Actions match in either case, and also match a file event's category and a request's subresource.
	Actions []string
	// Objects also match the new name of a file that was renamed or linked, and a collection with an empty name.
	Objects []string
	// Users also match the account that a login was for.
	Users []string
	// Pods also match requests about the pod. One with a slash is NAMESPACE/NAME.
	Pods []string
	// IPs are patterns for the text of an address. An address may be in these or in Networks.
	IPs      []string
	Networks []netip.Prefix
}

// Tests returns the tests of q, the cheap ones first.
func (q Question) Tests() (t Tests) {
	t.add(q.Objects, func(ev *Event, s set) bool {
		return s.hasText(ev.ObjectText()) || ev.IsKernel() && s.holds(ev.Get("target_path")) || s.hasText(ev.collection())
	})
	qualified := newSet(slices.DeleteFunc(slices.Clone(q.Pods), func(pod string) bool { return !strings.Contains(pod, "/") }))
	t.add(q.Pods, func(ev *Event, s set) bool {
		pod := ev.Pod()
		return pod != "" && (s.has(pod) || !qualified.isEmpty() && qualified.has(ev.Namespace()+"/"+pod))
	})
	actions := make([]string, len(q.Actions))
	for i, action := range q.Actions {
		actions[i] = strings.ToLower(action)
	}
	t.add(actions, hasAction)
	t.add(q.Users, involvesUser)
	if len(q.IPs)+len(q.Networks) > 0 {
		patterns := newSet(q.IPs)
		t = append(t, func(ev *Event) bool {
			return slices.ContainsFunc(ev.Addresses(), func(address string) bool { return patterns.has(address) || q.inNetwork(address) })
		})
	}
	return t
}

func (q Question) inNetwork(text string) bool {
	if len(q.Networks) == 0 {
		return false
	}
	address, err := netip.ParseAddr(text)
	return err == nil && slices.ContainsFunc(q.Networks, func(network netip.Prefix) bool { return network.Contains(address.WithZone("")) })
}

func hasAction(ev *Event, actions set) bool {
	if ev.Action == "deletecollection" && actions.has("delete") {
		return true
	}
	return actions.has(strings.ToLower(ev.Action)) || actions.hasText(ev.Category) || actions.holds(ev.Get("subresource"))
}

func involvesUser(ev *Event, users set) bool {
	account := ev.Account()
	if account != "" && ev.IsKernel() && ev.SubjectMember("uid").String() == "0" {
		// A login program runs as root for everyone, which does not make each login root's.
		return users.has(account) || users.holds(ev.Get("auid")) || users.holds(ev.Get("auid_name"))
	}
	return hasUser(ev, users) || users.hasText(account)
}

// Names returns a function that reports whether a text is in a list, where * stands for any characters.
func Names(list []string) func(string) bool { return newSet(list).hasText }

func hasUser(ev *Event, users set) bool {
	if users.holds(ev.SubjectMember("username")) || users.holds(ev.SubjectMember("uid")) {
		return true
	}
	if !ev.IsKernel() {
		return users.holds(ev.impersonatedUser())
	}
	for key, value := range parse(ev.Detail).ForEach {
		if (key.Str == "auid" || strings.HasSuffix(key.Str, "uid_name")) && users.holds(value) {
			return true
		}
	}
	return false
}

func inContainer(ev *Event, containers set) bool {
	const shortID = 12 // as the runtimes' tools print it
	if !ev.IsKernel() {
		return false
	}
	id := ev.Get("container.id").Str
	return containers.holds(ev.Get("container.name")) || len(id) >= shortID && (containers.has(id) || containers.exact[id[:shortID]])
}
