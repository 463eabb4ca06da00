package integration

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// sealingNode seals into a file named archive, in batches of five.
func sealingNode(t *testing.T, keys ...string) *harness.Node {
	return harness.NewNode(t, harness.Roomy, harness.K8sLog,
		"[[destination]]\nname = 'archive'\ntype = 'file'\npath = 'archive'\nseal = true\nown_events = false\nbatch_size = 5", strings.Join(keys, "\n"))
}

// sealMore delivers so many more events, and takes away what the archive then holds.
func sealMore(t *testing.T, n *harness.Node, count int) string {
	n.Write(count)
	n.Once(0)
	text := n.Read("archive")
	harness.Must(t, os.Remove(n.Path("archive")))
	return text
}

func backUpSpool(t *testing.T, n *harness.Node) {
	harness.Must(t, exec.Command("cp", "-a", n.Path("spool"), n.Path("backup")).Run())
}

func restoreSpool(t *testing.T, n *harness.Node) {
	harness.Must(t, os.RemoveAll(n.Path("spool")))
	harness.Must(t, os.Rename(n.Path("backup"), n.Path("spool")))
}

func verifyText(n *harness.Node, code int, text string, flags ...string) string {
	out, _ := n.Run(code, append([]string{"verify", "--key", "spool/seal.pub", n.Put("given", text)}, flags...)...)
	return out
}

func TestVerifyFindsWhatWasRemovedAroundANewKeyOrAtTheEnd(t *testing.T) {
	t.Parallel()
	n := sealingNode(t)
	a, b := sealMore(t, n, 5), sealMore(t, n, 5)
	harness.Must(t, os.Remove(n.Path("spool/seal.key")))
	c, d := sealMore(t, n, 5), sealMore(t, n, 5)
	wantText(t, verifyText(n, 1, a+c+d), "missing: no batch accounts for seq 6-10", "before its key was replaced")
	wantText(t, verifyText(n, 1, a+b), "missing: no batch is sealed with the key")
	wantText(t, verifyText(n, 1, c+d), "seq 1-10")
	verifyText(n, 0, c+d, "--partial")
	verifyText(n, 0, a+b+c+d, "--expect-last-seq", "20")
	wantText(t, verifyText(n, 1, a+b+c, "--expect-last-seq", n.Status().SpoolID+":20"), "seq 16-20", "end early")
	verifyText(n, 2, a, "--expect-last-seq", "last")
}

func TestVerifyReportsTheForkOfAMachineThatWasRolledBack(t *testing.T) {
	t.Parallel()
	for _, schema := range []string{"full", "plexd"} {
		n := sealingNode(t, "schema = '"+schema+"'")
		before := sealMore(t, n, 5)
		rollBack := n.Snapshot()
		undone := sealMore(t, n, 3)
		rollBack()
		after := sealMore(t, n, 10)
		wantText(t, verifyText(n, 1, before+undone+after), "conflict: ", "sealed as seq 6-8")
		verifyText(n, 0, before+after+after)
	}
}

func TestTheArchiveOfARestoredSpoolVerifiesOnlyWhileItIsWhole(t *testing.T) {
	t.Parallel()
	n := sealingNode(t, "exclude.event_type = ['UNPARSED']")
	first := sealMore(t, n, 5)
	// The backup holds entries that are still to be sent, of which the last is filtered.
	harness.Must(t, os.Mkdir(n.Path("archive"), 0o700))
	n.Write(7)
	n.Append("audit.log", []byte("no event\n"))
	config := n.Read("auditfwd.toml")
	n.Put("auditfwd.toml", config+"\nreport_interval = '1s'")
	n.Once(3)
	harness.Must(t, os.Remove(n.Path("archive")))
	backUpSpool(t, n)
	n.Put("auditfwd.toml", config)
	original := sealMore(t, n, 4)

	restoreSpool(t, n)
	restored, last := sealMore(t, n, 2), sealMore(t, n, 5)
	wantText(t, verifyText(n, 0, first+original+restored+last), "continues a restored or cloned copy")
	verifyText(n, 0, first+restored+last, "--expect-last-seq", "24")
	wantText(t, verifyText(n, 1, first+original+last), "seq 14-19")
	wantText(t, verifyText(n, 1, last), "seq 1-", "before that was copied")
	verifyText(n, 0, last, "--partial")
}

func TestARestoredSpoolThatEndedInFilteredEntriesRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	n := sealingNode(t, "exclude.event_type = ['UNPARSED']")
	before := sealMore(t, n, 5)
	n.Append("audit.log", []byte("no event\n"))
	n.Once(0)
	backUpSpool(t, n)
	restoreSpool(t, n)
	wantText(t, verifyText(n, 0, before+sealMore(t, n, 5)), "continues a restored or cloned copy", "seq 7-11")
}

func TestBatchesThatCarryAHeartbeatVerifyBesideTheirReplay(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "keep_delivered = '1h'", harness.K8sLog,
		"[[destination]]\nname = 'archive'\ntype = 'file'\npath = 'archive'\nseal = true\nheartbeat_interval = '1s'").Start()
	harness.Await(t, "a heartbeat that ends a batch of events", func() bool {
		n.Write(1)
		return regexp.MustCompile(`"source":"k8s-audit".*\n.*"event_type":"HEARTBEAT".*\n.*"event_type":"SEAL"`).MatchString(n.Read("archive"))
	})
	n.Stop()
	n.Spool("replay", "--destination", "archive", "--from-seq", "2")
	n.Once(0)
	wantText(t, n.Read("archive"), "replay-1")
	verifyText(n, 0, n.Read("archive"), "--expect-last-seq", fmt.Sprint(n.Destination("archive").Cursor))
}
