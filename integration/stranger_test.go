package integration

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// These tests are of answers that do not come from the server that a destination expects, or that
// do not say what its success says. The servers are fakes: each gives one answer to everything.

const signInPage = "\n<!DOCTYPE html><html><body><form>Sign in</form></body></html>"

// Destinations that lack only their url.
const (
	anHTTP      = "[[destination]]\nname = 'peer'\ntype = 'http'\n"
	aSplunk     = "[[destination]]\nname = 'peer'\ntype = 'splunk'\ntoken_file = 'token'\n"
	aPlexd      = "[control_plane]\n"
	aPlexsphere = "[control_plane]\nschema = 'plexsphere'\n"
)

func answering(status int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		for i := 0; i < len(header); i += 2 {
			w.Header().Set(header[i], header[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func serving(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// nodeAt returns a node with three events to deliver.
func nodeAt(t *testing.T, section, url string) *harness.Node {
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, section+fmt.Sprintf("url = %q\nown_events = false", url))
	n.Put("token", "the-token")
	n.Write(3)
	return n
}

func doctor(n *harness.Node, code int) string {
	report, _ := n.Run(code, "doctor", "auditfwd.toml")
	return report
}

func TestA2xxThatIsNotTheProtocolsOwnKeepsTheEntriesAndFailsDoctor(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		section string
		answer  http.Handler
		said    string
	}{
		"splunk, a page":           {aSplunk, answering(200, signInPage), "an HTML page"},
		"splunk with ack, a page":  {aSplunk + "ack = true\n", answering(200, signInPage), "an HTML page"},
		"splunk, nothing":          {aSplunk, answering(200, ""), "not a response from an HTTP Event Collector"},
		"splunk, other JSON":       {aSplunk, answering(200, `{"status":"ok"}`), "not a response from an HTTP Event Collector"},
		"splunk, cut short":        {aSplunk, answering(200, `{"code":0}`, "Content-Length", "90"), "broke off"},
		"plexd, a page":            {aPlexd, answering(200, signInPage), "HTML page"},
		"plexsphere, a page":       {aPlexsphere, answering(202, signInPage), "an HTML page"},
		"plexsphere, nothing":      {aPlexsphere, answering(200, ""), "not a response from a control plane"},
		"plexsphere, other JSON":   {aPlexsphere, answering(202, `{"queued":true}`), "not a response from a control plane"},
		"plexsphere, cut short":    {aPlexsphere, answering(202, "", "Content-Length", "90"), "broke off"},
		"plexsphere, a high count": {aPlexsphere, answering(202, `{"records":99}`), "not a response from a control plane"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := nodeAt(t, c.section, serving(t, c.answer))
			n.Start()
			harness.Await(t, "an answer", func() bool {
				all := n.Status().Destinations
				return len(all) > 0 && (all[0].LastError != "" || all[0].Cursor > 0)
			})
			if d := n.Status().Destinations[0]; d.Cursor != 0 || d.Pending != 3 || !strings.Contains(d.LastError, c.said) {
				t.Errorf("%+v", d)
			}
			wantText(t, doctor(n, 1), c.said)
		})
	}
}

func TestAProxysOwnPageIsNoSuccess(t *testing.T) {
	t.Parallel()
	proxy := serving(t, answering(200, signInPage))
	n := nodeAt(t, aSplunk+fmt.Sprintf("proxy = %q\n", proxy), "http://"+harness.FreeAddress(t))
	wantText(t, doctor(n, 1), "an HTML page")
	n.Start().AwaitError("peer", "an HTML page")
}

func TestPlainHTTPTakesAny2xxButWarnsOfOneThatLooksWrong(t *testing.T) {
	t.Parallel()
	const warning = "entries count as delivered, but may be lost"
	for name, c := range map[string]struct {
		answer http.Handler
		reason string
	}{
		"a page":                {answering(200, signInPage), "HTML page"},
		"a page with no head":   {answering(200, "Please <i>sign in</i>", "Content-Type", "text/html"), "HTML page"},
		"blocked ingestion":     {answering(260, ""), "not a plain success"},
		"a bulk answer":         {answering(200, `{"errors":true,"items":[]}`), "reports errors"},
		"a word, labelled HTML": {answering(200, "ok", "Content-Type", "text/html"), ""},
		"JSON":                  {answering(201, `{"errors":false}`), ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := nodeAt(t, anHTTP+"batch_size = 1\n", serving(t, c.answer))
			n.Once(0)
			if c.reason == "" {
				wantNoText(t, n.Log()+doctor(n, 0), warning, "could not tell")
			} else if wantText(t, doctor(n, 1), c.reason); strings.Count(n.Log(), warning) != 1 {
				t.Errorf("three batches did not give one warning")
			}
		})
	}
}

func TestTheLocalEndpointWarnsOfAPage(t *testing.T) {
	t.Parallel()
	n, _, local := harness.NewPlexdNode(t)
	local.Decide(func(p *harness.Post) int {
		p.ReplyBody = signInPage
		return http.StatusOK
	})
	n.Write(3)
	n.Once(0)
	wantText(t, n.Log(), "may be lost", "destination=local-endpoint")
	wantText(t, doctor(n, 1), "HTML page")
}

func TestDoctorPassesOnlyWhatItKnows(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		section string
		answer  http.Handler
		code    int
		said    string
	}{
		{anHTTP, answering(400, "bad request"), 0, "warn  answer: could not tell"},
		{anHTTP, answering(200, "", "Content-Length", "90"), 0, "warn  answer: could not tell"},
		{anHTTP, answering(400, signInPage), 1, "an HTML page"},
		{anHTTP, answering(302, "", "Location", "/sign-in"), 1, "redirects are not followed"},
		{aPlexd, answering(422, ""), 0, "warn  answer: could not tell"},
		{aPlexd, answering(400, `{"code":"ingest_batch_malformed"}`), 1, `set schema = "plexsphere"`},
		{aPlexsphere, answering(400, `{"code":"ingest_batch_malformed"}`), 0, "ok    credentials"},
		{aPlexsphere, answering(400, `{"code":"ingest_encoding_invalid"}`), 1, "ingest_encoding_invalid"},
		{aPlexsphere, answering(400, "bad request"), 1, "not a response from a control plane"},
		{aSplunk, answering(400, `{"text":"No data","code":5}`), 0, "ok    credentials"},
		{aSplunk, answering(400, `{"code":99}`), 1, "not a response from"},
		{aSplunk, answering(400, "bad request"), 1, "not a response from"},
	} {
		wantText(t, doctor(nodeAt(t, c.section, serving(t, c.answer)), c.code), c.said)
	}
}

