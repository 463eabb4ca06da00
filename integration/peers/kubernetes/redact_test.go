package kubernetes

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
)

func encoded(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// useSecrets handles Secrets and tokens in each way that people do, and returns the values by how they were given.
func useSecrets(t *testing.T, c *cluster.Cluster) map[string]string {
	values := map[string]string{}
	secret := func(how string) string {
		values[how] = rand.Text()
		return values[how]
	}
	manifest := func(name, rest string) string {
		return fmt.Sprintf(`{"apiVersion":"v1","kind":"Secret","metadata":{"name":%q,"labels":{"team":"payments"}},%s}`, name, rest)
	}
	data := func(how string) string { return fmt.Sprintf(`"data":{"password":%q}`, encoded(secret(how))) }
	stringData := func(how string) string { return fmt.Sprintf(`"stringData":{"password":%q}`, secret(how)) }
	kubectl := func(input, command string) string { return c.Kubectl(0, input, strings.Fields(command)...) }

	kubectl("", "create secret generic created --from-literal=password="+secret("create"))
	kubectl(manifest("applied", stringData("apply")), "apply --validate=false -f -")
	kubectl(manifest("applied", data("a second apply")), "apply --validate=false -f -")
	kubectl(manifest("managed", stringData("server-side apply")), "apply --validate=false --server-side -f -")
	kubectl(manifest("created", data("replace")), "replace --validate=false -f -")
	kubectl("", "patch secret created -p {"+stringData("a strategic patch")+"}")
	kubectl("", "patch secret created --type=merge -p {"+data("a merge patch")+"}")
	kubectl("", fmt.Sprintf(`patch secret created --type=json -p [{"op":"replace","path":"/data/password","value":%q}]`, encoded(secret("a JSON patch"))))
	c.Kubectl(1, manifest("Not_A_Name", stringData("a refused create")), "create", "--validate=false", "-f", "-")
	kubectl("", "get secrets")
	kubectl("", "get secrets --sort-by=.type") // a table with whole objects in it
	kubectl("", "get secrets --all-namespaces -o json")
	kubectl("", "delete secret managed")

	// Discovery names the kinds of Secrets and tokens, and holds none.
	kubectl("", "get --raw /api/v1")
	kubectl("", "get --raw /apis/authentication.k8s.io/v1")
	kubectl("", "create serviceaccount deployer")
	token := strings.TrimSpace(kubectl("", "create token deployer"))
	values["a token's signature"] = token[strings.LastIndexByte(token, '.')+1:]
	review := c.Do(http.MethodPost, "/apis/authentication.k8s.io/v1/tokenreviews", fmt.Sprintf(`{"spec":{"token":%q}}`, token))
	if !strings.Contains(review.Body, `"authenticated":true`) {
		t.Fatalf("the review of a real token: %+v", review)
	}
	c.Kubectl(1, "", "--token="+token, "get", "secrets")
	if answer := c.Do(http.MethodDelete, "/api/v1/namespaces/default/secrets", ""); answer.Status != http.StatusOK {
		t.Fatalf("deleting every Secret: %+v", answer)
	}
	return values
}

// envelope is who did what.
type envelope struct {
	AuditID, Stage, Verb, RequestURI string
	User                             struct{ Username string }
	ObjectRef                        struct{ Resource, Subresource, Name string }
	ResponseStatus                   struct{ Code int }
}

func envelopeOf(t *testing.T, event string) (e envelope) {
	t.Helper()
	harness.Must(t, json.Unmarshal([]byte(event), &e))
	return e
}

func TestRealSecretsAndTokensNeverLeaveEitherSource(t *testing.T) {
	siem := harness.NewReceiver(t, nil)
	tailer := harness.NewNode(t, harness.Quick, harness.Roomy, wholeLog, "redact_secrets = true", siem.Destination("siem"))
	w := startWebhook(t, policy(notItself, everything))
	c := cluster.Start(t, slices.Concat(w.flags, logFlags(tailer))...)
	values := useSecrets(t, c)
	last := c.Do(http.MethodPost, configMaps, `{"metadata":{"name":"prices"},"data":{"currency":"no secret"}}`)
	w.awaitRequests(c, []string{last.AuditID})
	lines := logged(t, tailer)
	harness.Await(t, "every event at the webhook", func() bool { return len(w.received()) >= len(lines) })
	c.Kill()
	tailer.Once(0)

	holds := func(text, value string) bool {
		return strings.Contains(text, value) || strings.Contains(text, encoded(value))
	}
	for how, value := range values {
		if !holds(strings.Join(lines, "\n"), value) {
			t.Errorf("the API server did not record the value of %s, so nothing is proved", how)
		}
	}
	for source, r := range map[*harness.Node]*harness.Receiver{tailer: siem, w.Node: w.siem} {
		left := source.Spool("dump") + source.Log()
		for _, p := range r.Posts() {
			left += string(p.Text)
		}
		for how, value := range values {
			if holds(left, value) {
				t.Errorf("the value of %s got through", how)
			}
		}
		wantAllButSecretsKept(t, lines, r.Entries())
	}
}

func wantAllButSecretsKept(t *testing.T, lines []string, received []oracle.Entry) {
	t.Helper()
	kept := map[envelope]string{}
	for _, e := range received {
		kept[envelopeOf(t, e.Raw)] = e.Raw
	}
	for _, line := range lines {
		e := envelopeOf(t, line)
		got, ok := kept[e]
		switch sensitive := e.ObjectRef.Resource == "secrets" || e.ObjectRef.Resource == "tokenreviews" || e.ObjectRef.Subresource == "token"; {
		case !ok:
			t.Errorf("who did what is lost: %+v", e)
		case !sensitive && !strings.HasSuffix(got, strings.TrimPrefix(line, eventStart)):
			t.Errorf("%+v has no secret, and was changed: %.500s", e, got[max(0, strings.Index(got, "[redacted]")-200):])
		case strings.Contains(line, `"team":"payments"`) && !strings.Contains(got, `"team":"payments"`),
			strings.Contains(line, `"password":"`) && !strings.Contains(got, `"password":"[redacted]"`):
			t.Errorf("a Secret's label or the name of its key is lost:\n%s", got)
		}
	}
}
