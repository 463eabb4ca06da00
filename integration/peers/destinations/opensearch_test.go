package destinations

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/opensearch"
)

// index is a test's own index on the shared server.
type index struct {
	*opensearch.Server
	t    *testing.T
	name string
}

func (x index) call(method, path, body string) string {
	x.t.Helper()
	return string(x.Call(x.t, method, strings.ReplaceAll(path, "INDEX", x.name), strings.ReplaceAll(body, "INDEX", x.name)))
}

func (x index) all() []oracle.Entry { return x.Entries(x.t, x.name, "*") }

func (x index) node(keys ...string) *harness.Node {
	return harness.NewNode(x.t, harness.Quick, harness.Roomy, "keep_delivered = '1h'", harness.K8sLog,
		x.Destination("peer", x.name), "own_events = false", strings.Join(keys, "\n"))
}

func (x index) proxy() http.Handler {
	target, err := url.Parse(x.URL)
	harness.Must(x.t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorLog = quiet
	return proxy
}

// behindGate makes the index a peer of the suite.
func (x index) behindGate(kind, credentialKey string) *peer {
	p := destination(kind, "index = %q\n%s = 'token'\n", x.name, credentialKey)
	p.section += fmt.Sprintf("url = %q", p.serve(x.t, nil, x.proxy()))
	p.files, p.received = map[string]string{"token": "SECRET"}, x.all
	return p
}

func wantReport(t *testing.T, n *harness.Node, code int, text string) string {
	t.Helper()
	report, _ := n.Run(code, "doctor", "auditfwd.toml")
	if !strings.Contains(report, text) {
		t.Errorf("doctor does not say %q:\n%s", text, report)
	}
	return report
}

// TestOpenSearch has all the tests that need the server, which is costly to start.
func TestOpenSearch(t *testing.T) {
	t.Parallel()
	server := opensearch.Start(t, func(dataDir string) { newSmallDisk(t, dataDir, "400m") })
	cases := map[string]func(*testing.T, index){
		"real logs":                 realLogsFitTheTemplate,
		"mixed shapes":              mixedShapesFitTheTemplate,
		"detection rules":           rulesFindTheirEventsAndNotTheirTwins,
		"mapping conflict":          aMappingConflictRejectsThatEntryAlone,
		"template upgrade":          anUpgradeAddsFieldsAndKeepsTheOperatorsSettings,
		"dropped":                   anEntryThatAPipelineDropsIsRejected,
		"blocked and closed":        anIndexThatTakesNothingLosesNothing,
		"data stream":               aDataStreamKnowsRepeatsUntilItRollsOver,
		"filter and spool send":     aCarriedBacklogAddsOnlyWhatIsMissing,
		"no right to the template":  doctorsCommandsInstallTheTemplate,
		"http aimed at a document":  anHTTPDestinationIsWarnedOffTheDocumentAPI,
		"reconcile and replay":      deletedDocumentsAreNamedAndMended,
		"reconcile a data stream":   aDataStreamIsReadAcrossItsIndices,
		"reconcile without a shard": anIndexThatIsPartlyAwayGetsNoVerdict,
		"sealed":                    aSealedSpoolIsProvedFromTheIndex,
		"elastic recipe":            elasticsearchsRecipeGetsTheForwardersMappings,
		"later template":            aLaterTemplateOfTheOperatorsApplies,
		"site":                      indicesWithLikeNamesAllWork,
		"doctor and run":            doctorFailsWhatRunCannotDo,
		"doctor stores nothing":     doctorsTrialIsNeverStored,
		"released beside":           aReleasesTemplateGivesWay(false, "/_index_template/INDEX", `{"index_patterns":["INDEX-0*"],"template":{`+maskingSettings+`}}`),
		"released alias":            aReleasesTemplateGivesWay(true, "/_index_template/INDEX", `{"index_patterns":["INDEX-0*"],"priority":100,"template":{`+maskingSettings+`}}`),
		"released legacy":           aReleasesTemplateGivesWay(true, "/_template/INDEX", `{"index_patterns":["INDEX-0*"],`+maskingSettings+`}`),
		"large documents":           largeDocumentsAreReadBackInSmallPages,
		"composable template":       theOperatorsTemplateOutlastsARollover("/_index_template/INDEX", `{"index_patterns":["INDEX-*"],"template":{`+maskingSettings+`}}`),
		"legacy template":           theOperatorsTemplateOutlastsARollover("/_template/INDEX", `{"index_patterns":["INDEX-*"],`+maskingSettings+`}`),
		"elasticsearch credentials": func(t *testing.T, x index) {
			scenarios["bad credentials"](t, x.behindGate("elasticsearch", "api_key_file"))
		},
	}
	for name, run := range scenarios {
		cases[name] = func(t *testing.T, x index) { run(t, x.behindGate("opensearch", "token_file")) }
	}
	t.Run("running", func(t *testing.T) {
		for name, run := range cases {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				run(t, index{server, t, strings.ReplaceAll(name, " ", "-")})
			})
		}
	})
	t.Run("kills of both sides", func(t *testing.T) { eachEntryIsThereOnceAfterKillsAndAReplay(t, index{server, t, "kills"}) })
	t.Run("recipe", func(t *testing.T) { theRecipeWaitsOutAFullDisk(t, index{server, t, "audit"}) })
}

