package destinations

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func (x index) recipeNode(with string) *harness.Node {
	n := backlogNode(x.t, printed(x.t, "search-engines.md", with,
		"https://search.example.com:9200", x.URL, "https://elastic.example.com:9200", x.URL, "/etc/auditfwd/", ""))
	n.Put("search.password", "password")
	n.Put("elastic.key", "id:key")
	return n
}

// theRecipeWaitsOutAFullDisk needs the server to itself.
func theRecipeWaitsOutAFullDisk(t *testing.T, x index) {
	n := x.recipeNode(`type = "opensearch"`)
	wantReport(t, n, 0, "will be installed")
	n.Once(0)
	wantBacklog(t, n, x.all(), 2*hugeEvent)

	disk := smallDisk{t, x.DataDir}
	disk.fill(64 << 10)
	n.Format = events.Padded(20_000)
	n.Write(100)
	n.Start().AwaitError("search", "")
	x.Kill()
	if d := n.Destination("search"); d.Pending == 0 || d.Rejected != 0 {
		t.Errorf("with the disk full, %d entries are pending and %d rejected", d.Pending, d.Rejected)
	}
	disk.free()
	x.Restart()
	n.Stop()
	n.Once(0)
	wantBacklog(t, n, x.all(), 2*hugeEvent)
}

// OpenSearch stands in for Elasticsearch, with a template like Elastic's own.
func elasticsearchsRecipeGetsTheForwardersMappings(t *testing.T, x index) {
	x.call("PUT", "/_index_template/logs", `{"index_patterns":["logs-*-auditfwd"],"priority":100,"data_stream":{},"_meta":{"managed":true}}`)
	n := x.recipeNode(`type = "elasticsearch"`)
	wantReport(t, n, 0, `template "logs" applies`)
	runShell(t, n, printed(t, "search-engines.md", "priority = 500",
		"https://elastic.example.com:9200", x.URL, "-u ADMIN", "--noproxy '*'", "--destination", "auditfwd.toml --destination"))
	n.Once(0)
	wantBacklog(t, n, x.Entries(t, "logs-*-auditfwd", "event.ingested:*"), 2*hugeEvent)
	wantReport(t, n, 0, "template: installed")
}

func theOperatorsTemplateOutlastsARollover(path, template string) func(*testing.T, index) {
	return func(t *testing.T, x index) {
		x.call("PUT", "/_ingest/pipeline/INDEX", `{"processors":[{"set":{"field":"user.name","value":"masked"}}]}`)
		x.call("PUT", path, template)
		x.call("PUT", "/INDEX-000001", `{"aliases":{"INDEX":{"is_write_index":true}}}`)
		before := x.call("GET", path, "")
		n := x.node()
		wantReport(t, n, 0, "applies, and the forwarder's does not")
		for range 2 {
			n.Write(5)
			n.Once(0)
			x.call("POST", "/INDEX/_rollover", "")
		}
		n.WantOnce(x.Entries(t, x.name, "user.name:masked"))
		if x.call("GET", path, "") != before || strings.Contains(x.call("GET", "/_cat/templates?h=name", ""), "auditfwd-"+x.name+"\n") {
			t.Error("the templates have changed")
		}
	}
}

const maskingSettings = `"settings":{"index.final_pipeline":"INDEX"}`

func aLaterTemplateOfTheOperatorsApplies(t *testing.T, x index) {
	x.call("PUT", "/INDEX-000001", `{"aliases":{"INDEX":{"is_write_index":true}}}`)
	n := x.node()
	n.Write(1)
	n.Once(0)
	if x.call("POST", "/INDEX/_rollover", ""); !strings.Contains(x.call("GET", "/INDEX-000002", ""), "auditfwd_schema") {
		t.Error("with no other template, the next index lacks the forwarder's")
	}
	x.call("PUT", "/_template/INDEX", `{"index_patterns":["INDEX-*"]}`)
	wantReport(t, n, 0, "applies, and the forwarder's does not")
	x.call("PUT", "/_index_template/INDEX", `{"index_patterns":["INDEX-*"],"priority":1,"template":{"settings":{"number_of_shards":2}}}`)
	n.Write(1)
	n.Once(0)
	if x.call("POST", "/INDEX/_rollover", ""); !strings.Contains(x.call("GET", "/INDEX-000003", ""), `"number_of_shards":"2"`) {
		t.Error("the operator's template did not apply")
	}
}

func indicesWithLikeNamesAllWork(t *testing.T, x index) {
	// This is how a release left the template of the first.
	x.call("PUT", "/_index_template/auditfwd-INDEX-old",
		`{"index_patterns":["INDEX-old","INDEX-old-0*"],"priority":417,"version":1,"_meta":{"auditfwd_schema":"ecs"}}`)
	for _, suffix := range []string{"", "-01", "-001", "-old-01", "-old"} {
		site := index{x.Server, t, x.name + suffix}
		n := site.node()
		n.Write(2)
		wantReport(t, n, 0, "will be installed")
		n.Once(0)
		n.WantOnce(site.all())
		if !strings.Contains(site.call("GET", "/INDEX/_mapping", ""), "auditfwd_schema") {
			t.Errorf("%s was not made from a template", site.name)
		}
	}
}

