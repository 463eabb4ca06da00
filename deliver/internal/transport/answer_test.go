package transport

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func TestALongAnswerIsReadOnlyWithinItsLimit(t *testing.T) {
	body := fmt.Sprintf(`{"text":%q}`, strings.Repeat("a", 3<<20))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) }))
	defer server.Close()
	endpoint := NewEndpoint(config.Destination{URL: server.URL}, wire.Env{})
	defer endpoint.Close()
	for limit, want := range map[int]bool{0: false, len(body) - 1: false, len(body): true} {
		request, _ := endpoint.Request(http.MethodGet)
		request.MaxAnswer = int64(limit)
		answer, err := endpoint.Do(t.Context(), request)
		if err != nil {
			t.Fatal(err)
		}
		var reply struct{ Text string }
		said := answer.Unrecognised("a store").Error()
		if answer.JSON(&reply) != want || strings.Contains(said, "is longer than") == want || len(said) > 2*maxText {
			t.Errorf("within %d bytes: %d decoded; %s", limit, len(reply.Text), said)
		}
	}
}

func TestARequestShowsTheSendersPathAndHidesTheOperators(t *testing.T) {
	request, err := NewEndpoint(config.Destination{URL: "https://ana:word@host:1/api/a%2Fb/?q=1"}, wire.Env{}).Request(http.MethodPut)
	if err != nil {
		t.Fatal(err)
	}
	request.Join("logs/2").Join("_bulk")
	if sent, shown := request.URL.RequestURI(), request.String(); sent != "/api/a%2Fb/logs%2F2/_bulk?q=1" || shown != "PUT https://host:1/api/REDACTED/logs%2F2/_bulk" {
		t.Errorf("sent %s, shown as %s", sent, shown)
	}
}

func TestASecretIsCutFromATextInAnyEscaping(t *testing.T) {
	const secret = "Ab/c&d+é=longerword"
	for _, form := range []string{
		secret, strings.ToLower(secret), url.QueryEscape(secret), url.QueryEscape(url.PathEscape(secret)),
		`Ab\/c\u0026d+\u00e9\u003dlongerword`, "Ab&#x2F;c&amp;d&#43;&eacute;=longerword", "longerword",
	} {
		if got := Clean("bad key <"+form+">", "Ab/c", secret); got != "bad key <[redacted]>" {
			t.Errorf("%s gives %s", form, got)
		}
	}
}
