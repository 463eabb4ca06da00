package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func shell(t *testing.T, n *harness.Node, script string) {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = n.Dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

// copiesNamed returns the copied_from of each START.
func copiesNamed(t *testing.T, entries []oracle.Entry) (from []string) {
	for _, e := range entries {
		var start struct {
			CopiedFrom string `json:"copied_from"`
		}
		if e.EventType == "START" {
			if harness.Must(t, json.Unmarshal([]byte(e.Raw), &start)); start.CopiedFrom != "" {
				from = append(from, start.CopiedFrom)
			}
		}
	}
	return from
}

func TestARestoredSpoolNeverGivesANewEventAnOldID(t *testing.T) {
	t.Parallel()
	for name, restore := range map[string]string{
		"moved back":           "rm -r spool; mv backup spool",
		"from an archive":      "rm -r spool; mkdir spool; tar -cC backup . | tar -xC spool",
		"of hard links":        "rm -r spool; mv linked spool",
		"over the files":       "rm spool/0*; cp -a backup/. spool",
		"over them, new times": "rm spool/0*; cp -r backup/. spool",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			r.Answer(http.StatusServiceUnavailable)
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, strings.Replace(r.Destination("siem"), "false", "true", 1))
			n.Write(5)
			n.Once(3)
			original := n.Status().SpoolID
			shell(t, n, "cp -a spool backup; cp -al spool linked; cp audit.log old.log")
			r.Answer(http.StatusOK)
			n.Write(5)
			n.Once(0)
			shell(t, n, restore+"; cp old.log audit.log")
			n.Write(5) // events 11 to 15, where the original had 6 to 10
			for range 2 {
				n.Once(0)
			}

			byID, numbers := map[string]string{}, map[int]bool{}
			for _, e := range r.Entries() {
				if before, seen := byID[e.ID]; seen && before != e.Raw {
					t.Errorf("%s is both %s and %s", e.ID, before, e.Raw)
				}
				byID[e.ID], numbers[e.Number()] = e.Raw, true
				if number := e.Number(); number > 0 && strings.HasPrefix(e.ID, original) != (number <= 10) {
					t.Errorf("event %d has the id %s", number, e.ID)
				}
			}
			if from := copiesNamed(t, r.Entries()); len(numbers) != 16 || !slices.Equal(from, []string{original}) || n.Status().SpoolID == original {
				t.Errorf("%d numbers, and copies of %q", len(numbers), from)
			}
		})
	}
}

func TestABackupOfARunThatIsWrittenOverItsOwnFilesIsACopy(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
	n.Write(1)
	n.Start().AwaitSpooled()
	original := n.Status().SpoolID
	shell(t, n, "cp -a spool backup; rm -f backup/control.sock")
	n.Write(1)
	n.AwaitSpooled()
	n.Kill()
	shell(t, n, "cp -a backup/. spool")
	n.Once(0)
	if n.Status().SpoolID == original {
		t.Error("it kept its id")
	}
}

func TestASpoolKeepsItsIDThroughKillsMovesAndNewPermissions(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
	n.Write(1)
	n.Start().AwaitSpooled()
	id := n.Status().SpoolID
	n.Kill()
	n.Start() // a run that commits nothing
	harness.Await(t, "the second start", func() bool { return strings.Count(n.Log(), "spool opened") == 2 })
	n.Kill()
	n.Once(0)
	shell(t, n, "mv spool elsewhere; chmod -R g+r elsewhere; ln -s elsewhere spool")
	n.Once(0)
	if now := n.Status().SpoolID; now != id {
		t.Errorf("%s became %s", id, now)
	}
}

func TestARunWithNoConfigurationLeavesTheDaemonsBacklog(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	n := harness.NewNode(t, harness.Quick, "[spool]\ndir = 'spool'\nmax_size = '5GiB'", harness.K8sLog, r.Destination("siem"))
	n.Write(50)
	n.Once(3)
	n.Run(0, "run", "--once", "--spool", "spool", "--k8s-log", n.Put("other.log", ""), "--to", "-")
	if s := n.Status(); s.FirstSeq != 1 || s.MaxSize != 5<<30 {
		t.Errorf("%+v", s)
	}
	r.Answer(http.StatusOK)
	n.Write(1)
	n.Once(0)
	n.WantOnce(r.Entries())
	if held := n.Status().Entries; held == 0 {
		t.Error("what standard output lacks was freed")
	}
	n.Spool("forget", "--destination", "stdout")
	n.Once(0)
	if held := n.Status().Entries; held != 0 {
		t.Errorf("%d entries are held for a name that was forgotten", held)
	}
}

func TestAnOrphanNeverDelaysIntake(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	spool := defaultCap + "max_entries = 10\nwhen_full = 'wait'"
	n := harness.NewNode(t, spool, harness.K8sLog, r.Destination("old"))
	n.Once(0)
	n.Configure(spool, harness.K8sLog, r.Destination("new"))
	n.Write(100)
	n.Once(0)
	n.WantOnce(r.Entries())
	wantNoText(t, n.Log(), "buffer overflow")
}

