package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func moveFile(t *testing.T, n *harness.Node, from, to string) {
	t.Helper()
	harness.Must(t, os.Rename(n.Path(from), n.Path(to)))
}

func TestABackupThatWentMissingWhileStoppedIsReported(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		backups       []string
		renamedTo     string
		numbers, note string
	}{
		"deleted": {[]string{"audit.log.3", "audit.log.2", "audit.log.1"}, "", "[1 3 4]", "number 2"},
		"renamed": {[]string{"audit-2026-01-02T03-04-05.000.log", "audit-2026-01-02T03-04-06.000.log"}, "audit.log.bak", "[1 3]", "audit.log.bak"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
			n.Write(1)
			n.Once(0)
			for _, backup := range c.backups {
				moveFile(t, n, "audit.log", backup)
				n.Write(1)
			}
			if c.renamedTo != "" {
				moveFile(t, n, c.backups[1], c.renamedTo)
			} else {
				harness.Must(t, os.Remove(n.Path(c.backups[1])))
			}
			n.Once(0)
			n.Once(0)
			got := n.Dump()
			losses := oracle.Losses(got)
			if fmt.Sprint(numbers(oracle.Events(got))) != c.numbers || len(losses) != 1 || losses[0].Reason != "file_gone" || !strings.Contains(got[1].Raw, c.note) {
				t.Errorf("the spool holds %+v", got)
			}
		})
	}
}

func TestTheAPIServersTruncationOfItsNewFileIsNoLoss(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
	n.Write(5)
	n.Start().AwaitSpooled()
	for i := range 3 {
		moveFile(t, n, "audit.log", fmt.Sprintf("audit-2026-01-02T03-04-0%d.000.log", i))
		for range 2 {
			harness.Must(t, os.WriteFile(n.Path("audit.log"), nil, 0o600))
		}
		time.Sleep(100 * time.Millisecond)
		n.Write(5)
		n.AwaitSpooled()
	}
	n.Stop()
	if got := n.Dump(); len(oracle.Losses(got)) > 0 || len(got) != n.Written {
		t.Errorf("%d entries, with the notices %+v", len(got), oracle.Losses(got))
	}
}

func logAt(path string) string { return "[[source]]\ntype = 'k8s-log'\npath = '" + path + "'\n" }

func TestTwoNamesOfOneFileAreRefused(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		link                        func(target, name string) error
		target, made, first, second string
	}{
		"symbolic link":                  {os.Symlink, "audit.log", "link.log", "audit.log", "link.log"},
		"hard link":                      {os.Link, "audit.log", "link.log", "audit.log", "link.log"},
		"linked directory":               {os.Symlink, ".", "here", "audit.log", "here/audit.log"},
		"link to a file to come":         {os.Symlink, "later.log", "link.log", "link.log", "later.log"},
		"link to a directory to come":    {os.Symlink, "later", "there", "later/a/audit.log", "there/a/audit.log"},
		"file to come in a linked place": {os.Symlink, ".", "here", "later.log", "here/later.log"},
	} {
		t.Run(name, func(t *testing.T) {
			n := harness.NewNode(t, harness.Roomy, logAt(c.first), logAt(c.second))
			harness.Must(t, c.link(n.Path(c.target), n.Path(c.made)))
			for _, command := range [][]string{{"config", "check"}, {"run", "--once"}} {
				if _, stderr := n.Run(2, append(command, "--config", "auditfwd.toml")...); !strings.Contains(stderr, "the same file") {
					t.Errorf("%s says %s", command, stderr)
				}
			}
		})
	}
}

func TestALinkMadeWhileRunningIsNotReadToo(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, logAt("link.log"))
	n.Write(2)
	n.Start().AwaitSpooled()
	harness.Must(t, os.Symlink("audit.log", n.Path("link.log")))
	n.AwaitLog("the same file")
	moveFile(t, n, "audit.log", "audit.log.1")
	n.Append("audit.log", events.Short(nil, 3))
	n.Written++
	n.AwaitSpooled()
	n.Stop()
	if got := numbers(n.Dump()); !slices.Equal(got, []int{1, 2, 3}) {
		t.Errorf("got %v", got)
	}
}
