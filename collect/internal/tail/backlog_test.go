package tail

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

// awaitHeld waits until a blocked tailer holds a file open, as it does once it has seen it.
func (r *rig) awaitHeld(name string) {
	r.t.Helper()
	want, err := os.Stat(r.beside(name))
	r.must(err)
	r.await(name+" held", func() bool {
		fds, _ := os.ReadDir("/proc/self/fd")
		for _, fd := range fds {
			if info, _ := os.Stat("/proc/self/fd/" + fd.Name()); os.SameFile(info, want) {
				return true
			}
		}
		return false
	})
	time.Sleep(2 * r.poll) // a scan has it open too, for a moment
}

func TestUrgentBeforeRotationTakesALine(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		keep   int
		newest func(n int) string
	}{
		"auditd":       {1, func(int) string { return "audit.log" }},
		"API server":   {2, func(int) string { return "audit.log" }},
		"copytruncate": {1, func(int) string { return "audit.log.1" }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.batch = 10
			blocked, release := r.fillSpool()
			r.append(lines(1, 2000))
			r.start()
			blocked()
			for n := 1; n <= 6; n++ {
				rotations[name](r, n)
				r.append(lines(n*30+1971, n*30+2000))
				_ = os.Remove(r.beside(dated(n - c.keep)))
				_ = os.Remove(r.beside(fmt.Sprint("audit.log.", c.keep+1)))
				r.awaitHeld(c.newest(n))
				r.await("urgency if an unread file is deleted, and only then", func() bool { return r.wasUrgent == (n > c.keep) && r.urgent == r.wasUrgent })
			}
			release()
			r.want(lines(1, 2180))
			r.await("calm", func() bool { return !r.urgent })
		})
	}
}

func TestNotUrgentWhileWaitingCostsNothing(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(r *rig, n int){
		"a burst":                       func(*rig, int) {},
		"rotation that keeps its files": rotations["API server"],
		"rotation that compresses":      rotations["API server compressed"],
		"copies that are kept":          rotations["copytruncate"],
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.batch, r.src.StartAt = 10, config.StartAtOldest
			blocked, release := r.fillSpool()
			r.appendTo("audit.log-20250101", lines(1, 2000))
			r.appendTo("audit.log-20250102", lines(2001, 2030))
			for _, old := range []string{"audit.log-20250101", "audit.log-20250102"} {
				r.must(os.Chtimes(r.beside(old), time.Time{}, time.Now().Add(-time.Hour)))
			}
			r.append(lines(2031, 2060))
			r.start()
			blocked()
			const rounds = 20
			for n := 1; n <= rounds; n++ {
				meanwhile(r, n)
				r.append(lines(n*30+2031, n*30+2060))
				time.Sleep(r.poll)
			}
			release()
			r.want(lines(1, rounds*30+2060))
			r.await("no urgency", func() bool { return !r.wasUrgent })
		})
	}
}

// withBackups makes a log of so many backups, a minute apart, each of one line.
func withBackups(t testing.TB, count int) *rig {
	r := newRig(t)
	r.src.StartAt = config.StartAtOldest
	for n := 1; n <= count; n++ {
		r.appendTo(dated(n), lines(n, n))
		r.must(os.Chtimes(r.beside(dated(n)), time.Time{}, time.Unix(1e9+int64(n)*60, 0)))
	}
	r.append(lines(count+1, count+1))
	return r
}

func TestHundredsOfBackupsAreNeitherRepeatedNorHideANewOne(t *testing.T) {
	const count = 300
	for name, meanwhile := range map[string]func(*rig){
		"nothing": func(*rig) {},
		"the oldest are deleted": func(r *rig) {
			for n := 1; n <= 50; n++ {
				r.remove(dated(n))
			}
		},
		"one in the middle is deleted": func(r *rig) { r.remove(dated(count / 2)) },
		"all get new times": func(r *rig) {
			for n := 1; n <= count; n++ {
				r.must(os.Chtimes(r.beside(dated(n)), time.Time{}, time.Now().Add(-time.Hour)))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := withBackups(t, count)
			r.once()
			meanwhile(r)
			r.rename(dated(count + 1))
			const steppedBack = "audit-1970-01-01T00-00-10.000.log"
			r.appendTo(steppedBack, lines(count+2, count+2))
			r.must(os.Chtimes(r.beside(steppedBack), time.Time{}, time.Unix(10, 0)))
			r.append(lines(count+3, count+3))
			r.once()
			r.rename(dated(count + 2))
			r.append(lines(count+4, count+4))
			r.once()
			r.want(lines(1, count+4))
		})
	}
}

func TestACrashAmongHundredsOfBackupsRepeatsNothing(t *testing.T) {
	r := withBackups(t, 400)
	r.batch = 10
	commits := 0
	r.beforeCommit = func() error {
		if commits++; commits%9 == 0 {
			return os.ErrClosed
		}
		return nil
	}
	for range 6 {
		r.once()
	}
	r.want(lines(1, 401))
}

func BenchmarkBackups(b *testing.B) {
	for _, count := range []int{100, 1000, 10000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			r := withBackups(b, count)
			for b.Loop() {
				r.position, r.lines = nil, nil
				r.once()
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*count), "µs/backup")
			b.ReportMetric(float64(len(r.position)), "B/position")
		})
	}
}
