// Package filter decides which entries one destination takes, by its include, exclude and
// policy_file, and which of them are urgent.
package filter

import (
	"bytes"
	"fmt"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// maxIdleScratch is the largest buffer that a Filter keeps from one entry to the next.
const maxIdleScratch = 1 << 20

// Filter is one destination's choice of entries. It is for one goroutine.
type Filter struct {
	include, exclude, urgent []test
	policy                   *kube.Policy

	facts   facts
	scratch []byte
}

// test reports whether an entry is in one list.
type test func(*facts) bool

// New returns the filter of a destination, having read its policy file.
func New(d config.Delivery) (*Filter, error) {
	f := &Filter{include: tests(d.Include), exclude: tests(d.Exclude)}
	if d.Urgent != nil {
		f.urgent = tests(*d.Urgent)
	}
	if d.PolicyFile != "" {
		var err error
		if f.policy, err = kube.LoadPolicy(d.PolicyFile); err != nil {
			return nil, fmt.Errorf("policy_file: %w", err)
		}
	}
	return f, nil
}

// Keep reports whether the destination takes e. If the policy keeps only a part of it, e.Raw is
// pointed at a buffer that is valid until the next call. The forwarder's own entries always pass.
func (f *Filter) Keep(e *entry.Entry) bool {
	if e.Source == entry.SourceSelf {
		return true
	}
	f.facts = facts{Entry: e}
	if !f.passesAll(f.include) {
		return false
	}
	for _, in := range f.exclude {
		if in(&f.facts) {
			return false
		}
	}
	if f.policy == nil {
		return true
	}
	if cap(f.scratch) > maxIdleScratch {
		f.scratch = nil
	}
	var keep bool
	whole := e.Raw
	keep, f.scratch = f.policy.Apply(e, f.scratch)
	e.Reduced = !bytes.Equal(e.Raw, whole)
	return keep
}

// IsUrgent reports whether e matches the urgent filter, as the forwarder's own entries may too.
// A checkpoint never does: ahead of its entries, it would say that they are missing.
func (f *Filter) IsUrgent(e *entry.Entry) bool {
	f.facts = facts{Entry: e}
	return len(f.urgent) > 0 && !e.IsCheckpoint() && f.passesAll(f.urgent)
}

func (f *Filter) passesAll(all []test) bool {
	for _, in := range all {
		if !in(&f.facts) {
			return false
		}
	}
	return true
}

// KeepsAll reports whether the destination has no filter.
func (f *Filter) KeepsAll() bool { return len(f.include)+len(f.exclude) == 0 && f.policy == nil }

// Release lets go of the last entry, and of the memory that it took.
func (f *Filter) Release() { f.facts, f.scratch = facts{}, nil }

// tests returns a test for each list that m sets, the cheap ones first.
func tests(m config.Match) []test {
	var all []test
	add := func(list []string, in func(*facts, set) bool) {
		if len(list) == 0 {
			return
		}
		values := newSet(list)
		all = append(all, func(f *facts) bool { return in(f, values) })
	}
	add(m.Sources, func(f *facts, s set) bool { return s.has(f.Source) })
	add(m.EventTypes, func(f *facts, s set) bool { return s.has(f.EventType) })
	add(m.Categories, func(f *facts, s set) bool { return s.has(f.Category) })
	add(m.Outcomes, func(f *facts, s set) bool { return s.has(string(f.Outcome)) })
	add(m.Users, (*facts).hasUser)
	add(m.Keys, (*facts).hasKey)
	add(m.Namespaces, (*facts).inNamespace)
	add(m.Pods, func(f *facts, s set) bool { return s.holds(f.container()["pod"]) })
	add(m.Containers, (*facts).inContainer)
	add(m.Units, func(f *facts, s set) bool { return f.Source == entry.SourceAuditd && s.holds(f.detail()["unit"]) })
	return all
}
