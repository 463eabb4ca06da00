package bulk

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func senderFor(t *testing.T, d config.Destination, serve http.HandlerFunc) wire.Sender {
	server := httptest.NewServer(serve)
	t.Cleanup(server.Close)
	d.Type, d.URL, d.Compression = config.Elasticsearch, server.URL+d.URL, config.CompressionNone
	return sendertest.New(t, New, d, sendertest.Env(t))
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestOnlyAnItemForEachEntryIsASuccess(t *testing.T) {
	const created = `{"create":{"status":201}}`
	second := func(item string) string { return `{"items":[` + created + `,{"create":{` + item + `}}]}` }
	failing := func(status, kind, reason string) string {
		return second(`"status":` + status + `,"error":{"type":"` + kind + `","reason":"` + reason + `"}`)
	}
	for _, c := range []struct{ answer, want string }{
		{second(`"status":201`), "delivered"},
		{failing("409", "version_conflict_engine_exception", ""), "delivered"},
		{failing("400", "mapper_parsing_exception", ""), "second refused"},
		{failing("400", "illegal_argument_exception", "Document contains at least one immense term"), "second refused"},
		{second(`"status":201,"failure_store":"used"`), "second refused"},
		{failing("400", "index_closed_exception", "closed"), "second unavailable"},
		{failing("400", "illegal_argument_exception", "pipeline with id [p] does not exist"), "second unavailable"},
		{failing("403", "security_exception", ""), "second unavailable"},
		{failing("404", "index_not_found_exception", ""), "second unavailable"},
		{failing("409", "some_other_exception", ""), "second unavailable"},
		{failing("503", "unavailable_shards_exception", ""), "second unavailable"},
		{failing("201", "odd", ""), "second unavailable"},
		{second(`"status":200,"result":"noop"`), "second refused"},
		{second(`"status":202`), "second unavailable"},
		{second(`"status":"201"`), "unknown"},
		{second(``), "unknown"},
		{strings.TrimSuffix(second(`"status":201`), "]}"), "unknown"},
		{`{"errors":false,"items":[` + created + `]}`, "unknown"},
		{`{"items":[` + created + `,` + created + `,` + created + `]}`, "unknown"},
		{`{"items":{"a":` + created + `,"b":` + created + `}}`, "unknown"},
		{second(`"status":201,"_id":"sp00l:2"`), "delivered"},
		{second(`"status":201,"_id":"sp00l:1"`), "unknown"},
		{second(`"status":400,"_id":"sp00l:1","error":{"type":"mapper_parsing_exception"}`), "unknown"},
		{second(`"status":201,"_id":"its-own","failure_store":"used"`), "second refused"},
		{`{"errors":true,"items":[` + created + `,` + created + `]}`, "unknown"},
		{`{"errors":true,"items":[` + created + `,{"create":{"status":409,"error":{"type":"version_conflict_engine_exception"}}}]}`, "delivered"},
		{`{"errors":false}`, "unknown"},
		{`<html>Sign in</html>`, "unknown"},
		{``, "unknown"},
	} {
		sender := senderFor(t, config.Destination{ManageTemplate: new(false)}, answering(http.StatusOK, c.answer))
		err := sendertest.Deliver(t, sender, sendertest.Batch(1, 2))
		got := sendertest.Meaning(err)
		if partial, ok := errors.AsType[*wire.Partial](err); ok && partial.Entries[0] == nil {
			got = "second " + sendertest.Meaning(partial.Entries[1])
		}
		if got != c.want {
			t.Errorf("%s: %s (%v), want %s", c.answer, got, err, c.want)
		}
	}
}

func TestARequestNamesEachDocumentAndHidesItsKey(t *testing.T) {
	const encoded = "dGhlLWlkOnRoZS1rZXk="
	for _, key := range []string{encoded, "the-id:the-key"} {
		var got string
		d := config.Destination{URL: "/es?pipeline=p", ManageTemplate: new(false), APIKeyFile: sendertest.WriteFile(t, t.TempDir(), "key", key)}
		sender := senderFor(t, d, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			got = strings.Join([]string{r.URL.Path, r.URL.Query().Get("pipeline"), r.Header.Get("Authorization"), string(body)}, " ")
			item := `{"create":{"status":403,"error":{"type":"security_exception","reason":"` + encoded + ` may not"}}}`
			answering(http.StatusOK, `{"items":[`+item+`,`+item+`]}`)(w, r)
		})
		b := sendertest.Batch(1, 2)
		b.Items[1].RunID = "run"
		err := sendertest.Deliver(t, sender, b)
		want := "/es/auditfwd/_bulk p ApiKey " + encoded + ` {"create":{"_id":"sp00l:1"}}` + "\n{\"seq\":1}\n" + `{"create":{"_id":"sp00l:2:run"}}` + "\n{\"seq\":2}\n"
		if got != want || err == nil || !strings.Contains(err.Error(), "[redacted] may not") {
			t.Errorf("sent %q, and got %v", got, err)
		}
	}
}

func TestNothingIsWrittenUntilTheTemplateIsAcknowledged(t *testing.T) {
	for _, c := range []struct {
		status int
		body   string
	}{{200, `{}`}, {200, `<html>`}, {400, `{"error":{}}`}, {403, `{}`}, {413, ``}} {
		sender := senderFor(t, config.Destination{}, func(w http.ResponseWriter, r *http.Request) {
			switch r.Method {
			case http.MethodGet:
				answering(http.StatusNotFound, `{}`)(w, r)
			case http.MethodPut:
				answering(c.status, c.body)(w, r)
			default:
				t.Errorf("%v: a batch was sent", c)
			}
		})
		if got := sendertest.Meaning(sendertest.Deliver(t, sender, sendertest.Batch(1, 2))); got != "unavailable" {
			t.Errorf("%v: %s", c, got)
		}
	}
}

func TestCheckFailsAServerThatIsNoSearchEngine(t *testing.T) {
	for _, serve := range []http.HandlerFunc{answering(200, `{}`), answering(200, `<html>`), answering(400, `{"error":"no"}`), answering(401, ``)} {
		if failed := sendertest.Failed(senderFor(t, config.Destination{}, serve).Check(t.Context())); failed.Remedy == "" {
			t.Errorf("%+v", failed)
		}
	}
}

func TestAForbiddenUpgradeOfTheTemplateHoldsUpNoEntry(t *testing.T) {
	const older = `{"index_templates":[{"name":"auditfwd-auditfwd","index_template":{"version":1,"_meta":{"auditfwd_schema":"ecs"}}}]}`
	sender := senderFor(t, config.Destination{}, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Method == http.MethodPut:
			answering(http.StatusForbidden, `{}`)(w, r)
		case r.Method == http.MethodPost:
			answering(http.StatusOK, `{"items":[{"create":{"status":201}}]}`)(w, r)
		case strings.HasPrefix(r.URL.Path, "/_ingest"):
			answering(http.StatusOK, `{"`+pipelineName+`":{"version":1}}`)(w, r)
		default:
			answering(http.StatusOK, older)(w, r)
		}
	})
	if err := sendertest.Deliver(t, sender, sendertest.Batch(1, 1)); err != nil {
		t.Error(err)
	}
}