func eachEntryIsThereOnceAfterKillsAndAReplay(t *testing.T, x index) {
	n := x.node("batch_size = 25")
	writeAndAwaitProgress := func() {
		before := uint64(n.Written)
		n.Write(500)
		harness.Await(t, "progress", func() bool { return n.Destination("peer").Cursor > before })
	}
	for range 2 {
		n.Start()
		writeAndAwaitProgress()
		n.Kill()
	}
	n.Start()
	writeAndAwaitProgress()
	x.Kill()
	n.Write(100)
	n.AwaitError("peer", "")
	x.Restart()
	n.AwaitCursor("peer")
	n.WantOnce(x.all())
	n.Spool("replay", "--destination", "peer", "--from-seq", "1")
	n.AwaitCursor("peer")
	n.WantOnce(x.all())
}

func aMappingConflictRejectsThatEntryAlone(t *testing.T, x index) {
	x.call("PUT", "/INDEX", `{"mappings":{"dynamic":false,"properties":{"event.sequence":{"type":"long"},"user_agent.original":{"type":"long"}}}}`)
	n := x.node("report_interval = '1m'")
	n.Write(10)
	n.Written++
	n.Append("audit.log", []byte(strings.Replace(string(n.Format(nil, n.Written)), `"verb"`, `"userAgent":"kubectl","verb"`, 1)))
	n.Write(10)
	n.Once(3)
	v, losses, kept := n.Judge(x.all()), oracle.Losses(x.all()), n.Dump("--rejected")
	if v != (oracle.Verdict{Delivered: 20, Lost: 1}) || len(kept) != 1 || kept[0].Seq != 11 || !strings.Contains(losses[0].Note, "user_agent.original") {
		t.Errorf("%+v, with the notices %+v and %d entries kept", v, losses, len(kept))
	}
	wantReport(t, n, 0, "was not made from the forwarder's template")
}

func anUpgradeAddsFieldsAndKeepsTheOperatorsSettings(t *testing.T, x index) {
	const meta = `"_meta":{"auditfwd_schema":"ecs"}`
	x.call("PUT", "/_index_template/auditfwd-INDEX", `{"index_patterns":["INDEX"],"priority":417,"version":1,`+meta+`,"template":{
		"settings":{"index.refresh_interval":"7s"},
		"mappings":{`+meta+`,"dynamic":false,"properties":{"tags":{"type":"text"},"event":{"properties":{"sequence":{"type":"long"}}}}}}}`)
	x.call("PUT", "/INDEX", "")
	n := x.node()
	searches := map[string]string{
		"credential-id":    `kubernetes.audit.user.extra.authentication.kubernetes.io\/credential-id:"JTI=11111111-aaaa"`,
		"kubernetes-ecs":   `kubernetes.audit.user.extra.sessionName:"kim@example.com"`,
		"openshift-login":  `user.target.name:kim AND event.outcome:success`,
		"admission-denial": `auditfwd.outcome:denied AND orchestrator.resource.name:debug`,
		"dry-run":          `auditfwd.detail.dry_run:true AND event.action:delete`,
		"generated-name":   `auditfwd.detail.generated_name:web-x7k2q AND kubernetes.audit.requestObject.kind:Pod`,
	}
	for sample := range searches {
		events, err := os.ReadFile(filepath.Join(harness.Root(), "testdata/values", sample+".log"))
		harness.Must(t, err)
		n.Append("audit.log", events)
	}
	n.Once(0)
	for _, query := range searches {
		if found := x.Search(t, x.name, query); len(found) != 1 {
			t.Errorf("%s finds %d documents", query, len(found))
		}
	}
	template := x.call("GET", "/_index_template/auditfwd-INDEX", "")
	for _, want := range []string{`"version":2`, `"priority":0`, `"refresh_interval":"7s"`, `"tags":{"type":"text"}`, `"dry_run"`} {
		if !strings.Contains(template, want) {
			t.Errorf("the template lacks %s", want)
		}
	}
}

func anEntryThatAPipelineDropsIsRejected(t *testing.T, x index) {
	x.call("PUT", "/_ingest/pipeline/INDEX", `{"processors":[{"drop":{"if":"ctx.event.sequence == 3"}}]}`)
	n := x.node("report_interval = '1m'")
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), x.URL, x.URL+"?pipeline="+x.name, 1))
	n.Write(5)
	n.Once(3)
	if v := n.Judge(x.all()); v != (oracle.Verdict{Delivered: 4, Lost: 1}) {
		t.Errorf("%+v", v)
	}
}

