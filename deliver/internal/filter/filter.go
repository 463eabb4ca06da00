// Package filter decides which entries one destination takes, by its include, exclude and
// policy_file, and which of them are urgent.
package filter

import (
	"bytes"
	"fmt"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/match"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// maxIdleScratch is the largest buffer that a Filter keeps from one entry to the next.
const maxIdleScratch = 1 << 20

// Filter is one destination's choice of entries. It is for one goroutine.
type Filter struct {
	include, exclude, urgent match.Tests
	policy                   *kube.Policy

	event   match.Event
	scratch []byte
}

// New returns the filter of a destination, having read its policy file.
func New(d config.Delivery) (*Filter, error) {
	f := &Filter{include: match.New(d.Include), exclude: match.New(d.Exclude)}
	if d.Urgent != nil {
		f.urgent = match.New(*d.Urgent)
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
	f.event.Reset(e)
	if !f.include.All(&f.event) || f.exclude.Any(&f.event) {
		return false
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
	f.event.Reset(e)
	return len(f.urgent) > 0 && !e.IsCheckpoint() && f.urgent.All(&f.event)
}

// KeepsAll reports whether the destination has no filter.
func (f *Filter) KeepsAll() bool { return len(f.include)+len(f.exclude) == 0 && f.policy == nil }

// Release lets go of the last entry, and of the memory that it took.
func (f *Filter) Release() { f.event, f.scratch = match.Event{}, nil }
