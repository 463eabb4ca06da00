package integration

import (
	"os"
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
