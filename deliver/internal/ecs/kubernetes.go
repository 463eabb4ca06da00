package ecs

import (
	"bytes"
	"sync"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

const kubernetesDataset = "kubernetes.audit_logs"

// auditField is the part of an audit event that goes under kubernetes.audit: its head, and of its
// bodies what detection rules ask about.
var auditField = sync.OnceValue(func() *field {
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
		object("user impersonatedUser", each(keyword, "username uid groups"), object("extra", dotted(keyword,
			"authentication.kubernetes.io/pod-name authentication.kubernetes.io/pod-uid authentication.kubernetes.io/node-name"))),
		each(keyword, "sourceIPs userAgent"),
		object("objectRef", each(keyword, "resource namespace name uid apiGroup apiVersion resourceVersion subresource")),
		object("responseStatus", each(long, "code"), each(keyword, "status reason message")),
		object("requestObject responseObject",
			each(keyword, "kind op path"), // the last two are a JSON patch's
			object("metadata", each(keyword, "name namespace"), object("ownerReferences", each(keyword, "kind name"))), spec,
			object("roleRef subjects", each(keyword, "kind name namespace apiGroup")),
			object("rules", each(keyword, "apiGroups resources resourceNames verbs nonResourceURLs"))),
		each(date, "requestReceivedTimestamp stageTimestamp"),
		object("annotations", each(keyword, "authorization.k8s.io/decision authorization.k8s.io/reason "+
			"pod-security.kubernetes.io/enforce-policy pod-security.kubernetes.io/audit-violations")),
	)[0]
})

func (w *writer) kubernetes(e *entry.Entry) event {
	f, text := auditField(), e.Raw
	if !bytes.HasPrefix(bytes.TrimLeft(text, " \t\r\n"), []byte("{")) {
		text = legacyAsJSON(e)
	}
	var found members
	found.read(f, new(parse(text)))
	c := w.object("kubernetes")
	w.projectMembers(f.name, f, &found)
	w.end(c)

	member := func(name string) *gjson.Result { return &found[f.index(name)] }
	c = w.object("user")
	w.text("name", member("user").Get("username").Str)
	w.text("id", member("user").Get("uid").Str)
	w.only("effective", "name", member("impersonatedUser").Get("username").Str)
	w.end(c)
	w.only("user_agent", "original", member("userAgent").Str)
	w.endpoint("source", member("sourceIPs").Get("0").Str)

	ref := member("objectRef")
	c = w.object("orchestrator")
	w.literal("type", `"kubernetes"`)
	w.text("namespace", ref.Get("namespace").Str)
	resource := w.object("resource")
	w.text("type", ref.Get("resource").Str)
	w.text("name", ref.Get("name").Str)
	w.end(resource)
	w.end(c)
	w.only("data_stream", "dataset", kubernetesDataset)
	return event{kind: "event", module: "kubernetes", dataset: kubernetesDataset, action: e.Action}
}

// legacyAsJSON restates what is known of an event in the legacy format.
func legacyAsJSON(e *entry.Entry) []byte {
	detail := parse(kube.AppendDetail(nil, e.Raw))
	w := writer{[]byte{'{'}}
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
