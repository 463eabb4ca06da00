package integration

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// everySchema is a file destination for each schema, and an OTLP one that collectOTLP gives its server.
func everySchema() string {
	text := "[[destination]]\nname = 'otlp'\ntype = 'otlp'\nurl = 'http://127.0.0.1:1'\ncompression = 'none'\n"
	for _, schema := range []string{"full", "ecs", "plexd", "plexsphere", "raw"} {
		text += harness.FileDestination(schema) + fmt.Sprintf("schema = %q\n", schema)
	}
	return text
}

// sampledNode returns a sealed node that reads the samples of both kinds, and the public logs if they are there.
func sampledNode(t *testing.T, destinations ...string) *harness.Node {
	sources := "[labels]\nsite = 'north'\n[[source]]\ntype = 'k8s-log'\npath = 'k8s/*'\n[[source]]\ntype = 'auditd-log'\npath = 'kernel/*'\n"
	n := harness.NewNode(t, append([]string{harness.Quick, harness.Roomy, harness.Sealed, sources}, destinations...)...)
	paths, _ := filepath.Glob("../testdata/values/*.log")
	public, _ := filepath.Glob("../../shared/data/*.log")
	for _, path := range slices.Concat(paths, public) {
		text, dir := readFile(t, path), "k8s/"
		if strings.Contains(text, "msg=audit(") {
			dir = "kernel/"
		}
		n.Put(dir+filepath.Base(path), text)
	}
	n.Put("k8s/odd.log", "not \xff an \x00\x01 event\n")
	return n
}

// wantTransparent sends a node's entries through hubs, of which the last has everySchema, and compares what both ends deliver.
func wantTransparent(t *testing.T, n *harness.Node, hubs ...*harness.Hub) {
	t.Helper()
	centre := hubs[len(hubs)-1]
	direct, relayed := collectOTLP(t, n, "http://127.0.0.1:1"), collectOTLP(t, centre.Node, "http://127.0.0.1:1")
	for _, hub := range slices.Backward(hubs) {
		hub.Up()
	}
	n.Once(0)
	for _, hub := range hubs {
		hub.AwaitDrained()
		hub.Stop()
	}
	// The hubs have entries of their own, and each destination has its own heartbeats.
	marks := []string{"HEARTBEAT"}
	for _, hub := range hubs {
		marks = append(marks, hub.Status().SpoolID)
	}
	isOther := func(document string) bool {
		return slices.ContainsFunc(marks, func(mark string) bool { return strings.Contains(document, mark) })
	}
	compare := func(schema string, want, got []string) {
		want, got = slices.DeleteFunc(want, isOther), slices.DeleteFunc(got, isOther)
		if len(want) < 60 || len(got) != len(want) {
			t.Fatalf("%s: the node delivered %d documents, and the hub %d", schema, len(want), len(got))
		}
		for i := range want {
			if got[i] != want[i] {
				t.Fatalf("%s: the hub delivered\n%q\nand the node\n%q", schema, got[i], want[i])
			}
		}
	}
	for _, schema := range []string{"full", "ecs", "plexd", "plexsphere", "raw"} {
		compare(schema, slices.Collect(strings.Lines(n.Read(schema+".jsonl"))), slices.Collect(strings.Lines(centre.Read(schema+".jsonl"))))
	}
	compare("otlp", otlpRecords(t, direct()), otlpRecords(t, relayed()))
	wantText(t, string(relayed()), "edge-01")

	n.SaveKey()
	for _, schema := range []string{"full", "ecs"} {
		n.Run(0, "reconcile", "--key", harness.KeyFile, centre.Path(schema+".jsonl"))
	}
}

func TestDocumentsThroughTwoHubsEqualThoseOfADirectDestination(t *testing.T) {
	t.Parallel()
	authority := harness.NewAuthority(t)
	centre := harness.NewHub(t, "centre", authority, "relays = ['site']\n", harness.Quick, harness.Roomy, everySchema())
	site := harness.NewHub(t, "site", authority, harness.Quick, harness.Roomy, centre.As("site"))
	centre.Admit("site")
	site.Admit("edge-01")
	wantTransparent(t, sampledNode(t, site.As("edge-01"), everySchema()), site, centre)
}

// buildWithFirstMapping builds the forwarder as a release that has only the first mapping: it makes
// entries with that, and would derive the first's values from any other.
func buildWithFirstMapping(t *testing.T) string {
	dir, source := t.TempDir(), filepath.Join(harness.Root(), "internal", "mapping", "mapping.go")
	earlier := strings.NewReplacer("\tV2\n", "\tV2 = 200\n", "Latest = V2", "Latest = V1").Replace(readFile(t, source))
	wantText(t, earlier, "V2 = 200", "Latest = V1")
	harness.Must(t, os.WriteFile(filepath.Join(dir, "mapping.go"), []byte(earlier), 0o600))
	overlay := fmt.Sprintf(`{"Replace":{%q:%q}}`, source, filepath.Join(dir, "mapping.go"))
	harness.Must(t, os.WriteFile(filepath.Join(dir, "overlay.json"), []byte(overlay), 0o600))
	build := exec.Command("go", "build", "-ldflags=-s -w", "-overlay", filepath.Join(dir, "overlay.json"), "-o", dir, "./cmd/auditfwd")
	build.Dir, build.Env = harness.Root(), append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return filepath.Join(dir, "auditfwd")
}

func TestDocumentsAreEqualWhicheverEndHasTheLaterMapping(t *testing.T) {
	t.Parallel()
	earlier := buildWithFirstMapping(t)
	for _, old := range []string{"node", "site", "centre"} {
		t.Run("an earlier "+old, func(t *testing.T) {
			centre := harness.NewHub(t, "centre", nil, harness.Quick, harness.Roomy, everySchema())
			site := harness.NewHub(t, "site", nil, harness.Quick, harness.Roomy, centre.As("site"))
			n := sampledNode(t, site.As("edge-01"), everySchema())
			map[string]*harness.Node{"node": n, "site": site.Node, "centre": centre.Node}[old].Binary = earlier
			wantTransparent(t, n, site, centre)
			if hasLater := strings.Contains(centre.Read("full.jsonl"), `"dry_run":true`); hasLater == (old == "node") {
				t.Errorf("that the centre delivered a field of the second mapping is %v", hasLater)
			}
			if old != "node" {
				wantText(t, n.Log()+site.Log(), "the hub has an earlier mapping")
			}
		})
	}
}

func TestAHubPostsEachNodesEntriesToTheControlPlaneUnderThatNode(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	hub := harness.NewHub(t, "centre", nil, harness.Quick, harness.Roomy, fmt.Sprintf("[control_plane]\nurl = %q\ntoken_file = 'token'\n", r.URL))
	hub.Put("token", "secret")
	hub.Up()
	for i, id := range []string{"a", "b"} {
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog, hub.As(id)).Named(id)
		n.Write(3 + i)
		n.Once(0)
	}
	r.Answer(http.StatusOK)
	r.AwaitEntries(7)
	got := map[string]int{}
	for _, p := range r.Posts() {
		if p.Status == http.StatusOK {
			got[p.URL.Path] += len(p.Entries)
		}
	}
	if fmt.Sprint(got) != "map[/v1/nodes/a/audit:3 /v1/nodes/b/audit:4]" {
		t.Errorf("the control plane got %v", got)
	}
}