func doctorFailsWhatRunCannotDo(t *testing.T, x index) {
	// The server refuses to turn the template of an existing data stream into one for an index.
	n := x.node("data_stream = true")
	n.Write(1)
	n.Once(0)
	working := n.Read("auditfwd.toml")
	for change, said := range map[[2]string]string{
		{x.URL, x.URL + "?pipeline=absent"}:           "create the ingest pipeline",
		{"data_stream = true", "data_stream = false"}: "the server would refuse it",
	} {
		n.Put("auditfwd.toml", strings.Replace(working, change[0], change[1], 1))
		n.Write(1)
		n.Start().AwaitError("peer", "")
		n.Stop()
		wantReport(t, n, 1, said)
	}
	x.call("PUT", "/_cluster/settings", `{"transient":{"action.auto_create_index":"-INDEX-new,+*"}}`)
	n = index{x.Server, t, x.name + "-new"}.node()
	n.Write(1)
	n.Start().AwaitError("peer", "auto_create_index")
	wantReport(t, n, 1, "auto_create_index keeps")

	x.call("PUT", "/INDEX-a", `{"aliases":{"INDEX-alias":{}}}`)
	x.call("PUT", "/INDEX-b", `{"aliases":{"INDEX-alias":{}}}`)
	n = index{x.Server, t, x.name + "-alias"}.node()
	n.Write(1)
	n.Start().AwaitError("peer", "no write index")
	wantReport(t, n, 1, "is_write_index")

	// This server has no security plugin, so a proxy gives the response for an account without create_doc.
	proxy := x.proxy()
	readOnly := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/_bulk") && r.ContentLength != 0 {
			fmt.Fprint(w, `{"errors":true,"items":[{"create":{"status":403,"error":{"type":"security_exception"}}}]}`)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(readOnly.Close)
	n = x.node()
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), x.URL, readOnly.URL, 1))
	wantReport(t, n, 1, "create_doc")
}

func doctorsTrialIsNeverStored(t *testing.T, x index) {
	for suffix, keys := range map[string]string{"-ecs": "", "-stream": "data_stream = true", "-full": "schema = 'full'\ndata_stream = true"} {
		x := index{x.Server, t, x.name + suffix}
		n := x.node(keys)
		wantReport(t, n, 0, "only once it exists")
		if strings.Contains(x.call("GET", "/_cat/indices?h=index&expand_wildcards=all", ""), x.name) {
			t.Errorf("doctor made %s", x.name)
		}
		n.Write(1)
		n.Once(0)
		wantReport(t, n, 0, "reached the index, and was not stored")
		if stored := x.Search(t, x.name, "*"); len(stored) != 1 {
			t.Errorf("%s has %s", x.name, stored)
		}
	}

	// This pipeline takes real entries, and stops the trial before any block can.
	x.call("PUT", "/_ingest/pipeline/INDEX", `{"processors":[{"remove":{"field":"event.original"}}]}`)
	x.call("PUT", "/INDEX", "{"+maskingSettings+"}")
	n := x.node("manage_template = false")
	x.call("PUT", "/INDEX/_settings", `{"index.blocks.write":true}`)
	wantReport(t, n, 1, "index.blocks.write")
	x.call("PUT", "/INDEX/_settings", `{"index.blocks.write":false}`)
	wantReport(t, n, 0, "stopped early")
	x.call("POST", "/INDEX/_close", "")
	wantReport(t, n, 1, "open the index")
	x.call("POST", "/INDEX/_open", "")
}

// The operator has a template for INDEX-000002, and a setting in the forwarder's, which is as a release left it.
func aReleasesTemplateGivesWay(isAlias bool, path, template string) func(*testing.T, index) {
	return func(t *testing.T, x index) {
		x.call("PUT", "/_ingest/pipeline/INDEX", `{"processors":[]}`)
		x.call("PUT", "/_index_template/auditfwd-INDEX", `{"index_patterns":["INDEX","INDEX-0*"],"priority":417,"version":1,
			"_meta":{"auditfwd_schema":"ecs"},"template":{"settings":{"index.refresh_interval":"7s"}}}`)
		x.call("PUT", path, template)
		if isAlias {
			x.call("PUT", "/INDEX-000001", `{"aliases":{"INDEX":{"is_write_index":true}}}`)
		}
		applied := func(name string) string {
			x.call("PUT", name, "")
			return x.call("GET", name+"/_settings", "")
		}
		n := x.node()
		n.Write(1)
		n.Once(0)
		if settings := applied("/INDEX-000002"); !strings.Contains(settings, `"final_pipeline":"`+x.name) {
			t.Errorf("the operator's template is outranked: %s", settings)
		}
		own := "/INDEX-000003"
		if isAlias {
			wantReport(t, n, 0, "apply only if you copy them")
		} else {
			own = "/INDEX"
			x.call("DELETE", own, "")
		}
		x.call("DELETE", path, "")
		if isAlias {
			n.Write(1)
			n.Once(0)
		}
		if settings := applied(own); !strings.Contains(settings, `"refresh_interval":"7s"`) {
			t.Errorf("the operator's setting in the forwarder's template is lost: %s", settings)
		}
	}
}

// countingWriter notes the size of the largest response.
type countingWriter struct {
	http.ResponseWriter
	size    int64
	largest *atomic.Int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	w.size += int64(len(p))
	w.largest.Store(max(w.largest.Load(), w.size)) // the requests come one at a time
	return w.ResponseWriter.Write(p)
}

func largeDocumentsAreReadBackInSmallPages(t *testing.T, x index) {
	n := x.node().Fast()
	n.Write(50)
	n.Format = events.Padded(1_000_000)
	n.Write(14)
	n.Once(0)
	var largest atomic.Int64
	proxy := x.proxy()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Accept-Encoding", "identity")
		proxy.ServeHTTP(&countingWriter{ResponseWriter: w, largest: &largest}, r)
	}))
	t.Cleanup(server.Close)
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), fmt.Sprintf("%q", x.URL), fmt.Sprintf("%q", server.URL), 1))
	wantGaps(t, n)
	if size := largest.Load(); size < 1_000_000 || size > 5<<20 {
		t.Errorf("the largest response had %d bytes", size)
	}
}
