package integration

import (
	"encoding/json"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// Every secret here has "canary" in it, or else is hunter2.
const secretPath = "/receiver/v1/http/canary4Path%2Bcanary&Tail==/hunter2?tenant=7&key=canary%2Bquery"

// echo answers with its request, escaped in each way that servers do.
func echo(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		asJSON, _ := json.Marshal(r.URL.Path)
		w.WriteHeader(status)
		fmt.Fprintln(w, "no route:", string(asJSON), html.EscapeString(r.URL.Path), url.QueryEscape(r.RequestURI), r.FormValue("key"))
	}
}

// echoLine is a server of another protocol, whose answer net/http quotes in its error.
func echoLine(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
		fmt.Fprintf(conn, "unknown %s\r\n\r\n", r.RequestURI)
		conn.Close()
	}
}

func TestATokenInAURLIsShownNowhere(t *testing.T) {
	t.Parallel()
	refusing, monitor := serving(t, echo(http.StatusNotFound)), harness.FreeAddress(t)
	config := []string{
		harness.Quick, harness.Roomy, harness.K8sLog, fmt.Sprintf("[monitor]\nlisten = %q", monitor),
		fmt.Sprintf("[control_plane]\nurl = %q", refusing+secretPath),
		fmt.Sprintf("[audit_fwd.local_endpoint]\ntoken_file = 'token'\nurl = 'https://%s%s'", harness.FreeAddress(t), secretPath),
		fmt.Sprintf("%surl = %q", aSplunk, refusing+secretPath),
	}
	for name, server := range map[string]string{
		"refusing": refusing, "rejecting": serving(t, echo(http.StatusRequestEntityTooLarge)),
		"babbling": serving(t, http.HandlerFunc(echoLine)), "absent": "http://" + harness.FreeAddress(t),
	} {
		config = append(config, fmt.Sprintf("[[destination]]\nname = %q\ntype = 'http'\nurl = %q", name, server+secretPath))
	}
	n := harness.NewNode(t, config...)
	n.Put("token", "the-token")
	n.Write(1)
	n.Start()
	for _, name := range []string{"control-plane", "local-endpoint", "peer", "refusing", "babbling", "absent"} {
		n.AwaitError(name, "POST http")
	}
	harness.Await(t, "a rejected entry", func() bool { return n.Destination("rejecting").Rejected > 0 })

	printed, _ := n.Run(0, "config", "print", "auditfwd.toml")
	report, _ := n.Run(1, "doctor", "--json", "auditfwd.toml")
	shown := printed + report + doctor(n, 1) + n.Spool("inspect") + n.Spool("inspect", "--json") + n.Spool("dump", "--rejected")
	for _, route := range []string{"/metrics", "/healthz", "/readyz"} {
		answer, err := http.Get("http://" + monitor + route)
		harness.Must(t, err)
		body, _ := io.ReadAll(answer.Body)
		answer.Body.Close()
		shown += string(body)
	}
	n.Kill()
	files, err := os.ReadDir(n.Path("spool"))
	harness.Must(t, err)
	for _, file := range files {
		shown += n.Read("spool/" + file.Name())
	}
	wantNoText(t, strings.ToLower(shown+n.Log()), "canary", "hunter2")

	const visible = "/receiver/v1/http/REDACTED/REDACTED"
	wantText(t, printed, refusing+visible+"?REDACTED")
	wantText(t, n.Log(), `msg="local endpoint enabled"`, "POST "+refusing+visible+": 404 Not Found: no route:",
		visible+"/v1/nodes/edge-01/audit", visible+"/services/collector/event")
}

func TestAnErrorAboutAURLShowsNoToken(t *testing.T) {
	t.Parallel()
	for _, section := range []string{anHTTP, aPlexd, "[audit_fwd.local_endpoint]\nsecret_key = 'k'\n"} {
		for _, address := range []string{"htps://host/canary", "https://host:port/canary", "https://host/%zz/a@canary/b", "host/canary?canary"} {
			_, refusal := nodeAt(t, section, address).Run(2, "config", "check", "auditfwd.toml")
			wantNoText(t, refusal, "canary")
		}
	}
}
