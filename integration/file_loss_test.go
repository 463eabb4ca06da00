package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// writeTo adds the next events to a file, and makes its directory.
func writeTo(t *testing.T, n *harness.Node, name string, count int) {
	t.Helper()
	harness.Must(t, os.MkdirAll(filepath.Dir(n.Path(name)), 0o700))
	n.Append(name, events.Short.Range(n.Written+1, n.Written+count))
	n.Written += count
}

// wantEachOnce requires every event once, in any order, and no notice.
func wantEachOnce(t *testing.T, n *harness.Node, got []oracle.Entry) {
	t.Helper()
	spooled := slices.Sorted(slices.Values(numbers(oracle.Events(got))))
	if losses := oracle.Losses(got); len(spooled) != n.Written || len(slices.Compact(spooled)) != n.Written || len(losses) > 0 {
		t.Errorf("%d entries for %d events, with the notices %+v", len(spooled), n.Written, losses)
	}
}

// wantReadOrReported requires that the event of each file arrived, or that a notice names the file.
func wantReadOrReported(t *testing.T, got []oracle.Entry, files map[string]int) {
	t.Helper()
	for name, number := range files {
		if !slices.ContainsFunc(got, func(e oracle.Entry) bool {
			return e.Own() && strings.Contains(e.Raw, "file_gone") && strings.Contains(e.Raw, name) || !e.Own() && e.Number() == number
		}) {
			t.Errorf("%s was neither read nor reported", name)
		}
	}
}

// heldFiles returns what the daemon's descriptors lead to in the node's directory logs.
func heldFiles(n *harness.Node) (targets []string) {
	links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", n.Process().Pid))
	for _, link := range links {
		if target, _ := os.Readlink(link); strings.HasPrefix(target, n.Path("logs")+"/") {
			targets = append(targets, target)
		}
	}
	return targets
}

// withDescriptorLimit makes the node's processes start with nofile at limit.
func withDescriptorLimit(t *testing.T, n *harness.Node, limit int) {
	t.Helper()
	n.Binary = n.Put("limited", fmt.Sprintf("#!/bin/sh\nulimit -n %d\nexec %q \"$@\"\n", limit, n.Binary))
	harness.Must(t, os.Chmod(n.Binary, 0o700))
}

// waitingNode returns a started node whose spool is full, with unread events in logs/first.log.
func waitingNode(t *testing.T, descriptors int) (*harness.Node, *harness.Receiver) {
	t.Helper()
	r := harness.NewReceiver(t, nil)
	r.Answer(503)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "max_entries = 20\nwhen_full = 'wait'", logAt("logs/*.log"), r.Destination("siem"))
	writeTo(t, n, "logs/first.log", 100)
	withDescriptorLimit(t, n, descriptors)
	n.Start()
	harness.Await(t, "a full spool", func() bool { return n.Status().Full })
	return n, r
}

func TestWhatIsAddedToARotatedFileIsRead(t *testing.T) {
	t.Parallel()
	for _, rotated := range []string{"audit.log.1", "audit-2026-01-02T03-04-05.000.log", "saved.txt"} {
		t.Run(rotated, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
			n.Write(20)
			n.Start().AwaitSpooled()
			moveFile(t, n, "audit.log", rotated)
			n.Write(20)
			n.AwaitSpooled()
			time.Sleep(4 * time.Second)
			writeTo(t, n, rotated, 5)
			n.AwaitSpooled()
			n.Stop()
			writeTo(t, n, rotated, 5)
			n.Once(0)
			wantEachOnce(t, n, n.Dump())
		})
	}
}

func TestALiveLogThatIsNamedLikeAnothersBackupIsFollowed(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, logAt("logs/*.log"))
	for range 3 {
		writeTo(t, n, "logs/api.log", 20)
		writeTo(t, n, "logs/api.1.log", 20)
		n.Once(0)
	}
	wantEachOnce(t, n, n.Dump())
}

func TestEachNewMatchIsReadWhileOthersKeepComing(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, logAt("pods/*/0.log")).Fast()
	for i := range 500 {
		writeTo(t, n, fmt.Sprintf("pods/idle-%d/0.log", i), 1)
	}
	n.Start().AwaitSpooled()
	const count, alive = 400, 250
	for i := range count {
		writeTo(t, n, fmt.Sprintf("pods/job-%d/0.log", i), 1)
		harness.Must(t, os.RemoveAll(n.Path(fmt.Sprint("pods/job-", i-alive))))
		time.Sleep(20 * time.Millisecond)
	}
	n.AwaitSpooled()
	n.Stop()
	wantEachOnce(t, n, n.Dump())
}

