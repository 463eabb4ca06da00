package lineage

// counter is the state of the kernel's pid allocator, which counts upwards and skips pids in use.
// While the last pid keeps step with the number of forks, it has neither come round nor been set,
// and the only pids handed out are those that it passed. It is zero if it cannot be read.
type counter struct {
	// before and after are the last pid, on either side of the reading of forks.
	before, after int32
	forks         int64
}

// follows reports whether the forks since an earlier reading explain where the counter is.
func (c counter) follows(earlier counter, exists func(pid int32) bool) bool {
	const (
		underWay    = 1 // A fork takes its pid before it is counted.
		mostChecked = 4096
	)
	forks := c.forks - earlier.forks
	if c.forks == 0 || earlier.forks == 0 || c.after < c.before || c.before < earlier.after || forks > int64(c.after-earlier.before)+underWay {
		return false
	}
	// A leap ahead could hide a step back. A fork that a signal interrupts wastes a pid.
	unexplained := int64(c.before-earlier.after) - forks - underWay - (1 + forks/8)
	for pid := c.before; unexplained > 0 && pid > max(earlier.after, c.before-mostChecked); pid-- {
		if exists(pid) {
			unexplained--
		}
	}
	return unexplained <= 0
}
