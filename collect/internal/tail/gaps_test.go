package tail

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/known"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// tick lets the file system's clock move on.
func tick() { time.Sleep(20 * time.Millisecond) }

// stoppedThroughRotations reads lines 1 to 30, and then writes a file of 30 more after each rotation.
func stoppedThroughRotations(t *testing.T, rotate func(*rig, int), count int) *rig {
	r := newRig(t)
	r.append(lines(1, 30))
	r.once()
	for n := 1; n <= count; n++ {
		tick()
		rotate(r, n)
		r.append(lines(n*30+1, n*30+30))
	}
	tick()
	return r
}

func (r *rig) move(from, to string) { r.must(os.Rename(r.beside(from), r.beside(to))) }

func TestAGapThatNamesOrTimesShowIsReportedOnce(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		rotation, from, to, note string
		missing                  int
	}{
		"a middle number":        {"auditd", "audit.log.2", "", "number 2", 1},
		"the lowest number":      {"auditd", "audit.log.1", "", "number 1", 2},
		"a compressed number":    {"logrotate compress", "audit.log.2.gz", "", "number 2", 1},
		"a copy":                 {"copytruncate", "audit.log.1", "", "number 1", 2},
		"a number renamed":       {"auditd", "audit.log.1", "audit.log.old", "audit.log.old", 2},
		"a date renamed":         {"API server", dated(3), "audit.log.saved", "audit.log.saved", 2},
		"a compressed date kept": {"API server compressed", dated(2) + ".gz", "audit.log.keep.gz", "audit.log.keep.gz", 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := stoppedThroughRotations(t, rotations[c.rotation], 3)
			if c.to == "" {
				r.remove(c.from)
			} else {
				r.move(c.from, c.to)
			}
			r.once()
			r.once()
			r.want(lines(1, c.missing*30)+lines(c.missing*30+31, 120), entry.FileGone)
			if !strings.Contains(r.losses[0].Note, c.note) {
				t.Errorf("the notice says %q", r.losses[0].Note)
			}
		})
	}
}

func TestALiveFileMadeLongAfterTheAPIServersLastRotationShowsAGap(t *testing.T) {
	t.Parallel()
	var name string
	r := stoppedThroughRotations(t, func(r *rig, n int) {
		if n == 2 {
			time.Sleep(known.Settle + 100*time.Millisecond)
		}
		name = time.Now().UTC().Format("audit-2006-01-02T15-04-05.000.log")
		r.rename(name)
	}, 2)
	if find.BirthTime(r.path).IsZero() {
		t.Skip("the file system keeps no birth times")
	}
	r.remove(name)
	r.once()
	r.want(lines(1, 30)+lines(61, 90), entry.FileGone)
}

func TestACompressedBackupsFirstEventShowsAGapBeforeIt(t *testing.T) {
	t.Parallel()
	for _, deleted := range []bool{false, true} {
		t.Run(fmt.Sprint("deleted ", deleted), func(t *testing.T) {
			t.Parallel()
			r, want := newRig(t), lines(1, 30)
			r.append(want)
			r.once()
			for n, start := 0, time.Now().UTC(); n < 3; n++ {
				tick()
				rotated := start.Add(time.Duration(n) * 5 * time.Second)
				name := rotated.Format("audit-2006-01-02T15-04-05.000.log")
				r.rename(name)
				r.compress(name)
				if n == 1 && deleted {
					r.remove(name + ".gz")
				}
				event := fmt.Sprintf("{\"stageTimestamp\":%q}\n", rotated.Format(time.RFC3339Nano))
				if r.append(event); n > 0 || !deleted {
					want += event
				}
			}
			if r.once(); deleted {
				r.want(want, entry.FileGone)
			} else {
				r.want(want)
			}
		})
	}
}

func TestWhatOnlyLooksLikeAGapIsNotReported(t *testing.T) {
	t.Parallel()
	for name, between := range map[string]func(*rig){
		"a copy of a backup": func(r *rig) { r.appendTo("audit.log.bak", r.read("audit.log.1")) },
		"notes":              func(r *rig) { r.appendTo("audit.log.txt", "what happened on Tuesday\n") },
		"another log":        func(r *rig) { r.appendTo("audit-oauth.log", lines(901, 930)) },
		"another log's backup": func(r *rig) {
			r.appendTo("oauth.log", lines(901, 930))
			tick()
			r.move("oauth.log", "oauth.log.1")
			r.appendTo("oauth.log", "")
		},
		"an empty backup": func(r *rig) { r.shift(); r.appendTo("audit.log.1", "") },
		"an older gap":    func(r *rig) { r.appendTo("audit.log.9", "") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := stoppedThroughRotations(t, func(r *rig, _ int) { r.rename("audit.log.1"); between(r); tick() }, 1)
			r.once()
			r.want(lines(1, 60))
		})
	}
}

