package kubernetes

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
	"github.com/auditfwd/auditfwd/internal/tag"
)

const privilegedReplicaSet = `
apiVersion: apps/v1
kind: ReplicaSet
metadata: {name: set}
spec:
  selector: {matchLabels: {app: set}}
  template:
    metadata: {labels: {app: set}}
    spec: {containers: [{name: app, image: box, securityContext: {privileged: true}}]}
`

// No node runs the pods, so the requests that need a kubelet fail. They are tagged all the same.
func TestTheExamplePolicyGivesEveryRequestsTagAndNoSecret(t *testing.T) {
	n := harness.NewNode(t, harness.K8sLog)
	example, _ := n.Run(0, "config", "example", "policy")
	c := cluster.Start(t, "--audit-policy-file="+n.Put("policy.yaml", example), "--audit-log-path="+n.Path("audit.log"), "--allow-privileged")
	kubectl := func(code int, command string) { c.Kubectl(code, "", strings.Fields(command)...) }
	const pod = "/api/v1/namespaces/default/pods/web"

	secrets := useSecrets(t, c)
	kubectl(0, "create serviceaccount default")
	kubectl(0, "run web --image=box")
	kubectl(0, "run root --image=box --privileged")
	kubectl(0, "create deployment shop --image=box")
	kubectl(0, `patch deployment shop --type=json -p [{"value":true,"op":"add","path":"/spec/template/spec/hostPID"}]`)
	c.Kubectl(0, privilegedReplicaSet, "create", "-f", "-")
	kubectl(0, "debug web --image=box --profile=restricted")
	kubectl(0, "create clusterrolebinding bo --clusterrole=cluster-admin --user=bo")
	kubectl(1, "--as=cy get configmaps")
	c.Do(http.MethodGet, pod+"/exec?command=sh&command=-c&command=echo+%22hi%22&stdout=true", "")
	c.Do(http.MethodPost, pod+"/exec?command=id&stdout=true", "")
	c.Do(http.MethodPost, pod+"/attach?stdout=true", "")
	c.Do(http.MethodGet, pod+"/portforward?ports=80", "")
	c.As("a wrong token").Do(http.MethodGet, "/api/v1/nodes", "")
	harness.Await(t, "the last request in the log", func() bool { return strings.Contains(n.Read("audit.log"), `"code":401`) })

	want := map[string][]string{
		"pod-exec":            {`ana tried to run sh -c 'echo "hi"' in pod default/web`, "ana tried to run id in pod default/web"},
		"pod-attach":          {"ana tried to attach to pod default/web"},
		"port-forward":        {"ana tried to forward a port of pod default/web"},
		"ephemeral-container": {"ana added a debugging container to pod default/web ok"},
		"privileged-pod": {
			"ana created pod default/root (privileged) ok", "ana patched deployment default/shop (privileged) ok",
			"ana created replicaset default/set (privileged) ok",
		},
		"token-issued":  {"ana got a token for serviceaccount default/deployer ok"},
		"rbac-change":   {"ana created clusterrolebinding bo ok"},
		"impersonation": {"ana as cy tried to list configmaps in default denied 403"},
		"login-failed":  {"(unknown) tried to list nodes from 127."},
		"secret-read":   {"sa:default:deployer tried to list secrets in default denied 403"},
	}
	for _, name := range tag.Names() { // The others are the kernel's, and no request may have them.
		args := []string{"search", "--wide", "--k8s-log", "audit.log", "--tag", name}
		switch name {
		case "rbac-change": // The server makes its own roles as it starts.
			args = append(args, "--user", cluster.Admin)
		case "secret-read":
			args = append(args, "--outcome", "denied")
		}
		out, _ := n.Run(0, args...)
		lines := slices.Collect(strings.Lines(out))
		if !slices.EqualFunc(lines, want[name], func(line, text string) bool { return strings.Contains(strings.Join(strings.Fields(line), " "), text) }) {
			t.Errorf("%s: got\n%swant %q", name, out, want[name])
		}
	}
	if out, _ := n.Run(0, "search", "--k8s-log", "audit.log", "--tag", "secret-read", "--user", cluster.Admin); !strings.Contains(out, "read secret default/created  ok") ||
		!strings.Contains(out, "listed secrets in default  ok") || strings.Contains(out, "patched") {
		t.Errorf("the reads of Secrets are\n%s", out)
	}
	log := n.Read("audit.log")
	for how, value := range secrets {
		if strings.Contains(log, value) || strings.Contains(log, encoded(value)) {
			t.Errorf("the log has the secret of %s", how)
		}
	}
	if out, _ := n.Run(0, "search", "--k8s-log", "audit.log", "--user", "system:apiserver", "--object", "*/leases/*"); out != "" {
		t.Errorf("the log has heartbeats:\n%s", out)
	}
}