func anIndexThatTakesNothingLosesNothing(t *testing.T, x index) {
	n := x.node()
	n.Write(10)
	n.Start().AwaitCursor("peer")
	for _, c := range []struct {
		begin, end     [3]string
		answer, doctor string
	}{
		{
			[3]string{"PUT", "/INDEX/_settings", `{"index.blocks.write":true}`}, [3]string{"PUT", "/INDEX/_settings", `{"index.blocks.write":null}`},
			"403 cluster_block_exception", "index write (api)",
		},
		{
			[3]string{"PUT", "/INDEX/_settings", `{"index.blocks.read_only_allow_delete":true}`},
			[3]string{"PUT", "/INDEX/_settings", `{"index.blocks.read_only_allow_delete":null}`},
			"429 cluster_block_exception", "free the server's disk",
		},
		{[3]string{"POST", "/INDEX/_close"}, [3]string{"POST", "/INDEX/_open"}, "400 index_closed_exception", "open the index"},
	} {
		x.call(c.begin[0], c.begin[1], c.begin[2])
		n.Write(10)
		n.AwaitError("peer", c.answer)
		wantReport(t, n, 1, c.doctor)
		x.call(c.end[0], c.end[1], c.end[2])
		n.AwaitCursor("peer")
	}
	n.WantOnce(x.all())
	n.Stop()
	n.Configure(harness.Roomy, harness.K8sLog, x.Destination("peer", x.name), "schema = 'full'")
	wantReport(t, n, 1, `was made for the schema "ecs"`)
}

func aDataStreamKnowsRepeatsUntilItRollsOver(t *testing.T, x index) {
	x.call("PUT", "/_index_template/operators", `{"index_patterns":["INDEX*"],"data_stream":{}}`)
	n := x.node()
	n.Write(20)
	n.Once(0)
	replay := func() {
		n.Spool("replay", "--destination", "peer", "--from-seq", "16")
		n.Once(0)
	}
	replay()
	n.WantOnce(x.all())
	x.call("POST", "/INDEX/_rollover", "")
	replay()
	if v := n.Judge(x.all()); v != (oracle.Verdict{Delivered: 20, Resent: 5}) {
		t.Errorf("after a rollover: %+v", v)
	}
	wantReport(t, n, 0, "-000002 was not made from the forwarder's template")
}

func aCarriedBacklogAddsOnlyWhatIsMissing(t *testing.T, x index) {
	n := x.node("exclude.event_type = ['watch']")
	n.Write(20)
	n.Once(0)
	n.Write(20)
	n.Append("audit.log", []byte(strings.Replace(string(n.Format(nil, 99)), `"get"`, `"watch"`, 1)))
	online := n.Read("auditfwd.toml")
	n.Put("auditfwd.toml", strings.Replace(online, x.URL, "http://"+harness.FreeAddress(t), 1))
	n.Once(3)
	n.Spool("export", "backlog.tar")
	office := x.node("exclude.event_type = ['watch']", "report_interval = '1m'")
	office.Spool("send", n.Path("backlog.tar"))
	n.WantOnce(x.all())
	n.Put("auditfwd.toml", online)
	n.Once(0)
	n.WantOnce(x.all())
}

func doctorsCommandsInstallTheTemplate(t *testing.T, x index) {
	proxy := x.proxy()
	writerOnly := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			http.Error(w, `{"error":{"type":"security_exception"},"status":403}`, http.StatusForbidden)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(writerOnly.Close)
	n := x.node()
	wantReport(t, n, 0, "will be installed before the first write")
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), x.URL, writerOnly.URL, 1))
	n.Write(10)
	n.Start().AwaitError("peer", "auditfwd doctor")
	commands := regexp.MustCompile(`curl .*`).FindString(wantReport(t, n, 1, "manage_template = false"))
	if early := x.all(); len(early) > 0 {
		t.Errorf("%d entries were written before the template", len(early))
	}
	shell := exec.CommandContext(t.Context(), "sh", "-c", strings.NewReplacer(
		"-u ADMIN", "--fail-with-body --noproxy '*'", "URL/", x.URL+"/", "--destination", "auditfwd.toml --destination").Replace(commands))
	shell.Dir, shell.Env = n.Dir, append(os.Environ(), "PATH="+filepath.Dir(n.Binary)+":"+os.Getenv("PATH"))
	if out, err := shell.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", commands, err, out)
	}
	n.AwaitCursor("peer")
	n.WantOnce(x.Entries(t, x.name, "event.ingested:*"))
	wantReport(t, n, 0, "template: installed")
}

func anHTTPDestinationIsWarnedOffTheDocumentAPI(t *testing.T, x index) {
	x.call("PUT", "/_ingest/pipeline/INDEX", `{"processors":[{"set":{"field":"seen","value":true}}]}`)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog,
		fmt.Sprintf("[[destination]]\nname = 'peer'\ntype = 'http'\nown_events = false\nurl = '%s/%s/_doc?pipeline=%[2]s'", x.URL, x.name))
	n.Write(20)
	if _, complaint := n.Run(2, "config", "check", "auditfwd.toml"); !strings.Contains(complaint, `"opensearch"`) {
		t.Errorf("config check: %s", complaint)
	}
	wantReport(t, n, 1, "one document for each request")
	n.Once(0)
	if stored := x.Search(t, x.name, "*"); len(stored) != 1 || !strings.Contains(n.Log(), "stored the whole batch as one document") {
		t.Errorf("%d documents were stored, and the log says:\n%s", len(stored), n.Log())
	}
}