func TestDoctorNamesTheWrongScheme(t *testing.T) {
	t.Parallel()
	secure, plain := harness.NewReceiver(t, harness.NewAuthority(t).Server()), harness.NewReceiver(t, nil)
	for _, section := range []string{anHTTP, aSplunk, aPlexd, aPlexsphere} {
		wantText(t, doctor(nodeAt(t, section, "http://"+secure.Listener.Addr().String()), 1), "speaks TLS", "start the URL with https://")
		wantText(t, doctor(nodeAt(t, section, "https://"+plain.Listener.Addr().String()), 1), "does not speak TLS")
	}
}

func TestASearchEnginesURLIsRefusedByTheChecksButStillRuns(t *testing.T) {
	t.Parallel()
	url := serving(t, answering(201, `{"_index":"audit","result":"created"}`))
	for _, path := range []string{"/audit/_doc?pipeline=p", "/audit/_doc/", "/_bulk", "/audit/_bulk?refresh", "/audit/_create/1", "/audit/%5Fdoc"} {
		n := nodeAt(t, anHTTP, url+path)
		_, refusal := n.Run(2, "config", "check", "auditfwd.toml")
		_, log := n.Run(0, "run", "--once", "--config", n.Put("once.toml", strings.Replace(n.Read("auditfwd.toml"), "report_interval = '1s'", "", 1)))
		for _, text := range []string{refusal, doctor(n, 1), log} {
			wantText(t, text, "elasticsearch", "opensearch")
		}
		wantText(t, log, "this destination will lose entries", "stored the whole batch as one document")
	}
	single := nodeAt(t, anHTTP+"batch_size = 1\n", url+"/audit/_doc")
	single.Run(0, "config", "check", "auditfwd.toml")
	single.Once(0)
	wantNoText(t, single.Log()+doctor(single, 0), "lost", "lose")
}

