package destinations

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.opentelemetry.io/collector/pdata/plog/plogotlp"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

func TestTheCollectorsRecipeCarriesABacklogWhole(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t)
	sink := startOTLP(t, address, map[string]any{})
	n := backlogNode(t, printed(t, "log-stores.md", `name = "collector"`, "https://collector.example.com:4318", "http://"+address))
	n.Once(0)
	wantBacklog(t, n, entriesOf(recordsOf(sink.AllLogs()...)), 2*hugeEvent)
}

// lokiRefusal returns the default limit of Loki's that a record breaks, if any. newest is its stream's latest time.
func lokiRefusal(r record, newest time.Time) string {
	metadata := 0
	for name, value := range r.Attributes().All() {
		metadata += len(name) + len(value.AsString())
	}
	const addedPairs, addedBytes = 8, 1 << 10 // for the resource, the scope and the record's own fields
	switch at := r.Timestamp().AsTime(); {
	case time.Since(at) > 7*24*time.Hour, newest.Sub(at) > time.Hour:
		return "too old"
	case time.Until(at) > 10*time.Minute:
		return "too new"
	case len(r.Body().Str()) > 256<<10:
		return "line too long"
	case metadata+addedBytes > 64<<10, r.Attributes().Len()+addedPairs > 128:
		return "too much metadata"
	}
	return ""
}

// Loki cannot be installed, so this is a mock with the limits of its source.
func TestLokisRecipeBreaksNoneOfItsDefaultLimits(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var stored []record
	newest := map[any]time.Time{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		request := plogotlp.NewExportRequest()
		if body = harness.Gunzip(t, body); len(body) > 4<<20 || request.UnmarshalProto(body) != nil || r.Header.Get("X-Scope-OrgID") == "" {
			t.Errorf("a request of %d bytes is refused", len(body))
		}
		mu.Lock()
		defer mu.Unlock()
		for _, r := range recordsOf(request.Logs()) {
			stream := r.resource["service.namespace"]
			if refusal := lokiRefusal(r, newest[stream]); refusal != "" {
				t.Errorf("entry %d is refused: %s", r.seq(), refusal)
			}
			newest[stream] = slices.MaxFunc([]time.Time{newest[stream], r.Timestamp().AsTime()}, time.Time.Compare)
			stored = append(stored, r)
		}
		w.WriteHeader(http.StatusNoContent)
	}))
	t.Cleanup(server.Close)
	n := backlogNode(t, printed(t, "log-stores.md", `name = "loki"`, "https://loki.example.com", server.URL))
	ahead := time.Now().Add(time.Hour).UTC().Format(time.RFC3339)
	n.Append("audit.log", fmt.Appendf(nil, `{"kind":"Event","verb":"get","user":{"username":"ana"},"stageTimestamp":%q}`+"\n", ahead))
	n.Once(0)
	server.Close()
	wantBacklog(t, n, entriesOf(stored), 250_000)
	for _, want := range [][2]string{{"auditfwd.omitted", `["raw"]`}, {"auditfwd.omitted", `["process.command_args"]`}, {"auditfwd.timestamp", ahead}} {
		if !slices.ContainsFunc(stored, func(r record) bool { return r.text(want[0]) == want[1] && r.text("auditfwd.action") != "" }) {
			t.Errorf("no record has %s = %s", want[0], want[1])
		}
	}
}

// victoriaLogs is the real server on a small disk. No distribution packages it, so it is run only where it is installed.
type victoriaLogs struct {
	*programs.Server
	disk    smallDisk
	t       *testing.T
	address string
}

func startVictoriaLogs(t *testing.T) *victoriaLogs {
	if _, err := exec.LookPath("victoria-logs"); err != nil {
		t.Skip("victoria-logs is not on PATH")
	}
	v := &victoriaLogs{t: t, address: harness.FreeAddress(t), disk: newSmallDisk(t, t.TempDir(), "64m")}
	v.start()
	return v
}

func (v *victoriaLogs) start() {
	v.Server = programs.Start(v.t, "victoria-logs", "-httpListenAddr="+v.address, "-storageDataPath="+v.disk.dir+"/data")
	v.Await(func() bool { return v.get("/health") != nil })
}

func (v *victoriaLogs) get(path string) []byte {
	response, err := http.Get("http://" + v.address + path)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return body
}

func (v *victoriaLogs) entries(idField string) (entries []oracle.Entry) {
	for line := range bytes.Lines(v.get("/select/logsql/query?query=" + url.QueryEscape("*"))) {
		var fields map[string]string
		harness.Must(v.t, json.Unmarshal(line, &fields))
		if strings.HasPrefix(fields["_msg"], "missing _msg field") {
			fields["_msg"] = ""
		}
		entries = append(entries, oracle.Entry{ID: fields[idField], Raw: fields["_msg"]})
	}
	return entries
}

func TestVictoriaLogsRecipesWaitOutAFullDiskAndLoseNothing(t *testing.T) {
	t.Parallel()
	for name, idField := range map[string]string{"victorialogs": "log.record.uid", "victorialogs-ecs": "event.id"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			v := startVictoriaLogs(t)
			n := backlogNode(t, printed(t, "log-stores.md", `name = "`+name+`"`, "https://victorialogs.example.com:9428", "http://"+v.address))
			n.Run(0, "doctor", "auditfwd.toml")
			v.disk.fill(1 << 20)
			harness.Await(t, "the full disk noticed", func() bool {
				return bytes.Contains(v.get("/metrics"), []byte(`vl_storage_is_read_only{path="`+v.disk.dir+`/data"} 1`))
			})
			n.Start().AwaitError(name, "read-only")
			if d := n.Destination(name); d.Cursor != 0 {
				t.Errorf("the cursor is at %d", d.Cursor)
			}
			v.disk.free()
			harness.Await(t, "room noticed", func() bool { return n.Destination(name).Cursor > 0 })
			n.Stop()
			n.Once(0)
			v.Stop()
			v.start()
			wantBacklog(t, n, v.entries(idField), 250_000)
		})
	}
}

func TestDoctorSendsElasticsearchAtVictoriaLogsToItsRecipe(t *testing.T) {
	t.Parallel()
	v := startVictoriaLogs(t)
	n := harness.NewNode(t, harness.K8sLog, destination("elasticsearch", "url = 'http://%s/insert/elasticsearch'", v.address).section)
	wantReport(t, n, 1, "log-stores.md")
}

func TestVictoriaLogsRecipeForECSSendsNoLineThatItWouldDrop(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var stored []oracle.Entry
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mu.Lock()
		defer mu.Unlock()
		for line := range bytes.Lines(harness.Gunzip(t, body)) {
			if e, err := oracle.ParseECS(line); err == nil && len(line) < 256<<10 {
				stored = append(stored, e)
			}
		}
	}))
	t.Cleanup(server.Close)
	n := backlogNode(t, printed(t, "log-stores.md", `name = "victorialogs-ecs"`, "https://victorialogs.example.com:9428", server.URL))
	n.Once(0)
	server.Close()
	wantBacklog(t, n, stored, 250_000)
}
