// Package release has each release's own binary, built from its commit, leave nodes in each state
// that a spool can be in. Today's binary must then go on as that one would have.
package release

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestMain(m *testing.M) { harness.Main(m) }

// builds has, for each release's commit, a function that builds it once and returns its binary.
var builds sync.Map

func buildRelease(commit string) (binary string, err error) {
	dir := filepath.Join(harness.BuildDir(), commit)
	unpack := exec.Command(filepath.Join(harness.Root(), ".ci/unpack-release"), commit, dir)
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-s -w", "-buildvcs=false", "./cmd/auditfwd")
	build.Dir = dir
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	for _, step := range []*exec.Cmd{unpack, build} {
		if out, err := step.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", step, err, out)
		}
	}
	return filepath.Join(dir, "auditfwd"), nil
}

// forEachRelease runs test, in parallel, with the binary of each release in .ci/releases.
func forEachRelease(t *testing.T, test func(t *testing.T, release string)) {
	t.Parallel()
	list, err := os.ReadFile(filepath.Join(harness.Root(), ".ci/releases"))
	harness.Must(t, err)
	commits := strings.Fields(string(list))
	if len(commits) == 0 {
		t.Fatal(".ci/releases is empty")
	}
	for _, commit := range commits {
		t.Run(fmt.Sprintf("%.7s", commit), func(t *testing.T) {
			t.Parallel()
			build, _ := builds.LoadOrStore(commit, sync.OnceValues(func() (string, error) { return buildRelease(commit) }))
			release, err := build.(func() (string, error))()
			harness.Must(t, err)
			test(t, release)
		})
	}
}

// node runs the release until upgrade is called.
type node struct {
	*harness.Node
	t *testing.T
}

func newNode(t *testing.T, release string, config ...string) *node {
	t.Helper()
	n := &node{harness.NewNode(t, config...), t}
	n.Binary = release
	return n
}

// await waits for a status as the node's own binary gives it. The harness would ask today's.
func (n *node) await(what string, holds func(auditfwd.Status) bool) {
	n.t.Helper()
	harness.Await(n.t, what, func() bool {
		var status auditfwd.Status
		out, err := n.Command("spool", "inspect", "--json", "--spool", "spool").Output()
		return err == nil && json.Unmarshal(out, &status) == nil && holds(status)
	})
}

func (n *node) awaitSpooled() {
	n.t.Helper()
	n.await("every event spooled", func(s auditfwd.Status) bool { return s.LastSeq >= uint64(n.Written) })
}

func (n *node) awaitDestination(name, what string, holds func(auditfwd.DestinationStatus) bool) {
	n.t.Helper()
	n.await(name+" "+what, func(s auditfwd.Status) bool {
		return slices.ContainsFunc(s.Destinations, func(d auditfwd.DestinationStatus) bool { return d.Name == name && holds(d) })
	})
}

// upgrade kills the release, and puts today's binary in its place. That must find the spool whole and
// each entry as the release showed it, and change nothing by looking.
func (n *node) upgrade() {
	n.t.Helper()
	n.Kill()
	held, files := n.Spool("dump"), n.spoolFiles()
	n.Binary = harness.Binary(n.t)
	n.Spool("verify")
	harness.Must(n.t, oracle.ValuesKept([]byte(held), []byte(n.Spool("dump"))))
	n.wantSpoolFiles(files)
}

// spoolFiles returns the contents of the spool's files, by their paths.
func (n *node) spoolFiles() map[string]string {
	files := map[string]string{}
	harness.Must(n.t, fs.WalkDir(os.DirFS(n.Dir), "spool", func(path string, file fs.DirEntry, err error) error {
		if err == nil && file.Type().IsRegular() {
			files[path] = n.Read(path)
		}
		return err
	}))
	return files
}

func (n *node) wantSpoolFiles(want map[string]string) {
	n.t.Helper()
	got := n.spoolFiles()
	for _, path := range slices.AppendSeq(slices.Collect(maps.Keys(want)), maps.Keys(got)) {
		before, was := want[path]
		if now, is := got[path]; is != was || now != before {
			n.t.Fatalf("%s was changed, made or removed", path)
		}
	}
}

// drain adds events to the log, and has everything delivered.
func (n *node) drain() {
	n.t.Helper()
	n.Write(15)
	n.Once(0)
	n.Spool("verify")
}

// drainTo ends a receiver's outage and drains. It must then have each event once, and no notice.
func (n *node) drainTo(r *harness.Receiver) {
	n.t.Helper()
	r.Answer(http.StatusOK)
	n.drain()
	n.WantOnce(r.Entries())
	wantNoNotice(n.t, r.Entries())
}

func wantNoNotice(t *testing.T, received []oracle.Entry) {
	t.Helper()
	if losses := oracle.Losses(received); len(losses) > 0 {
		t.Errorf("false notices: %+v", losses)
	}
}
