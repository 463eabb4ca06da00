package auditrules

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"
)

// Kernel is the kernel's list of rules, in its own format.
type Kernel interface {
	GetRules() ([][]byte, error)
	AddRule(wire []byte) error
	DeleteRule(wire []byte) error
}

// Keeper keeps one process's rules in the kernel.
type Keeper struct {
	Set    *Set
	Kernel Kernel
	PID    int
	// Running reports whether a process is a live forwarder, whose rules are not stale.
	Running func(pid int) bool

	// refused is remembered because the kernel logs every attempt.
	refused map[string]error
}

// Sync installs the rules that the kernel lacks, then removes those that are no longer wanted and
// those of forwarders that have died: in that order, so that nothing goes unwatched in between.
// Rules vanish when auditd starts or their directory is removed, so it is called again and again.
// It returns how many it added.
func (k *Keeper) Sync(listed [][]byte) (added int, err error) {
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
	wanted, faults := k.Set.compile(k.PID)
	for _, c := range wanted {
		if form := anonymous(c.wire); ours[form] != nil {
			delete(ours, form)
		} else if err := k.add(c); err != nil {
			faults = append(faults, err)
		} else {
			added++
		}
	}
	return added, errors.Join(append(faults, k.delete(slices.AppendSeq(stale, maps.Values(ours))))...)
}

func (k *Keeper) add(c compiled) error {
	if err := k.refused[string(c.wire)]; err != nil {
		return err
	}
	err := k.Kernel.AddRule(c.wire)
	if err == nil {
		return nil
	}
	var errno syscall.Errno
	if !errors.As(err, &errno) {
		return fmt.Errorf("%s: %w", c.origin, err)
	}
	err = fmt.Errorf("%s: the kernel refused the rule (%w); correct it or create its path, and restart auditfwd", c.origin, errno)
	if k.refused == nil {
		k.refused = map[string]error{}
	}
	k.refused[string(c.wire)] = err
	return err
}

func (k *Keeper) delete(rules [][]byte) error {
	for _, wire := range rules {
		if err := k.Kernel.DeleteRule(wire); err != nil && !errors.Is(err, syscall.ENOENT) {
			return fmt.Errorf("remove an audit rule: %w", err)
		}
	}
	return nil
}

// Missing counts the rules that no forwarder has installed. It is for a locked kernel, in which
// those of an earlier run stay in force.
func (k *Keeper) Missing(listed [][]byte) int {
	wanted, faults := k.Set.compile(k.PID)
	missing := len(faults)
	for _, c := range wanted {
		form := anonymous(c.wire)
		if !slices.ContainsFunc(listed, func(wire []byte) bool { return anonymous(wire) == form }) {
			missing++
		}
	}
	return missing
}

// Remove deletes this process's rules.
func (k *Keeper) Remove() error {
	listed, err := k.Kernel.GetRules()
	if err != nil {
		return fmt.Errorf("list the audit rules: %w", err)
	}
	return k.delete(slices.DeleteFunc(listed, func(wire []byte) bool {
		pid, marked := owner(wire)
		return !marked || pid != k.PID
	}))
}
