package destinations

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// printed returns the first block of a page of the manual that has a text, with the test's addresses
// and paths in the place of the example's. Nothing else of a recipe may be changed.
func printed(t *testing.T, page, with string, replacements ...string) string {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(harness.Root(), "docs", page))
	harness.Must(t, err)
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(string(manual), -1) {
		if strings.Contains(block[1], with) {
			text := strings.NewReplacer(replacements...).Replace(block[1])
			if strings.Contains(text, "example.com") {
				t.Fatalf("an example's address is left in:\n%s", text)
			}
			return text
		}
	}
	t.Fatalf("%s has no block with %q", page, with)
	return ""
}

// backlogNode has a recipe's destinations, and as its backlog what a real API server and a real
// kernel wrote. Two events are enlarged: a request to 3 MB, and a command line to 80 KB.
func backlogNode(t *testing.T, destinations string) *harness.Node {
	n := harness.NewNode(t, harness.Quick, harness.Roomy, keepDelivered, harness.K8sLog, kernelLog, destinations).Fast()
	addRealEvents(t, n)
	n.Append("audit.log", fmt.Appendf(nil, `{"kind":"Event","apiVersion":"audit.k8s.io/v1","auditID":"huge","stage":"ResponseComplete","verb":"create",`+
		`"user":{"username":"ana"},"objectRef":{"resource":"configmaps","name":"huge"},"stageTimestamp":"2026-03-01T12:00:00.000000Z",`+
		`"requestObject":{"data":{"text":%q}}}`+"\n", strings.Repeat("0123456789", hugeEvent/10)))
	const stamp = " msg=audit(1772366400.000:9000): "
	command := "type=SYSCALL" + stamp + `arch=c000003e syscall=59 success=yes exit=0 items=0 ppid=1 pid=2 uid=0 gid=0 comm="rm" exe="/usr/bin/rm"` + "\n"
	command += "type=EXECVE" + stamp + `argc=21 a0="rm"` + "\n"
	for i := 1; i <= 20; i++ {
		command += fmt.Sprintf("type=EXECVE%sa%d=%q\n", stamp, i, strings.Repeat("f", 4000))
	}
	n.Append("kernel.log", []byte(command+"type=PROCTITLE"+stamp+`proctitle="rm"`+"\n"))
	return n
}

const hugeEvent = 3_000_000

func addRealEvents(t *testing.T, n *harness.Node) {
	for log, sample := range map[string]string{"audit.log": "k8s/audit.log", "kernel.log": "auditd/debian12.log"} {
		text, err := os.ReadFile(filepath.Join(harness.Root(), "testdata", sample))
		harness.Must(t, err)
		n.Append(log, text)
	}
}

// lacking returns the numbers of the spool's events that are not among those stored. A stored one must have its
// whole text, unless that is above limit and it has none.
func lacking(t *testing.T, n *harness.Node, stored []oracle.Entry, limit int) (absent []int) {
	t.Helper()
	texts := map[string]string{}
	for _, e := range stored {
		texts[e.ID] = e.Raw
	}
	spooled := oracle.Events(n.Dump())
	if !slices.ContainsFunc(spooled, func(e oracle.Entry) bool { return len(e.Raw) > hugeEvent }) {
		t.Fatal("the spool lacks the huge event")
	}
	for _, e := range spooled {
		text, isStored := texts[e.ID]
		if len(e.Raw) > limit {
			e.Raw = ""
		}
		if !isStored {
			absent = append(absent, e.Seq)
		} else if text != e.Raw {
			t.Errorf("entry %d was stored with %d bytes of text, not %d", e.Seq, len(text), len(e.Raw))
		}
	}
	return absent
}

func wantBacklog(t *testing.T, n *harness.Node, stored []oracle.Entry, limit int) {
	t.Helper()
	if absent := lacking(t, n, stored, limit); len(absent) > 0 {
		t.Errorf("the store lacks the entries %v", absent)
	}
}

// smallDisk is a filesystem that a test can fill.
type smallDisk struct {
	t   *testing.T
	dir string
}

func newSmallDisk(t *testing.T, dir, size string) smallDisk {
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "mode=777,size="+size); err != nil {
		t.Fatalf("mounting a tmpfs needs root, or \"unshare --map-root-user --mount\": %v", err)
	}
	t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) })
	return smallDisk{t, dir}
}

// fill leaves so many bytes free.
func (d smallDisk) fill(free int) {
	var stats syscall.Statfs_t
	harness.Must(d.t, syscall.Statfs(d.dir, &stats))
	file, err := os.Create(filepath.Join(d.dir, "filler"))
	harness.Must(d.t, err)
	defer file.Close()
	harness.Must(d.t, syscall.Fallocate(int(file.Fd()), 0, 0, int64(stats.Bavail)*stats.Bsize-int64(free)))
}

func (d smallDisk) free() { harness.Must(d.t, os.Remove(filepath.Join(d.dir, "filler"))) }

// entries returns those of a file on the disk, and how many of its lines are none.
func (d smallDisk) entries() (entries []oracle.Entry, broken int) {
	text, _ := os.ReadFile(filepath.Join(d.dir, logFile))
	for line := range bytes.Lines(text) {
		if json.Valid(line) {
			entries = append(entries, harness.Parse(d.t, string(line))...)
		} else {
			broken++
		}
	}
	return entries, broken
}
