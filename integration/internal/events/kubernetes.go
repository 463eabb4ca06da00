package events

import (
	"fmt"
	"strings"
	"sync"
	"time"
)

var (
	teams = strings.Fields("payments search checkout identity billing catalog media ledger routing telemetry platform data")
	apps  = strings.Fields("api worker cache ingest operator scheduler gateway sync backup exporter indexer notifier")
	verbs = strings.Fields("get get get get list list watch update update patch create delete")
	kinds = []struct{ group, resource string }{
		{"", "pods"}, {"", "pods"}, {"", "configmaps"}, {"", "services"}, {"", "endpoints"}, {"", "events"},
		{"", "serviceaccounts"}, {"", "persistentvolumeclaims"}, {"apps", "deployments"}, {"apps", "replicasets"},
		{"apps", "statefulsets"}, {"batch", "jobs"}, {"coordination.k8s.io", "leases"}, {"coordination.k8s.io", "leases"},
		{"networking.k8s.io", "ingresses"}, {"discovery.k8s.io", "endpointslices"},
	}
)

// client is a service account's pod, with the parts of an event that it always has.
type client struct{ namespace, app, user, origin, reason string }

var clients = sync.OnceValue(func() (all [400]client) {
	for i := range all {
		r := source(-i)
		namespace, app := pick(r, teams)+"-"+pick(r, []string{"prod", "staging", "dev"}), pick(r, apps)
		all[i] = client{
			namespace: namespace, app: app,
			user: fmt.Sprintf(`{"username":"system:serviceaccount:%s:%s","uid":%q,"groups":["system:serviceaccounts","system:serviceaccounts:%[1]s","system:authenticated"],`+
				`"extra":{"authentication.kubernetes.io/credential-id":["JTI=%[4]s"],"authentication.kubernetes.io/pod-name":["%[2]s-%09[5]x-%[6]s"],"authentication.kubernetes.io/pod-uid":[%[7]q]}}`,
				namespace, app, uuid(r), uuid(r), r.Uint64()>>28, strings.ToLower(Noise(i, 5)), uuid(r)),
			origin: fmt.Sprintf(`"sourceIPs":["10.%d.%d.%d"],"userAgent":"%s/v1.%d.%d (linux/amd64) kubernetes/%07x"`,
				128+r.IntN(4), r.IntN(32), 2+r.IntN(250), app, 28+r.IntN(8), r.IntN(9), r.Uint32()>>4),
			reason: fmt.Sprintf(`RBAC: allowed by RoleBinding \"%s/%s\" of Role \"%[1]s\" to ServiceAccount \"%[1]s/%[2]s\"`, app, namespace),
		}
	}
	return all
})

// Kubernetes is a busy cluster's log: about 1.3 KB an event, 400 clients of which some are far
// busier than others, a random id for each event, and bodies in 2%.
var Kubernetes Format = func(dst []byte, n int) []byte {
	r, all := source(n), clients()
	share := r.Float64()
	c, verb, kind := &all[int(share*share*float64(len(all)))], pick(r, verbs), kinds[r.IntN(len(kinds))]
	name, api, group := fmt.Sprintf("%s-%d", c.app, n), "/api/v1", ""
	if kind.group != "" {
		api, group = "/apis/"+kind.group+"/v1", `"apiGroup":"`+kind.group+`",`
	}
	query := ""
	if verb == "list" || verb == "watch" {
		query = fmt.Sprintf("?limit=500\\u0026resourceVersion=%d", 48_000_000+n*3+r.IntN(1000))
	}
	status, decision, reason := `"code":200`, "allow", c.reason
	switch roll := r.IntN(100); {
	case roll < 2:
		status, decision, reason = `"status":"Failure","reason":"Forbidden","code":403`, "forbid", ""
	case roll < 6:
		status = `"status":"Failure","reason":"NotFound","code":404`
	case verb == "create":
		status = `"code":201`
	}
	level, bodies := "Metadata", ""
	if r.IntN(50) == 0 {
		var env strings.Builder
		for range 10 + r.IntN(40) {
			fmt.Fprintf(&env, `{"name":"%s_%s_URL","value":"http://%s.%s.svc:%d"},`,
				strings.ToUpper(pick(r, teams)), strings.ToUpper(pick(r, apps)), pick(r, apps), pick(r, teams), 8000+r.IntN(999))
		}
		object := fmt.Sprintf(`{"kind":"Pod","apiVersion":"v1","metadata":{"name":%q,"namespace":%q,"uid":%q,"labels":{"app":%q}},`+
			`"spec":{"containers":[{"name":%[4]q,"image":"registry.example.com/%[4]s@sha256:%016[5]x%016x%016x%016x","env":[%s{"name":"MODE","value":"live"}]}]}}`,
			name, c.namespace, uuid(r), c.app, r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64(), &env)
		level, bodies = "RequestResponse", `"requestObject":`+object+`,"responseObject":`+object+","
	}
	const layout = "2006-01-02T15:04:05.000000Z"
	done := start.Add(time.Duration(n*5000+r.IntN(5000)) * time.Microsecond)
	return fmt.Appendf(dst, `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":%q,"auditID":%q,"stage":"ResponseComplete",`+
		`"requestURI":"%s/namespaces/%s/%s/%s%s","verb":%q,"user":%s,%s,"objectRef":{"resource":%[5]q,"namespace":%[4]q,"name":%[6]q,%[11]s"apiVersion":"v1"},`+
		`"responseStatus":{"metadata":{},%s},%s"requestReceivedTimestamp":%q,"stageTimestamp":%q,`+
		`"annotations":{"authorization.k8s.io/decision":%q,"authorization.k8s.io/reason":"%s"}}`+"\n",
		level, uuid(r), api, c.namespace, kind.resource, name, query, verb, c.user, c.origin, group, status, bodies,
		done.Add(-time.Duration(r.IntN(20_000))*time.Microsecond).Format(layout), done.Format(layout), decision, reason)
}
