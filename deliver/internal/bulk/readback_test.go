package bulk

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
)

const (
	refreshed = `{"_shards":{"total":4,"successful":2,"failed":0}}`
	lastPage  = `{"_scroll_id":"s","timed_out":false,"_shards":{"total":2,"successful":2,"failed":0},` +
		`"hits":{"total":{"value":2,"relation":"eq"},"hits":[{"_id":"b","_source":{"n":` + "\n" + `2}}]}}`
)

// readFrom reads an index of two pages, of which the first is sound.
func readFrom(t *testing.T, refresh, second http.HandlerFunc) (parts, warnings string, err error) {
	mux := http.NewServeMux()
	mux.Handle("POST /auditfwd/_refresh", refresh)
	mux.Handle("POST /auditfwd/_search", answering(200, strings.Replace(lastPage, "\n2", "1", 1)))
	mux.Handle("POST /_search/scroll", second)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "ApiKey s3cr3tkey" || r.Header.Get("X-Tenant") != "blue" {
			t.Errorf("%s has the headers %v", r.URL, r.Header)
		}
		mux.ServeHTTP(w, r)
	}))
	defer server.Close()
	return sendertest.ReadBack(t, ReadBack, config.Destination{
		Type: config.Elasticsearch, URL: server.URL, RequestHeaders: config.RequestHeaders{Headers: map[string]string{"X-Tenant": "blue"}},
		APIKeyFile: sendertest.WriteFile(t, t.TempDir(), "key", "s3cr3tkey"),
	})
}

func TestEachDocumentOfEachPageBecomesALine(t *testing.T) {
	huge := `"` + strings.Repeat("x", 2*partBytes) + `"`
	parts, warnings, err := readFrom(t, answering(200, refreshed), answering(200, strings.Replace(lastPage, "\n2", "\n"+huge, 1)))
	if parts != "{\"n\":1}\n{\"n\":"+huge+"}\n" || warnings != "" || err != nil {
		t.Errorf("read %.100q, warned %q: %v", parts, warnings, err)
	}
}

func TestAPartialSearchIsAnError(t *testing.T) {
	with := func(old, text string) http.HandlerFunc {
		return answering(200, strings.Replace(lastPage, old, text, 1))
	}
	const hit = `{"_id":"b","_source":{"n":` + "\n" + `2}}`
	for _, c := range []struct {
		second http.HandlerFunc
		want   string
	}{
		{with(`"timed_out":false`, `"timed_out":true`), "timed out"},
		{with(`"successful":2,"failed":0`, `"successful":1,"failed":1,"failures":[{"reason":{"reason":"node left, s3cr3tkey"}}]`), "node left, [redacted]"},
		{with(`"successful":2`, `"successful":1`), "1 of 2 shards"},
		{with(`"timed_out":false,`, ``), "not a response from"},
		{with(`"eq"`, `"gte"`), "not a response from"},
		{with(hit, ``), "1 of its 2 documents"},
		{with(hit, hit+","+hit), "3 of its 2 documents"},
		{with(hit, `{"_id":"b"}`), "no _source"},
		{with(`]}}`, `]}`), "broke off"},
		{answering(200, ``), "broke off"},
		{answering(200, `{}`), "not a response from"},
		{answering(200, `[]`), "not a response from"},
		{answering(200, `<html>Sign in</html>`), "an HTML page"},
		{answering(404, `{"error":{"type":"search_context_missing_exception"}}`), "search_context_missing"},
		{answering(403, `{}`), "may read the index"},
		{func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, "_search/scroll"},
	} {
		if _, _, err := readFrom(t, answering(200, refreshed), c.second); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestAnIndexThatIsNotRefreshedIsNeverReadQuietly(t *testing.T) {
	if parts, warnings, err := readFrom(t, answering(403, `{}`), answering(200, lastPage)); parts == "" || !strings.Contains(warnings, "may not refresh") || err != nil {
		t.Errorf("without the right: read %q, warned %q: %v", parts, warnings, err)
	}
	for _, answer := range []string{`{"_shards":{"total":2,"successful":1,"failed":1}}`, `{}`, `ok`} {
		if _, _, err := readFrom(t, answering(200, answer), answering(200, lastPage)); err == nil {
			t.Errorf("%s passes for a refresh", answer)
		}
	}
}

func TestListedDocumentsMustAllBeFetched(t *testing.T) {
	const listing = `{"_index":"i","_id":"b","fields":{"size":[9]}}`
	// The search by id gets the first page again, which claims two documents.
	second := answering(200, strings.Replace(lastPage, `{"_id":"b","_source":{"n":`+"\n"+`2}}`, listing, 1))
	if _, _, err := readFrom(t, answering(200, refreshed), second); err == nil || !strings.Contains(err.Error(), "1 listed ids now name 2") {
		t.Error(err)
	}
}

func TestAServerWithoutScriptsIsReadInSmallPages(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch body, _ := io.ReadAll(r.Body); {
		case strings.HasSuffix(r.URL.Path, "_refresh"):
			answering(200, refreshed)(w, r)
		case strings.Contains(string(body), "script"):
			answering(400, `{"error":{"reason":"cannot execute [inline] scripts"}}`)(w, r)
		default:
			answering(200, lastPage)(w, r)
		}
	}))
	defer server.Close()
	parts, warnings, err := sendertest.ReadBack(t, ReadBack, config.Destination{Type: config.OpenSearch, URL: server.URL})
	if strings.Count(parts, "\n") != 2 || !strings.Contains(warnings, "ten at a time") || err != nil {
		t.Errorf("read %q, warned %q: %v", parts, warnings, err)
	}
}
