package integration

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

const (
	secretValue = "Q0FOQVJZLVZBTFVF"
	secretEvent = `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Request","auditID":"id-1","stage":"ResponseComplete",` +
		`"requestURI":"/api/v1/namespaces/shop/secrets","verb":"create","user":{"username":"ana"},` +
		`"objectRef":{"resource":"secrets","namespace":"shop","name":"db"},` +
		`"requestObject":{"kind":"Secret","data":{"username":"` + secretValue + `"},"type":"Opaque"},"stageTimestamp":"2026-03-01T12:00:01Z"}`
)

// wrappedSecrets are JSON values that each hold secretEvent, readably.
func wrappedSecrets() []string {
	quote := func(text string) string {
		quoted, _ := json.Marshal(text)
		return string(quoted)
	}
	indented, _ := json.MarshalIndent(json.RawMessage(secretEvent), "", "  ")
	return []string{
		`{"log":` + quote(secretEvent+"\n") + `,"stream":"stdout","time":"2026-03-01T12:00:01Z"}`,
		`{"logEvents":[{"id":"1","message":` + quote(secretEvent) + `}]}`,
		`{"a":` + quote(`{"b":`+quote(`{"c":`+quote(secretEvent)+`}`)+`}`) + `}`,
		`{"blob":"` + base64.StdEncoding.EncodeToString([]byte(secretEvent)) + `"}`,
		`{"cut":` + quote(secretEvent[:len(secretEvent)-60]) + `}`,
		`{"log":` + quote(secretEvent) + `,` + secretEvent[1:],
		strings.NewReplacer(`"verb"`, `"Verb"`, `"requestObject"`, `"RequestObject"`, "Opaque", "\xff").Replace(secretEvent),
		`{"protoPayload":{"authenticationInfo":{"principalEmail":"ana"},"methodName":"io.k8s.core.v1.secrets.create",` +
			`"resourceName":"core/v1/namespaces/shop/secrets/db","request":{"data":{"a":"` + secretValue + `"}}}}`,
		string(indented),
	}
}

func TestASecretLeavesInNoWrapping(t *testing.T) {
	t.Parallel()
	const policy = "policy_file = 'policy.yaml'"
	for name, keys := range map[string]struct{ source, destination string }{
		"redaction": {source: "redact_secrets = true"}, "source policy": {source: policy}, "destination policy": {destination: policy},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, webhook := newWebhook(t)
			r := harness.NewReceiver(t, nil)
			n := harness.NewNode(t, harness.Quick, harness.Roomy, "keep_delivered = '1h'",
				harness.K8sLog, keys.source, webhook, keys.source, r.Destination("siem"), keys.destination)
			n.Put("policy.yaml", "apiVersion: audit.k8s.io/v1\nkind: Policy\nrules: [{level: Metadata}]")
			forms := wrappedSecrets()
			const last = `{"verb":"get","user":{"username":"the-last"}}`
			tail := secretEvent[strings.Index(secretEvent, secretValue)-3:]
			n.Put("audit.log", strings.Join(forms, "\n")+"\n"+secretValue+"\n"+tail+"\n"+last+"\n")
			n.Start()
			p.await(t)
			p.want(t, http.StatusOK, listOf(append(forms, `"`+secretValue+`"`, last)...))
			refusal := p.want(t, http.StatusBadRequest, secretValue)
			var sent string
			harness.Await(t, "the last event of each source", func() bool {
				sent = ""
				for _, post := range r.Posts() {
					sent += string(post.Text)
				}
				return strings.Count(sent, `{"username":"the-last"}`) >= 2
			})

			visible := sent + refusal + n.Log() + n.Spool("inspect", "--json")
			if keys.source != "" {
				visible += n.Spool("dump")
			}
			wantNoText(t, visible, secretValue, "raw_base64", base64.StdEncoding.EncodeToString([]byte(secretEvent))[:40])
			attributed := 0
			for _, e := range r.Entries() {
				if strings.Contains(e.Raw, `"ana"`) && strings.Contains(e.Raw, "create") && strings.Contains(e.Raw, `db"`) {
					attributed++
				}
			}
			// A log's reader may take the indented one line by line.
			if attributed < 2*len(forms)-1 {
				t.Errorf("%d of %d say who did what:\n%s", attributed, 2*len(forms), sent)
			}
		})
	}
}

func TestACutEventAndARewrittenTimeAreStillRead(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
	cut, _, _ := strings.Cut(secretEvent, secretValue)
	n.Put("audit.log", cut+"xx[Truncated...]\n"+strings.Replace(secretEvent, "T12:00:01Z", " 13:00:01+0100", 1)+"\n")
	n.Once(0)
	got := n.Dump()
	if len(got) != 2 || got[0].Action != "create" || got[0].Object != "shop/secrets/db" || got[0].Raw != cut+"xx[Truncated...]" {
		t.Fatalf("got %+v", got)
	}
	wantText(t, string(got[0].Subject)+string(got[0].Detail), `"ana"`, `"truncated":true`)
	wantText(t, n.Spool("dump"), `"timestamp":"2026-03-01T12:00:01Z"`)
}