func TestA413WithRetryAfterIsWaitedOutAndRejectsNothing(t *testing.T) {
	t.Parallel()
	for _, wait := range []string{"1", "0", "Sun, 01 Mar 2020 11:00:00 GMT"} {
		t.Run(wait, func(t *testing.T) {
			t.Parallel()
			n, r := deliveringNode(t)
			r.Decide(func(p *harness.Post) int {
				p.Reply.Set("Retry-After", wait)
				return http.StatusRequestEntityTooLarge
			})
			n.Write(8)
			n.Start()
			r.AwaitPosts(3)
			if posts := r.Posts(); len(posts[2].Entries) != len(posts[0].Entries) || wait == "1" && posts[2].At.Sub(posts[0].At).Seconds() < 2 {
				t.Errorf("%d entries, then %d after %s", len(posts[0].Entries), len(posts[2].Entries), posts[2].At.Sub(posts[0].At))
			}
			r.Answer(http.StatusOK)
			n.AwaitCursor("siem")
			n.WantOnce(r.Entries())
		})
	}
}

// A busy collector's number counts from 0 by some accounts, and from 1 by others.
func TestABusyCollectorCostsNoEventHoweverItCounts(t *testing.T) {
	t.Parallel()
	for first := range 2 {
		var indexed atomic.Pointer[string]
		n := nodeAt(t, aSplunk+"compression = 'none'\n", serving(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			if before := indexed.Load(); before != nil {
				indexed.Store(new(*before + string(body)))
				fmt.Fprint(w, `{"code":0}`)
				return
			}
			indexed.Store(new(strings.Join(strings.SplitAfter(string(body), "\n")[:2], "")))
			http.Error(w, fmt.Sprintf(`{"code":9,"invalid-event-number":%d}`, first+2), http.StatusServiceUnavailable)
		})))
		n.Write(2)
		n.Once(0)
		got := *indexed.Load()
		if wantText(t, got, `"seq":1,`, `"seq":2,`, `"seq":3,`, `"seq":4,`, `"seq":5,`); strings.Count(got, "\n") > 6 {
			t.Errorf("more than one event was repeated:\n%s", got)
		}
	}
}

func TestEntriesThatPlexsphereDoesNotCountAreFoundAndRejected(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Decide(func(p *harness.Post) int {
		p.ReplyBody = fmt.Sprintf(`{"records":%d}`, len(p.Entries)-strings.Count(string(p.Text), "escalate"))
		return http.StatusAccepted
	})
	n := nodeAt(t, aPlexsphere, r.URL)
	n.Append("audit.log", []byte(`{"kind":"Event","apiVersion":"audit.k8s.io/v1","stage":"ResponseComplete","verb":"escalate"}`+"\n"))
	n.Write(3)
	n.Start()
	harness.Await(t, "the last event", func() bool { return n.Destination("control-plane").Cursor == 7 })
	if kept := n.Dump("--rejected"); len(kept) != 1 || kept[0].Seq != 4 {
		t.Errorf("rejected: %+v", kept)
	}
}

func TestTheTokensFormFollowsTheSchema(t *testing.T) {
	t.Parallel()
	const id = "30313233-3435-3637-3839-616263646566"
	envelope := "nsk_auditfwd_" + base64.RawURLEncoding.EncodeToString([]byte("0123456789abcdef"+harness.NodeKey))
	encodedKey := base64.StdEncoding.EncodeToString([]byte(harness.NodeKey))
	start := func(schema, key, token string) (*harness.Node, *harness.Receiver) {
		r := harness.NewReceiver(t, nil)
		r.Decide(func(p *harness.Post) int {
			p.ReplyBody = fmt.Sprintf(`{"records":%d}`, len(p.Entries))
			return harness.WithToken(token)(p)
		})
		n := nodeAt(t, fmt.Sprintf("%sidentity_dir = 'plexd'\nschema = %q\n", aPlexd, schema), r.URL)
		n.Put("plexd/identity.json", `{"node_id":"`+id+`"}`)
		n.Put("plexd/node_secret_key", key)
		return n, r
	}
	for _, c := range [][3]string{
		{"plexsphere", harness.NodeKey, envelope}, {"plexsphere", encodedKey, envelope},
		{"plexd", harness.NodeKey, harness.NodeKey}, {"plexd", encodedKey, encodedKey},
		{"", harness.NodeKey, harness.NodeKey}, {"", encodedKey, envelope}, {"full", encodedKey, envelope},
	} {
		n, r := start(c[0], c[1], c[2])
		doctor(n, 0)
		if n.Once(0); len(r.Entries()) != 3 {
			t.Errorf("%v: %d entries", c, len(r.Entries()))
		}
	}
	n, _ := start("", harness.NodeKey, envelope)
	wantText(t, doctor(n, 1), `set schema = "plexsphere"`)
	n.Start().AwaitError("control-plane", `set schema = "plexsphere"`)
}
