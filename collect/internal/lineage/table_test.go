package lineage

import (
	goruntime "runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

func TestAProcessIsNamedOnlyOnGoodEvidence(t *testing.T) {
	var nowhere place
	// inWeb and onHost are shells, and shim is inWeb's parent.
	for name, story := range map[string]func(k *kernel, shim, inWeb, onHost int32){
		"still running": func(k *kernel, _, inWeb, _ int32) {
			if k.exec(k.fork(inWeb), "cat"); k.want("sh", web).Container.Inherited {
				k.t.Error("inherited")
			}
		},
		"gone": func(k *kernel, _, inWeb, _ int32) {
			if k.run(inWeb, "rm"); !k.want("sh", web).Container.Inherited {
				k.t.Error("not inherited")
			}
		},
		"gone with its parent, and read an hour late": func(k *kernel, _, inWeb, _ int32) {
			shell := k.exec(k.fork(inWeb), "dash")
			k.run(shell, "rm")
			k.exit(shell)
			k.now += 3_600_000
			k.want("dash", web)
		},
		"seen once, just before it and its parent ended": func(k *kernel, _, inWeb, _ int32) {
			shell := k.exec(k.fork(inWeb), "dash")
			child := k.exec(k.fork(shell), "rm")
			k.now += 20
			k.exit(shell)
			k.table.sight(child)
			k.exit(child)
			k.want("dash", web)
		},
		"its pid is another's by now": func(k *kernel, _, inWeb, onHost int32) {
			k.last = k.run(onHost, "rm") - 1
			k.fork(inWeb)
			k.want("bash", cron)
		},
		"its parent's pid is another's by now": func(k *kernel, _, inWeb, onHost int32) {
			k.run(onHost, "rm")
			k.exit(onHost)
			k.last, k.now = onHost-1, k.now+20
			k.fork(inWeb)
			k.want("", nowhere)
		},
		"its parent's pid was another's before": func(k *kernel, _, inWeb, onHost int32) {
			shell := k.exec(k.fork(inWeb), "dash")
			k.run(shell, "rm")
			k.want("dash", web)
			k.exit(shell)
			k.last, k.now = shell-1, k.now+20
			subshell := k.fork(onHost)
			k.run(subshell, "rm")
			k.exit(subshell)
			k.want("", nowhere)
		},
		"its parent's pid was reused, and the counter set ahead to hide it": func(k *kernel, _, inWeb, onHost int32) {
			shell := k.exec(k.fork(inWeb), "dash")
			k.exit(shell)
			k.last = shell - 1
			subshell := k.fork(onHost)
			k.run(subshell, "rm")
			k.exit(subshell)
			k.last += 10
			k.want("", nowhere)
		},
		"the counter skipped pids in use": func(k *kernel, _, inWeb, _ int32) {
			for pid := range int32(50) {
				k.processes[k.last+1+pid] = &process{}
			}
			k.run(inWeb, "true")
			shell := k.exec(k.fork(inWeb), "dash")
			k.run(shell, "rm")
			k.exit(shell)
			k.want("dash", web)
		},
		"the counter came round to its parent's pid": func(k *kernel, _, inWeb, onHost int32) {
			k.last, k.now = inWeb-1, k.now+20
			k.table.sight(inWeb)
			k.now += 20
			k.table.sight(inWeb)
			k.exit(inWeb)
			subshell := k.fork(onHost)
			k.run(subshell, "rm")
			k.exit(subshell)
			k.want("", nowhere)
		},
		"a first command that was not seen": func(k *kernel, shim, _, _ int32) {
			k.run(k.start(shim, "runc", runtime), "rm")
			k.want("runc", nowhere)
		},
		"a first command seen as the runtime's, and adopted since": func(k *kernel, shim, _, _ int32) {
			runc := k.start(shim, "runc", runtime)
			first := k.start(runc, "runc:[2:INIT]", db)
			k.table.sight(first)
			k.exit(runc)
			k.processes[first].ppid, k.now = shim, k.now+20
			k.exit(k.exec(first, "rm"))
			k.want("containerd-shim", db)
		},
		"a runtime that entered a container after its event": func(k *kernel, shim, _, _ int32) {
			k.processes[k.exec(k.fork(shim), "crun")].place = db
			k.want("containerd-shim", nowhere)
		},
		"a launcher that moved itself and became another program": func(k *kernel, _, _, onHost int32) {
			k.exit(k.exec(k.exec(k.fork(onHost), "systemd-run"), "rm"))
			k.want("bash", nowhere)
		},
		"adopted by init": func(k *kernel, _, _, _ int32) {
			k.run(1, "rm")
			k.want("systemd", nowhere)
		},
		"adopted by a pod's sandbox": func(k *kernel, shim, _, _ int32) {
			k.run(k.start(shim, "pause", db), "rm")
			k.want("pause", nowhere)
		},
		"in a login session of its own": func(k *kernel, _, _, onHost int32) {
			k.run(onHost, "login")
			k.waiting[0].Session = 7
			k.want("bash", nowhere)
		},
		"its parent moved before it was first seen": func(k *kernel, _, _, onHost int32) {
			shell := k.start(onHost, "dash", cron)
			k.run(shell, "rm")
			k.processes[shell].place = web
			k.want("dash", nowhere)
			k.now += 10
			k.run(shell, "rm")
			k.want("dash", web)
		},
		"it moved between two sightings": func(k *kernel, _, inWeb, _ int32) {
			k.act(inWeb)
			k.want("containerd-shim", web)
			k.now += 10
			k.act(inWeb)
			k.processes[inWeb].place = db
			k.want("containerd-shim", nowhere)
		},
		"its parent began another program since": func(k *kernel, _, inWeb, _ int32) {
			shell := k.exec(k.fork(inWeb), "dash")
			k.run(shell, "rm")
			k.processes[shell].comm = "nginx"
			k.want("dash", web)
		},
		"the clock was set back, so that a later process looks earlier": func(k *kernel, _, inWeb, onHost int32) {
			k.run(onHost, "rm")
			k.exit(onHost)
			k.last, k.now = onHost-1, k.now+1000
			k.fork(inWeb)
			k.now, k.boot = k.now+5000-2000, k.boot-2000
			k.want("", nowhere)
			k.now += 2010
			k.run(inWeb, "rm")
			k.want("sh", web)
		},
		"before a restart": func(k *kernel, _, inWeb, _ int32) {
			k.run(inWeb, "rm")
			k.restart(Local)
			k.want("", nowhere)
		},
		"another boot": func(k *kernel, _, inWeb, _ int32) {
			k.act(inWeb).Millis = k.boot - 1
			k.want("", nowhere)
		},
		"another node": func(k *kernel, _, inWeb, _ int32) {
			k.act(inWeb).Node = "here"
			k.want("containerd-shim", web)
			k.act(inWeb).Node = "there"
			k.want("", nowhere)
		},
		"a log that may be anyone's": func(k *kernel, _, inWeb, _ int32) {
			k.restart(Unproven)
			k.run(inWeb, "rm")
			k.want("", nowhere)
			k.act(inWeb).Comm = []byte("other")
			k.want("", nowhere)
			k.act(inWeb)
			k.want("containerd-shim", web)
		},
	} {
		t.Run(name, func(t *testing.T) {
			k := newKernel(t)
			shim := k.start(1, "containerd-shim", runtime)
			story(k, shim, k.start(shim, "sh", web), k.start(1, "bash", cron))
		})
	}
}

func TestAnOldLogNamesAParentWhileNothingSpeaksOfReuse(t *testing.T) {
	for name, change := range map[string]func(*kernel, *Event){
		"":                func(*kernel, *Event) {},
		"a long silence":  func(_ *kernel, e *Event) { e.Millis += longestSilence },
		"an earlier time": func(_ *kernel, e *Event) { e.Millis -= mostDisorder },
		"a lower pid":     func(_ *kernel, e *Event) { e.PID = 300 },
		"another session": func(_ *kernel, e *Event) { e.Session = 4 },
		"another node":    func(_ *kernel, e *Event) { e.Node = "there" },
		"another boot":    func(k *kernel, _ *Event) { k.stream.Forget() },
		"another file":    func(k *kernel, _ *Event) { k.stream = k.table.NewStream() },
	} {
		k := newKernel(t)
		k.stream.AppendDetail(nil, &Event{Millis: 1e9, PID: 401, PPID: 400, Session: 3, Comm: []byte(`a"`), Exe: []byte("/a")})
		child, want := Event{Millis: 1e9, PID: 402, PPID: 401, Session: 3}, ""
		if change(k, &child); name == "" {
			want = `,"parent":{"pid":401,"comm":"a\"","exe":"/a"}`
		}
		if got := string(k.stream.AppendDetail(nil, &child)); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestNoOrderOfForksExitsAndReusedPidsGivesAWrongPlace(t *testing.T) {
	named := 0
	rapid.Check(t, func(r *rapid.T) {
		k := newKernel(t)
		shim := k.start(1, "containerd-shim", runtime)
		live := []int32{k.start(shim, "sh", web), k.start(shim, "sh", db), k.start(1, "bash", cron)}
		const roots = 3
		var truth []place
		check := func() {
			for i, got := range k.read() {
				if got.Container.ID == "" && got.Unit == "" {
					continue
				}
				if named++; got.Container.ID != truth[i].id || got.Unit != truth[i].unit {
					r.Fatalf("got %+v in %+v", got, truth[i])
				}
			}
			truth = nil
		}
		for range 150 {
			at := rapid.IntRange(0, len(live)-1).Draw(r, "process")
			switch pid, step := live[at], rapid.IntRange(0, 12).Draw(r, "step"); {
			case step < 3:
				live = append(live, k.fork(pid))
			case step < 6:
				k.act(pid)
				truth = append(truth, k.processes[pid].place)
			case step < 10 && at >= roots:
				for _, p := range k.processes {
					if p.ppid == pid {
						p.ppid = 1
					}
				}
				k.exit(pid)
				live = append(live[:at], live[at+1:]...)
			case step == 10:
				// The counter comes round, which takes other forks and some time.
				k.last, k.forks, k.now = 100, k.forks+300, k.now+3*tick
			case step == 11:
				check()
			}
		}
		check()
	})
	if named < 1000 {
		t.Errorf("only %d events were named", named)
	}
}

func TestHungAndSlowReadsCostLittleTimeAndFewGoroutines(t *testing.T) {
	for _, delay := range []time.Duration{time.Hour, longestWait / 2} {
		synctest.Test(t, func(t *testing.T) {
			k := newKernel(t)
			shell := k.start(1, "bash", cron)
			for range 1000 {
				k.exec(k.fork(shell), "cat")
			}
			k.stall = func(int32) { time.Sleep(delay) }
			began, before := time.Now(), goruntime.NumGoroutine()
			for _, e := range k.waiting {
				k.stream.AppendDetail(nil, &e)
				time.Sleep(10 * time.Millisecond)
			}
			if waited, left := time.Since(began)-10*time.Second, goruntime.NumGoroutine()-before; waited > 6*time.Second || left > mostHung+2 {
				t.Errorf("with reads of %v, ten seconds of events waited %v and left %d goroutines", delay, waited, left)
			}
			time.Sleep(2 * time.Hour)
			synctest.Wait()
			k.stall, k.waiting = nil, nil
			k.run(shell, "rm")
			k.want("bash", cron)
		})
	}
}

// fill gives a table far more than it may hold, of every kind.
func (k *kernel) fill(exe string) {
	shell := k.start(1, "sh", web)
	for i := range 20_000 {
		pid := k.fork(shell)
		k.processes[pid].exe, k.processes[pid].place.id = strings.Clone(exe), strings.Repeat(string(rune(0x4e00+i)), 21)
		k.act(pid).Exe = []byte(exe)
		k.read()
		k.exit(pid)
	}
}

func TestTheTableForgetsWhatItHasNoRoomFor(t *testing.T) {
	k := newKernel(t)
	k.fill(strings.Repeat("x", 4000))
	h := k.table.host
	for _, held := range []int{len(k.table.actors.young) + len(k.table.actors.old), len(h.sightings.young) + len(h.sightings.old), len(h.namings.young) + len(h.namings.old)} {
		if held == 0 || held > 600 {
			t.Errorf("it holds %d of a kind", held)
		}
	}
}

func BenchmarkFullTable(b *testing.B) {
	heap := func() float64 {
		var stats goruntime.MemStats
		goruntime.GC()
		goruntime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / (1 << 20)
	}
	var most float64
	for b.Loop() {
		for _, size := range []int{8, 100, 4000} {
			before, k := heap(), newKernel(b)
			k.fill(strings.Repeat("x", size))
			most = max(most, heap()-before)
			goruntime.KeepAlive(k)
		}
	}
	b.ReportMetric(most, "MiB")
}