func TestAMatchDeletedWhileTheSpoolIsFullIsReportedAfterARestart(t *testing.T) {
	t.Parallel()
	n, r := waitingNode(t, 1024)
	writeTo(t, n, "logs/late.log", 1)
	harness.Await(t, "the match opened", func() bool { return slices.Contains(heldFiles(n), n.Path("logs/late.log")) })
	harness.Must(t, os.Remove(n.Path("logs/late.log")))
	n.Stop()
	r.Answer(200)
	n.Once(0)
	wantReadOrReported(t, r.Entries(), map[string]int{"late.log": 101})
	if got := numbers(oracle.Events(r.Entries())); len(slices.Compact(slices.Sorted(slices.Values(got)))) != 100 || n.Status().LastSeq != 101 {
		t.Errorf("the spool took %d entries, and these arrived: %v", n.Status().LastSeq, got)
	}
}

func TestShortLivedMatchesAreReadOrReported(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, logAt("logs/*.log"))
	writeTo(t, n, "logs/first.log", 1)
	n.Start().AwaitSpooled()
	files := map[string]int{}
	for i := range 60 {
		name := fmt.Sprintf("logs/job-%d.log", i)
		writeTo(t, n, name, 1)
		files[name] = n.Written
		time.Sleep([]time.Duration{0, 20, 100}[i%3] * time.Millisecond)
		harness.Must(t, os.Remove(n.Path(name)))
	}
	writeTo(t, n, "logs/last.log", 1)
	harness.Await(t, "the last event", func() bool { return slices.Contains(numbers(oracle.Events(n.Dump())), n.Written) })
	n.Stop()
	wantReadOrReported(t, n.Dump(), files)
}

func TestMoreMatchesThanDescriptorsAreAllRead(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, logAt("logs/*.log"))
	withDescriptorLimit(t, n, 256)
	for round := range 2 {
		for i := range 300 {
			writeTo(t, n, fmt.Sprintf("logs/job-%d.log", i), 1)
		}
		if round == 0 {
			n.Start()
		}
		n.AwaitSpooled()
	}
	if held := len(heldFiles(n)); held > 256/4 {
		t.Errorf("%d files are open", held)
	}
	n.Stop()
	wantEachOnce(t, n, n.Dump())
}

func TestMatchesDeletedWhileTheSpoolIsFullAreHeldWithinABoundOrReported(t *testing.T) {
	t.Parallel()
	n, r := waitingNode(t, 256)
	files := map[string]int{}
	for i := range 100 {
		name := fmt.Sprintf("logs/job-%d.log", i)
		writeTo(t, n, name, 1)
		files[name] = n.Written
	}
	harness.Await(t, "matches opened", func() bool { return len(heldFiles(n)) > 20 })
	for name := range files {
		harness.Must(t, os.Remove(n.Path(name)))
	}
	if held := len(heldFiles(n)); held > 256/4 {
		t.Errorf("%d files are open", held)
	}
	r.Answer(200)
	n.AwaitCursor("siem")
	n.Stop()
	wantReadOrReported(t, r.Entries(), files)
}

func TestFreeingWhatWasReadRepeatsNothingAndIsNoLoss(t *testing.T) {
	t.Parallel()
	for name, kept := range map[string]int{"all of it": 0, "all but half a line": 100, "all but some lines": 5000} {
		for _, running := range []bool{true, false} {
			t.Run(fmt.Sprint(name, ", running ", running), func(t *testing.T) {
				t.Parallel()
				n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
				n.Write(100)
				n.Start().AwaitSpooled()
				if !running {
					n.Stop()
				}
				file, err := os.OpenFile(n.Path("audit.log"), os.O_WRONLY, 0)
				harness.Must(t, err)
				defer file.Close()
				size := int64(len(n.Read("audit.log")) - kept)
				harness.Must(t, unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, size))
				n.Write(10)
				if running {
					n.AwaitSpooled()
					n.Stop()
				}
				n.Once(0)
				wantEachOnce(t, n, n.Dump())
			})
		}
	}
}