func TestAGapWhileNumbersAreShiftedIsNoGap(t *testing.T) {
	t.Parallel()
	r := stoppedThroughRotations(t, rotations["auditd"], 2)
	r.move("audit.log.2", "audit.log.3")
	r.appendTo("audit.log.3", lines(0, 0))
	r.batch = 1
	shifted := false
	r.beforeCommit = func() error {
		if !shifted {
			shifted = true
			r.move("audit.log.1", "audit.log.2")
			r.rename("audit.log.1")
		}
		return nil
	}
	r.once()
	r.want(lines(1, 30) + lines(0, 0) + lines(31, 90))
}

func TestNoNoticeWhereNoLineWasLost(t *testing.T) {
	t.Parallel()
	truncateTwice := func(r *rig) {
		for range 2 {
			r.must(os.WriteFile(r.path, nil, 0o644))
			time.Sleep(3 * r.poll)
		}
	}
	for name, disturb := range map[string]func(*rig, int){
		"the new file is truncated": func(r *rig, n int) { r.rename(dated(n)); truncateTwice(r) },
		"an empty file is rotated": func(r *rig, n int) {
			r.rename(dated(2 * n))
			truncateTwice(r)
			r.rename(dated(2*n + 1))
		},
		"a number is chosen by hand": func(r *rig, n int) { r.rename(fmt.Sprint("audit.log.", 5*n)) },
		"the file is moved away and back": func(r *rig, _ int) {
			r.rename("aside")
			r.move("aside", "audit.log")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.src.CommitInterval = 10 * time.Millisecond
			r.append(lines(1, 30))
			stop := r.start()
			for n := 1; n <= 3; n++ {
				r.awaitLines(n * 30)
				disturb(r, n)
				r.append(lines(n*30+1, n*30+30))
			}
			r.awaitLines(120)
			stop()
			r.want(lines(1, 120))
		})
	}
}

func TestFilesThatComeAndGoBetweenTwoLooksAreReported(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	stalled, resume := make(chan struct{}), make(chan struct{})
	r.parser = func() Parser { return stallingParser{at: "stall", stalled: stalled, resume: resume} }
	r.append(lines(1, 30))
	r.start()
	r.awaitLines(30)
	r.append("stall\n")
	<-stalled
	for n := 1; n <= 3; n++ {
		r.rename("audit.log.1")
		r.append(lines(n*30+1, n*30+30))
	}
	close(resume)
	r.want(lines(1, 30)+"stall\n"+lines(61, 120), entry.FileGone)
}

// stallingParser stops the tailer's goroutine at one line, as a starved process is stopped.
type stallingParser struct {
	eachLine
	at              string
	stalled, resume chan struct{}
}

func (p stallingParser) Plain(text []byte, now time.Time, emit func(*entry.Entry)) bool {
	if string(text) == p.at {
		close(p.stalled)
		<-p.resume
	}
	return p.eachLine.Plain(text, now, emit)
}

func TestADirectoryThatComesAndGoesBetweenTwoLooksIsReportedOnlyIfItHadText(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		r, files := newPatternRig(t, "*/*/0.log"), &simulatedFiles{t: t}
		stalled, resume := make(chan struct{}), make(chan struct{})
		r.system.newNotifier, r.poll = files.newNotifier, time.Second
		r.parser = func() Parser { return stallingParser{at: "stall", stalled: stalled, resume: resume} }
		r.mkdir("first/a")
		r.appendTo("first/a/0.log", "stall\n")
		stop := r.start()
		<-stalled
		for pod, text := range map[string]string{"no file": "", "empty file": "", "deleted": lines(901, 902), "renamed": lines(1, 2)} {
			log := r.beside(pod + "/a/0.log")
			files.mkdir(filepath.Dir(log))
			if pod != "no file" {
				r.must(os.WriteFile(log, []byte(text), 0o600))
			}
			files.deliver()
			synctest.Wait()
			if pod == "renamed" {
				files.rename(r.beside(pod), r.beside("published"))
				continue
			}
			for path := log; path != filepath.Dir(r.path); path = filepath.Dir(path) {
				if _, err := os.Stat(path); err == nil {
					files.remove(path)
				}
			}
		}
		files.mkdir(r.beside("never watched"))
		files.remove(r.beside("never watched"))
		files.deliver()
		synctest.Wait()
		close(resume)
		time.Sleep(time.Minute)
		stop()
		r.want("stall\n"+lines(1, 2), entry.FileGone)
		if !strings.Contains(r.losses[0].Note, "deleted/a/0.log") || !strings.Contains(r.log.String(), "never watched") {
			t.Errorf("the notice says %q, and the log %s", r.losses[0].Note, &r.log)
		}
	})
}
