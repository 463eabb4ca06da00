package lineage

import "time"

const (
	// longestWait is how long one read is waited for.
	longestWait = 250 * time.Millisecond
	// Waits longer than promptWait may take a fifth of the time, and mostDebt at once.
	promptWait = 50 * time.Millisecond
	mostDebt   = 2 * time.Second
	// mostHung is how many reads may be left behind. While so many hang, no more are tried.
	mostHung = 8
)

// task names a read, so that one that hangs is not tried again. A process's is its pid.
type task int32

const (
	counterTask task = -1 - iota
	namesTask
)

// patience bounds what reads of /proc, which can hang on another process's locks, cost their caller.
type patience struct {
	// hung has a channel for each read that was left behind, which is closed when it ends.
	hung map[task]chan struct{}
	// repaid is when the time spent on slow reads will have been made up for.
	repaid time.Time
}

// await returns what read does, unless that takes too long or is likely to.
func await[T any](p *patience, t task, read func() T) (_ T, ok bool) {
	var none, result T
	for other, done := range p.hung {
		select {
		case <-done:
			delete(p.hung, other)
		default:
		}
	}
	const share = 5
	began := time.Now()
	// One reading of the counter serves every event that waits, so slow ones cannot add up.
	if p.hung[t] != nil || t != counterTask && (len(p.hung) >= mostHung || p.repaid.Sub(began) >= share*mostDebt) {
		return none, false
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		result = read()
	}()
	timeout := time.NewTimer(longestWait)
	defer timeout.Stop()
	select {
	case <-done:
		ok = true
	case <-timeout.C:
	}
	if waited := min(time.Since(began), longestWait); waited > promptWait && t != counterTask {
		if p.repaid.Before(began) {
			p.repaid = began
		}
		p.repaid = p.repaid.Add(share * waited)
	}
	if ok {
		return result, true
	}
	if p.hung == nil {
		p.hung = map[task]chan struct{}{}
	}
	p.hung[t] = done
	return none, false
}
