package auditrules

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/auditfwd/auditfwd/config"
)

// Kernel is the kernel's list of rules, in its own format.
type Kernel interface {
	GetRules() ([][]byte, error)
	AddRule(wire []byte) error
	DeleteRule(wire []byte) error
}

// Keeper keeps one process's rules in the kernel.
type Keeper struct {
	Kernel Kernel
	PID    int
	// Running reports whether a process is a live forwarder, whose rules are not stale.
	Running func(pid int) bool
	// Removed counts the rules that Remove has deleted so far.
	Removed atomic.Int64

	// refused is remembered because the kernel logs every attempt.
	refused map[string]syscall.Errno
}

// Sync installs the rules that the kernel lacks, then removes those that are no longer wanted and
// those of forwarders that have died: in that order, so that nothing goes unwatched in between.
// Rules vanish when auditd starts or their directory is removed, so it is called again and again.
// It returns how many it added, and what failed.
func (k *Keeper) Sync(plan *Plan, listed [][]byte) (added int, faults []config.Finding) {
	ours := map[string][]byte{}
	var stale [][]byte
	for _, wire := range listed {
		switch pid, marked := owner(wire); {
		case !marked:
		case pid == k.PID:
			ours[anonymous(wire)] = wire
		case !k.Running(pid):
			stale = append(stale, wire)
		}
	}
	for _, r := range plan.rules {
		wire := r.encode(k.PID)
		if form := anonymous(wire); ours[form] != nil {
			delete(ours, form)
		} else if err := k.add(wire); err == nil {
			added++
		} else if fault := r.fault(fmt.Sprintf("the kernel refused the rule (%v)", err),
			"correct it, or remove what this kernel lacks, and restart auditfwd"); !slices.Contains(faults, fault) {
			faults = append(faults, fault)
		}
	}
	if err := k.delete(slices.AppendSeq(stale, maps.Values(ours))...); err != nil {
		faults = append(faults, config.Finding{Check: "rules", Detail: err.Error()})
	}
	return added, faults
}

func (k *Keeper) add(wire []byte) error {
	if errno, refused := k.refused[string(wire)]; refused {
		return errno
	}
	err := k.Kernel.AddRule(wire)
	var errno syscall.Errno
	if !errors.As(err, &errno) {
		return err
	}
	if k.refused == nil {
		k.refused = map[string]syscall.Errno{}
	}
	k.refused[string(wire)] = errno
	return errno
}

func (k *Keeper) delete(rules ...[]byte) error {
	for _, wire := range rules {
		if err := k.Kernel.DeleteRule(wire); err != nil && !errors.Is(err, syscall.ENOENT) {
			return fmt.Errorf("remove an audit rule: %w", err)
		}
	}
	return nil
}

// Missing names the rules that no forwarder has installed. It is for a locked kernel, in which
// those of an earlier run stay in force.
func (p *Plan) Missing(listed [][]byte) (places []string) {
	installed := map[string]bool{}
	for _, wire := range listed {
		installed[anonymous(wire)] = true
	}
	for _, r := range p.rules {
		if !installed[r.form()] && !r.tolerant {
			places = append(places, r.place)
		}
	}
	return slices.Compact(places)
}

// Remove deletes this process's rules.
func (k *Keeper) Remove() error {
	listed, err := k.Kernel.GetRules()
	if err != nil {
		return fmt.Errorf("list the audit rules: %w", err)
	}
	for _, wire := range listed {
		if pid, marked := owner(wire); marked && pid == k.PID {
			if err := k.delete(wire); err != nil {
				return err
			}
			k.Removed.Add(1)
		}
	}
	return nil
}
