package ecs

import (
	"bytes"
	"cmp"
	"strings"
	"sync"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/tag"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

const kubernetesDataset = "kubernetes.audit_logs"

// auditField is the part of an audit event that goes under kubernetes.audit: its head, and of its
// bodies what detection rules ask about.
func auditField(version entry.Mapping) *field {
	if version >= mapping.V2 {
		return auditFieldV2()
	}
	return auditFieldV1()
}

var (
	auditFieldV1 = sync.OnceValue(func() *field { return newAuditField(mapping.V1) })
	auditFieldV2 = sync.OnceValue(func() *field { return newAuditField(mapping.V2) })
)

func newAuditField(version entry.Mapping) *field {
	extra := "authentication.kubernetes.io/pod-name authentication.kubernetes.io/pod-uid authentication.kubernetes.io/node-name"
	annotations := "authorization.k8s.io/decision authorization.k8s.io/reason " +
		"pod-security.kubernetes.io/enforce-policy pod-security.kubernetes.io/audit-violations"
	if version >= mapping.V2 {
		extra += " authentication.kubernetes.io/credential-id authentication.kubernetes.io/node-uid" +
			" sessionName arn canonicalArn accessKeyId principalId" + // of EKS
			" oid scopes.authorization.openshift.io" // of AKS and OpenShift
		annotations += " authentication.kubernetes.io/issued-credential-id authentication.openshift.io/decision authentication.openshift.io/username"
	}
	security := object("securityContext",
		each(boolean, "privileged allowPrivilegeEscalation runAsNonRoot readOnlyRootFilesystem"), each(long, "runAsUser runAsGroup"),
		each(keyword, "procMount"), object("capabilities", each(keyword, "add drop")))
	pod := [][]field{
		each(boolean, "hostPID hostIPC hostNetwork automountServiceAccountToken"), each(keyword, "serviceAccountName nodeName restartPolicy"),
		object("securityContext", each(boolean, "runAsNonRoot"), each(long, "runAsUser runAsGroup")),
		object("containers initContainers ephemeralContainers",
			each(keyword, "name image command args"), security, object("volumeMounts", each(keyword, "name mountPath"))),
		object("volumes", each(keyword, "name"), object("hostPath", each(keyword, "path type")), object("secret", each(keyword, "secretName"))),
	}
	spec := object("spec", append(pod, each(keyword, "type schedule signerName externalIPs"), object("template", object("spec", pod...)))...)
	return &object("audit",
		each(keyword, "kind apiVersion level auditID stage requestURI verb"),
		object("user impersonatedUser", each(keyword, "username uid groups"), object("extra", dotted(keyword, extra))),
		each(keyword, "sourceIPs userAgent"),
		object("objectRef", each(keyword, "resource namespace name uid apiGroup apiVersion resourceVersion subresource")),
		object("responseStatus", each(long, "code"), each(keyword, "status reason message")),
		object("requestObject responseObject",
			each(keyword, "kind op path"), // the last two are a JSON patch's
			object("metadata", each(keyword, "name namespace"), object("ownerReferences", each(keyword, "kind name"))), spec,
			object("roleRef subjects", each(keyword, "kind name namespace apiGroup")),
			object("rules", each(keyword, "apiGroups resources resourceNames verbs nonResourceURLs"))),
		each(date, "requestReceivedTimestamp stageTimestamp"),
		object("annotations", each(keyword, annotations)),
	)[0]
}

// requestDetail is the part of a Kubernetes event's detail that is more than a copy of a member.
type requestDetail struct {
	loginUser, loginDecision, generatedName string
	dryRun                                  bool
	// tags and argv are JSON arrays.
	tags, argv string
}

// mayHaveRequestDetail spares most events a second parse.
func mayHaveRequestDetail(e *entry.Entry, ref *gjson.Result, name string, member func(string) *gjson.Result) bool {
	switch {
	case !ref.IsObject(), mayHaveTags(e, ref, member): // The first may be a login, or be cut.
		return true
	case e.Action == "get", e.Action == "list", e.Action == "watch":
		return false
	case e.Action == "create" && name == "" && member("responseObject").Exists():
		return true
	}
	// These are the ends of "dryRun", which an escape could hide in a body. A search is fast if its first byte is rare.
	body := member("requestObject").Raw
	return strings.Contains(member("requestURI").Str, "Run=") || strings.Contains(body, `Run"`) || strings.Contains(body, `\u`)
}

func mayHaveTags(e *entry.Entry, ref *gjson.Result, member func(string) *gjson.Result) bool {
	request := tag.Request{
		Verb: view(e.Action), Body: view(member("requestObject").Raw),
		Impersonated: member("impersonatedUser").Exists(), Unauthorized: e.Outcome == entry.Denied,
	}
	for key, value := range ref.ForEach {
		switch key.Str {
		case "apiGroup":
			request.Group = view(value.Str)
		case "resource":
			request.Resource = view(value.Str)
		case "subresource":
			request.Subresource = view(value.Str)
		}
	}
	return tag.OfRequest(request) != 0
}

func readRequestDetail(e *entry.Entry) requestDetail {
	detail := parse(kube.AppendEntryDetail(nil, e))
	return requestDetail{
		loginUser: detail.Get("login_user").Str, loginDecision: detail.Get("login_decision").Str,
		generatedName: detail.Get("generated_name").Str, dryRun: detail.Get("dry_run").Bool(),
		tags: detail.Get("tags").Raw, argv: detail.Get("argv").Raw,
	}
}

func (w *writer) requestDetail(request *requestDetail) {
	if *request == (requestDetail{}) {
		return
	}
	c := w.object("detail")
	w.text("login_user", request.loginUser)
	w.text("login_decision", request.loginDecision)
	w.text("generated_name", request.generatedName)
	w.literal("argv", request.argv)
	if request.dryRun {
		w.literal("dry_run", "true")
	}
	w.end(c)
}

func (w *writer) kubernetes(e *entry.Entry) (event, requestDetail) {
	f, text := auditField(e.Mapping), e.Raw
	if !bytes.HasPrefix(bytes.TrimLeft(text, " \t\r\n"), []byte("{")) {
		text = legacyAsJSON(e)
	}
	var found members
	found.read(f, new(parse(text)))
	member := func(name string) *gjson.Result { return &found[f.index(name, 0)] }
	// A webhook's items have no kind, and Sigma's pipeline selects by it.
	if e.Mapping >= mapping.V2 && !member("kind").Exists() {
		*member("kind") = gjson.Parse(`"Event"`)
	}
	c := w.object("kubernetes")
	w.projectMembers(f.name, f, &found)
	w.end(c)

	user, ref := member("user"), member("objectRef")
	name := ref.Get("name").Str
	var request requestDetail
	if e.Mapping >= mapping.V2 && mayHaveRequestDetail(e, ref, name, member) {
		request = readRequestDetail(e)
	}
	c = w.object("user")
	w.text("name", user.Get("username").Str)
	w.text("id", user.Get("uid").Str)
	if impersonated := member("impersonatedUser"); impersonated.Exists() {
		w.only("effective", "name", impersonated.Get("username").Str)
	}
	w.only("target", "name", request.loginUser)
	w.end(c)
	w.only("user_agent", "original", member("userAgent").Str)
	w.endpoint("source", member("sourceIPs").Get("0").Str)

	c = w.object("orchestrator")
	w.literal("type", `"kubernetes"`)
	w.text("namespace", ref.Get("namespace").Str)
	resource := w.object("resource")
	w.text("type", ref.Get("resource").Str)
	w.text("name", cmp.Or(request.generatedName, name))
	w.end(resource)
	w.end(c)
	w.literal("tags", request.tags)
	w.only("data_stream", "dataset", kubernetesDataset)
	ev := event{kind: "event", module: "kubernetes", dataset: kubernetesDataset, action: e.Action}
	if request.loginDecision != "" {
		ev.categories, ev.types = authentication, start
	}
	return ev, request
}

// legacyAsJSON restates what is known of an event in the legacy format.
func legacyAsJSON(e *entry.Entry) []byte {
	detail := parse(kube.AppendEntryDetail(nil, e))
	w := writer{out: []byte{'{'}}
	w.text("verb", e.Action)
	w.literal("user", string(e.Subject))
	for _, names := range [...][2]string{{"auditID", "audit_id"}, {"stage", "stage"}, {"requestURI", "request_uri"}, {"sourceIPs", "source_ips"}} {
		w.literal(names[0], detail.Get(names[1]).Raw)
	}
	w.only("impersonatedUser", "username", detail.Get("impersonated_user").Str)
	c := w.object("responseStatus")
	w.number("code", detail.Get("code").Raw)
	w.end(c)
	return append(w.out, '}')
}
