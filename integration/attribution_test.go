package integration

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestAnOldLogNamesParentsAndNothingOfThisMachine(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]int{"": 1, "enrich = false": 0} {
		n := harness.NewNode(t, harness.Roomy, harness.AuditdLog, keys)
		n.Put("audit.log", readFile(t, filepath.Join(harness.Root(), "testdata/auditd/events/parent-container.log")))
		n.Once(0)
		got := n.Spool("dump")
		if strings.Count(got, `"parent":{"pid":401,"comm":"daemon","exe":"/usr/bin/daemon"}`) != want ||
			strings.Count(got, `"parent"`) != want || strings.Contains(got, `"unit"`) || strings.Contains(got, `"container"`) {
			t.Errorf("with %q:\n%s", keys, got)
		}
	}
}

func TestDumpSelectsByNamespaceAndPod(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "[[destination]]\nname = 'all'\ntype = 'http'\nurl = 'http://"+harness.FreeAddress(t)+"'")
	const event = `{"kind":"Event","verb":"get","user":{"username":"ana"},"objectRef":{"namespace":%q,"resource":"pods","name":"web"}}` + "\n"
	n.Put("audit.log", fmt.Sprintf(event+event, "shop", "bank"))
	n.Start()
	harness.Await(t, "START and both events", func() bool { return n.Status().LastSeq == 3 })
	if got := n.Spool("dump", "--namespace", "shop"); strings.Count(got, "\n") != 1 || !strings.Contains(got, "shop/pods/web") {
		t.Errorf("--namespace gave\n%s", got)
	}
	if got := n.Spool("dump", "--pod", "web"); got != "" {
		t.Errorf("--pod gave\n%s", got)
	}
}

// BenchmarkEnrichment compares the CPU time that spooling kernel events takes with and without it.
func BenchmarkEnrichment(b *testing.B) {
	const count = 100_000
	for name, load := range map[string]func(*testing.B, string, int) *os.ProcessState{"log": spoolOldLog, "live": spoolLiveEvents} {
		b.Run(name, func(b *testing.B) {
			var cpu [2]time.Duration
			for b.Loop() {
				for i, keys := range []string{"enrich = false", "enrich = true"} {
					state := load(b, keys, count)
					cpu[i] += state.UserTime() + state.SystemTime()
				}
			}
			b.ReportMetric(float64(cpu[0].Microseconds())/float64(b.N*count), "µs/event-without")
			b.ReportMetric(float64(cpu[1].Microseconds())/float64(b.N*count), "µs/event-with")
			b.ReportMetric(100*(1-cpu[0].Seconds()/cpu[1].Seconds()), "%-of-rate")
		})
	}
}

func spoolOldLog(b *testing.B, keys string, count int) *os.ProcessState {
	n := harness.NewNode(b, harness.Roomy, harness.AuditdLog, keys).Fast()
	var text []byte
	for i := range count {
		text = events.Auditd(text, i)
	}
	n.Append("audit.log", text)
	run := n.Command("run", "--once", "--config", n.Path("auditfwd.toml"))
	harness.Must(b, run.Run())
	return run.ProcessState
}

// spoolLiveEvents plays auditd to a plugin, at up to 50,000 events a second. Half are of eight real
// processes, and each of the others is of a new child of theirs that has gone.
func spoolLiveEvents(b *testing.B, keys string, count int) *os.ProcessState {
	var live []int
	for range 8 {
		sleep := exec.Command("sleep", "600")
		harness.Must(b, sleep.Start())
		defer func() { _, _ = sleep.Process.Kill(), sleep.Wait() }()
		live = append(live, sleep.Process.Pid)
	}
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	harness.Must(b, err)
	ours, theirs := os.NewFile(uintptr(pair[0]), "ours"), os.NewFile(uintptr(pair[1]), "theirs")
	defer theirs.Close()
	n := harness.NewNode(b, harness.Roomy, "[[source]]\ntype = 'auditd-plugin'", keys).Fast()
	run := n.Command("run", "--config", n.Path("auditfwd.toml"))
	run.Stdin = theirs
	harness.Must(b, run.Start())
	time.Sleep(time.Second)
	var text []byte
	for i := range count {
		sample, now := events.Auditd(nil, i), time.Now().UnixMilli()
		pid, ppid := live[i/2%len(live)], os.Getpid()
		if i%2 == 0 {
			pid, ppid = 3_000_000+i, pid
		}
		stamp := sample[bytes.IndexByte(sample, '('):bytes.IndexByte(sample, ')')]
		pids := sample[bytes.Index(sample, []byte("ppid=")):bytes.Index(sample, []byte(" auid="))]
		sample = bytes.Replace(sample, pids, fmt.Appendf(nil, "ppid=%d pid=%d", ppid, pid), 1)
		if text = append(text, bytes.ReplaceAll(sample, stamp, fmt.Appendf(nil, "(%d.%03d:%d", now/4*4/1000, now/4*4%1000, i))...); i%500 == 499 {
			_, err := ours.Write(text)
			harness.Must(b, err)
			text = text[:0]
			time.Sleep(10 * time.Millisecond)
		}
	}
	harness.Must(b, ours.Close())
	harness.Must(b, run.Wait())
	if all := n.Spool("dump"); strings.Count(all, "\n") != count || keys == "enrich = true" && strings.Count(all, `"comm":"sleep"`) < count/3 {
		b.Fatalf("%d entries, of which %d name a real parent", strings.Count(all, "\n"), strings.Count(all, `"comm":"sleep"`))
	}
	return run.ProcessState
}
