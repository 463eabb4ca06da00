// Package kubernetes has a real kube-apiserver feed the built forwarder. Its tests run one at a time,
// since an API server that is short of CPU gives up starting.
package kubernetes

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestMain(m *testing.M) { harness.Main(m) }

// Rules of an audit policy.
const (
	notItself  = `{level: None, users: ["system:apiserver"]}`
	everything = `{level: RequestResponse}`
)

// eventStart begins each line of the log. A webhook's item has "{" in its place.
const eventStart = `{"kind":"Event","apiVersion":"audit.k8s.io/v1",`

// wholeLog is a source that reads all of the node's log, whichever of the two programs starts first.
const wholeLog = harness.K8sLog + "start_at = 'oldest'\n"

func policy(rules ...string) string {
	return "apiVersion: audit.k8s.io/v1\nkind: Policy\nrules: [" + strings.Join(rules, ", ") + "]\n"
}

// logFlags make the API server write the node's log, rotate it as often as it can, and keep every backup.
func logFlags(n *harness.Node) []string {
	return []string{"--audit-log-path=" + n.Path("audit.log"), "--audit-log-maxsize=1", "--audit-log-maxbackup=0"}
}

// backups returns the rotated logs, oldest first, by their names before compression.
func backups(n *harness.Node) []string {
	paths, _ := filepath.Glob(n.Path("audit-*.log*"))
	for i, path := range paths {
		paths[i] = strings.TrimSuffix(path, ".gz")
	}
	return slices.Compact(paths)
}

// logged returns every event in the files of an API server that has ended: the truth that the
// forwarder is judged by. A line that a kill tore counts as one, though the next was appended to it.
func logged(t *testing.T, n *harness.Node) (lines []string) {
	for _, path := range append(backups(n), n.Path("audit.log")) {
		text, err := os.ReadFile(path)
		if err != nil { // While both exist, the compressed one may be incomplete.
			zipped, zipErr := os.ReadFile(path + ".gz")
			if zipErr != nil && path == n.Path("audit.log") {
				continue // killed within a rotation
			}
			harness.Must(t, zipErr)
			text = harness.Gunzip(t, zipped)
		}
		for line := range strings.SplitSeq(strings.ReplaceAll(string(text), eventStart, "\n"+eventStart), "\n") {
			if line != "" {
				lines = append(lines, line)
			}
		}
	}
	return lines
}

// judge has the oracle judge what a destination received of the log's lines, and requires all of
// them, byte for byte, in order, spooled once, and with no notice of a loss. It returns how many were resent.
func judge(t *testing.T, destination string, lines []string, received []oracle.Entry) int {
	t.Helper()
	numbers := make(map[string]int, len(lines))
	for i, line := range lines {
		numbers[line] = i + 1
	}
	// The oracle knows an event by the number that ends its object.
	numbered := slices.Clone(received)
	for i, e := range numbered {
		if !e.Own() && numbers[e.Raw] == 0 {
			t.Fatalf("%s got what the API server never wrote: %.500s", destination, e.Raw)
		}
		numbered[i].Object = fmt.Sprint("line-", numbers[e.Raw])
	}
	v, err := oracle.Account{Written: len(lines), Received: numbered}.Judge()
	if err != nil || v != (oracle.Verdict{Delivered: len(lines), Resent: v.Resent}) {
		t.Errorf("%s, of %d events: %+v, %v", destination, len(lines), v, err)
	}
	if losses := oracle.Losses(received); len(losses) > 0 {
		t.Errorf("%s got false notices: %+v", destination, losses)
	}
	return v.Resent
}
