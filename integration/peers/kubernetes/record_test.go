package kubernetes

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

var recordTo = flag.String("record-to", "", "the `path` at which BenchmarkRecordLog leaves its log")

// recordedSize is well above any compressor's window, so that repeating the log flatters none.
const recordedSize = 32 << 20

// usualPolicy keeps the bodies of changes, but not those that are secret or mere signs of life.
const usualPolicy = `apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
rules:
- {level: Metadata, verbs: [get, list, watch]}
- level: Metadata
  resources:
  - {group: "", resources: [secrets, configmaps, serviceaccounts/token, events]}
  - {group: events.k8s.io}
  - {group: coordination.k8s.io}
- {level: RequestResponse}
`

// BenchmarkRecordLog makes the second load of integration/bench, and measures nothing itself. Teams'
// service accounts deploy, scale and read, and the real controllers and scheduler act on that.
func BenchmarkRecordLog(b *testing.B) {
	if *recordTo == "" {
		b.Skip("-record-to names no file")
	}
	log, rules := filepath.Join(b.TempDir(), "audit.log"), filepath.Join(b.TempDir(), "policy.yaml")
	harness.Must(b, os.WriteFile(rules, []byte(usualPolicy), 0o600))
	c := cluster.Start(b, "--audit-log-path="+log, "--audit-policy-file="+rules)
	programs.Start(b, "kube-controller-manager", "--kubeconfig="+c.Kubeconfig, "--secure-port=0", "--use-service-account-credentials")
	programs.Start(b, "kube-scheduler", "--kubeconfig="+c.Kubeconfig, "--secure-port=0")

	var teams []*team
	for i := range 40 {
		teams = append(teams, newTeam(b, c, fmt.Sprint("team-", i)))
	}
	for size := int64(0); size < recordedSize; {
		teams[rand.IntN(1+rand.IntN(len(teams)))].act()
		info, err := os.Stat(log)
		harness.Must(b, err)
		size = info.Size()
	}
	c.Kill()
	text, err := os.ReadFile(log)
	harness.Must(b, err)
	harness.Must(b, os.WriteFile(*recordTo, text[:bytes.LastIndexByte(text, '\n')+1], 0o600))
}

var workloads = []string{"api", "worker", "cache", "gateway"}

// team is a namespace, and a service account that may do anything in it.
type team struct {
	*cluster.Cluster
	name string
}

func newTeam(b *testing.B, c *cluster.Cluster, name string) *team {
	create := func(path, body string) string {
		answer := c.Do(http.MethodPost, path, body)
		if answer.Status != http.StatusCreated {
			b.Fatalf("POST %s: %d %s", path, answer.Status, answer.Body)
		}
		return answer.Body
	}
	in := "/namespaces/" + name
	create("/api/v1/namespaces", fmt.Sprintf(`{"metadata":{"name":%q}}`, name))
	create("/api/v1/nodes", fmt.Sprintf(`{"metadata":{"name":"node-of-%s"},"status":{"capacity":{"cpu":"8","memory":"32Gi","pods":"110"}}}`, name))
	create("/api/v1"+in+"/serviceaccounts", `{"metadata":{"name":"operator"}}`)
	create("/apis/rbac.authorization.k8s.io/v1"+in+"/rolebindings", `{"metadata":{"name":"operator"},`+
		`"roleRef":{"kind":"ClusterRole","name":"cluster-admin"},"subjects":[{"kind":"ServiceAccount","name":"operator"}]}`)
	for _, app := range workloads {
		for _, path := range []string{"/api/v1" + in + "/configmaps", "/api/v1" + in + "/secrets", "/apis/coordination.k8s.io/v1" + in + "/leases"} {
			create(path, fmt.Sprintf(`{"metadata":{"name":%q}}`, app))
		}
	}
	var issued struct{ Status struct{ Token string } }
	harness.Must(b, json.Unmarshal([]byte(create("/api/v1"+in+"/serviceaccounts/operator/token", `{}`)), &issued))
	return &team{c.As(issued.Status.Token), name}
}

// act makes one request. Some find nothing, as in any cluster; those are audited too.
func (t *team) act() {
	app := workloads[rand.IntN(len(workloads))]
	core, apps := "/api/v1/namespaces/"+t.name, "/apis/apps/v1/namespaces/"+t.name+"/deployments"
	named := fmt.Sprintf(`{"metadata":{"name":%q},`, app)
	put := func(path, body string) {
		if t.Do(http.MethodPut, path+"/"+app, body).Status == http.StatusNotFound {
			t.Do(http.MethodPost, path, body)
		}
	}
	switch roll := rand.IntN(200); {
	case roll < 2:
		put(apps, named+fmt.Sprintf(`"spec":{"replicas":%d,"selector":{"matchLabels":{"app":%q}},"template":{"metadata":{"labels":{"app":%[2]q}},`+
			`"spec":{"containers":[{"name":%[2]q,"image":"registry.example.com/%[2]s:%[3]x","ports":[{"containerPort":8080}]}]}}}}`, 1+rand.IntN(3), app, rand.Uint32()))
	case roll < 3:
		t.Do(http.MethodDelete, apps+"/"+app, "")
	case roll < 10:
		put(core+"/configmaps", named+fmt.Sprintf(`"data":{"revision":"%x"}}`, rand.Uint64()))
	case roll < 14:
		t.Do(http.MethodGet, "/api/v1/nodes", "") // which it may not
	case roll < 60:
		t.Do(http.MethodGet, "/apis/coordination.k8s.io/v1/namespaces/"+t.name+"/leases/"+app+"?timeout=5s", "")
	case roll < 100:
		t.Do(http.MethodGet, core+"/pods?limit=500&labelSelector=app%3D"+app, "")
	default:
		t.Do(http.MethodGet, []string{apps, core + "/configmaps", core + "/secrets"}[roll%3]+"/"+app, "")
	}
}
