package integration

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func fieldsOf(t *testing.T, entry []byte) []string {
	var fields map[string]json.RawMessage
	harness.Must(t, json.Unmarshal(entry, &fields))
	return slices.Sorted(maps.Keys(fields))
}

func TestARealLogReachesTheControlPlaneAndTheLocalEndpointByteForByte(t *testing.T) {
	t.Parallel()
	t.Run("bundled", func(t *testing.T) { forwardLog(t, filepath.Join(harness.Root(), "testdata/k8s/audit.log")) })
	t.Run("OpenShift", func(t *testing.T) {
		results := map[string]int{}
		for _, e := range forwardLog(t, harness.Shared(t, "openshift-apiserver.log")) {
			results[e.Result]++
		}
		if !maps.Equal(results, map[string]int{"success": 87, "failure": 13}) {
			t.Errorf("results: %v", results)
		}
	})
}

func forwardLog(t *testing.T, path string) []oracle.Entry {
	log, err := os.ReadFile(path)
	harness.Must(t, err)
	n, controlPlane, local := harness.NewPlexdNode(t)
	n.Append("audit.log", log)
	n.Once(0)
	lines := strings.Split(strings.TrimSuffix(string(log), "\n"), "\n")
	for r, want := range map[*harness.Receiver]string{controlPlane: "/v1/nodes/edge-01/audit application/json gzip", local: "/ingest application/json "} {
		if !slices.EqualFunc(r.Entries(), lines, func(e oracle.Entry, line string) bool { return e.Raw == line }) {
			t.Errorf("%s: %d entries are not the log's %d lines", want, len(r.Entries()), len(lines))
		}
		p := r.Posts()[0]
		if got := fmt.Sprint(p.URL.Path, " ", p.Header.Get("Content-Type"), " ", p.Header.Get("Content-Encoding")); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		var batch []json.RawMessage
		harness.Must(t, json.Unmarshal(p.Text, &batch))
		if got := strings.Join(fieldsOf(t, batch[0]), " "); got != "action event_type hostname object raw result source subject timestamp" {
			t.Errorf("fields: %s", got)
		}
	}
	wantText(t, n.Log(), `msg="local endpoint enabled" component=auditfwd pipeline=auditfwd url=`+local.URL)
	wantNoText(t, n.Log()+n.Spool("inspect", "--json"), harness.NodeKey, harness.LocalToken)
	return local.Entries()
}

func TestKillsDuringAnOutageOfTheControlPlaneLoseAndRepeatNothing(t *testing.T) {
	t.Parallel()
	n, controlPlane, local := harness.NewPlexdNode(t)
	n.Fast()
	controlPlane.Answer(http.StatusServiceUnavailable)
	for n.Written < 50_000 {
		n.Start()
		n.Write(1000)
		time.Sleep(rand.N(100 * time.Millisecond))
		n.Write(1000)
		time.Sleep(rand.N(100 * time.Millisecond))
		n.Kill()
	}
	n.Start().AwaitCursor("local-endpoint")
	n.WantAll(local.Entries())
	n.AwaitError("control-plane", "503")
	wantText(t, n.Spool("inspect"), "control-plane", "50,000", "failing since")

	controlPlane.Decide(harness.WithToken(harness.NodeKey))
	n.AwaitCursor("control-plane")
	n.WantOnce(controlPlane.Entries())
}

func TestACachedSecretServesANodeThatRestartsOffline(t *testing.T) {
	t.Parallel()
	n, controlPlane, local := harness.NewPlexdNode(t, "cache_secret = true")
	n.Write(5)
	n.Once(0)
	controlPlane.Close()
	n.Write(5)
	n.Start().AwaitCursor("local-endpoint")
	n.WantOnce(local.Entries())
	wantText(t, n.Log(), "using stale cached credential")
	wantNoText(t, n.Read("spool/local-endpoint.secret"), harness.LocalToken)
}

func TestTodaysControlPlaneIsServedFromAnIdentityThatComesLateAndRotates(t *testing.T) {
	t.Parallel()
	n, controlPlane, local := harness.NewPlexdNode(t)
	const id = "00010203-0405-0607-0809-0a0b0c0d0e0f"
	harness.Must(t, os.RemoveAll(n.Path("plexd")))
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), "node_id = 'edge-01'", "", 1))
	nonce, ciphertext := harness.EncryptedLocalToken(t)
	controlPlane.Mux.HandleFunc("GET /v1/nodes/"+id+"/secrets/local-audit-token", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		_, _ = w.Write(append(nonce, ciphertext...))
	})
	register := func(key string) {
		envelope := base64.RawURLEncoding.EncodeToString([]byte("\x00\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f" + key))
		controlPlane.Decide(func(p *harness.Post) int {
			token := strings.SplitN(p.Header.Get("Authorization"), "_", 3)
			if len(token) != 3 || token[0] != "Bearer nsk" || token[2] != envelope {
				return http.StatusUnauthorized
			}
			_, err := time.Parse(time.RFC3339, p.Header.Get("X-Plexsphere-Sent-At"))
			if err != nil || p.URL.Path != "/v1/nodes/"+id+"/audit" || p.Header.Get("Content-Type") != "application/x-ndjson" {
				t.Errorf("%s with %v", p.URL, p.Header)
			}
			return http.StatusAccepted
		})
		n.Put("plexd/node_secret_key", base64.StdEncoding.EncodeToString([]byte(key)))
		n.Put("plexd/identity.json", `{"node_id":"`+id+`"}`)
	}
	n.Format = events.Kubernetes
	n.Write(10)
	n.Start().AwaitError("control-plane", "waiting for the node's identity")
	n.AwaitSpooled()
	register(harness.NodeKey)
	n.AwaitCursor("control-plane")
	n.AwaitCursor("local-endpoint")
	register(strings.ToUpper(harness.NodeKey))
	n.Write(10)
	n.AwaitCursor("control-plane")
	n.AwaitCursor("local-endpoint")

	n.WantOnce(local.Entries())
	wantText(t, n.Log(), "schema=plexsphere")
	if got := controlPlane.Entries(); len(got) != 20 || got[0].Source != "k8s" {
		t.Errorf("the control plane has %+v", got)
	}
	posts := controlPlane.Posts()
	line, _, _ := bytes.Cut(posts[len(posts)-1].Text, []byte("\n"))
	if got := strings.Join(fieldsOf(t, line), " "); got != "action outcome source timestamp" {
		t.Errorf("fields: %s", got)
	}
}