func TestARemovedSpoolAcknowledgesNothingAndEndsTheRun(t *testing.T) {
	t.Parallel()
	for _, removal := range []string{"rm -r spool", "rm spool/*", "mv spool old; mkdir spool"} {
		address := harness.FreeAddress(t)
		n := harness.NewNode(t, harness.Roomy, fmt.Sprintf("[[source]]\ntype = 'k8s-webhook'\nlisten = %q", address))
		accepts := func() bool {
			list := `{"kind":"EventList","items":[` + string(events.Short(nil, 1)) + `]}`
			reply, err := http.Post("http://"+address, "application/json", strings.NewReader(list))
			return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
		}
		var log bytes.Buffer
		run := n.Command("run", "--config", "auditfwd.toml")
		run.Stderr = &log
		harness.Must(t, run.Start())
		harness.Await(t, "a post accepted", accepts)
		harness.Await(t, "the control socket", func() bool { _, err := os.Stat(n.Path("spool/control.sock")); return err == nil })
		if shell(t, n, removal); accepts() {
			t.Fatalf("after %q, a post was acknowledged", removal)
		}
		if _ = run.Wait(); run.ProcessState.ExitCode() != 1 {
			t.Errorf("after %q: %v", removal, run.ProcessState)
		}
		wantText(t, log.String(), "was removed or replaced")
	}
}

func TestASuccessorWaitsForAProcessThatIsStopping(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(harness.Hang)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
	n.Write(1)
	n.Start()
	r.AwaitPosts(1)
	r.Answer(http.StatusOK)
	harness.Must(t, n.Process().Signal(syscall.SIGTERM))
	harness.Await(t, "the lock's mark", func() bool { return strings.Contains(n.Read("spool/lock"), "stopping") })
	n.Once(0)
	n.WantOnce(r.Entries())
	n.AwaitExit()
}

func TestAHugeEventThatIsOpenAtACommitEvictsNothing(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, "[spool]\ndir = 'spool'\nmax_size = '10MiB'", harness.AuditdLog).Fast()
	n.Format = events.Auditd
	n.Write(1000)
	const stamp, part, parts = "audit(1900000000.000:999999)", 3700, 560
	text := []byte("type=SYSCALL msg=" + stamp + ": arch=c000003e syscall=59 success=yes exit=0 pid=7 uid=0 gid=0\n")
	text = fmt.Appendf(text, "type=EXECVE msg=%s: argc=%d\n", stamp, parts)
	for i := range parts {
		text = fmt.Appendf(text, "type=EXECVE msg=%s: a%d=%X\n", stamp, i, events.Noise(i, part))
	}
	n.Append("audit.log", text)
	n.Written++
	defer watchSize(t, n, 10<<20)()
	n.Start().AwaitSpooled()
	n.Stop()
	if s := n.Status(); s.FirstSeq != 1 || s.Entries != 1001 {
		t.Errorf("it holds %d entries from %d, in %d bytes", s.Entries, s.FirstSeq, s.BytesOnDisk)
	}
}

func TestAnEntryKeepsTheLabelsInputAndRunOfItsCollection(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	for _, cluster := range []string{"eu", "us"} {
		n.Configure(harness.Roomy, fmt.Sprintf("[labels]\ncluster = %q\ntier = 'any'", cluster), harness.K8sLog, "name = 'api'", `labels = {tier = "a\"b"}`)
		n.Write(1)
		n.Once(0)
	}
	var runs []string
	for i, line := range slices.Collect(strings.Lines(n.Spool("dump"))) {
		var e struct {
			Labels, Input map[string]string
			RunID         string `json:"run_id"`
		}
		harness.Must(t, json.Unmarshal([]byte(line), &e))
		if !maps.Equal(e.Labels, map[string]string{"cluster": []string{"eu", "us"}[i], "tier": `a"b`}) ||
			!maps.Equal(e.Input, map[string]string{"name": "api", "path": n.Path("audit.log")}) {
			t.Errorf("entry %d: %+v", i, e)
		}
		runs = append(runs, e.RunID)
	}
	if len(runs) != 2 || runs[0] == runs[1] || runs[0] == "" {
		t.Errorf("runs: %q", runs)
	}
}

func TestEvenAShortBacklogOfAnOutageIsPackedDensely(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem")).Fast()
	n.Format = events.Kubernetes
	n.Write(1)
	n.Start().AwaitError("siem", "503")
	n.Write(8000)
	n.AwaitSpooled()
	if log, spool := int64(len(n.Read("audit.log"))), n.Status().BytesOnDisk; spool > log/6 {
		t.Errorf("a log of %d bytes takes %d", log, spool)
	}
}
