// Package policy compares the forwarder's audit policies with those of k8s.io/apiserver.
package policy

import (
	"context"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/sets"
	auditinternal "k8s.io/apiserver/pkg/apis/audit"
	auditv1 "k8s.io/apiserver/pkg/apis/audit/v1"
	"k8s.io/apiserver/pkg/audit"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/authorization/authorizer"
	"k8s.io/apiserver/pkg/endpoints/request"
)

// call is one request to the API.
type call struct {
	method, uri string
	user        user.DefaultInfo
	impersonate string
	// The body may name an object and a namespace that the URI does not.
	bodyName, bodyNamespace string
}

// record is what the two log formats hold of one stage of a call.
type record struct{ json, legacy string }

type recorder struct {
	t       *testing.T
	records []record
}

func (r *recorder) ProcessEvents(events ...*auditinternal.Event) bool {
	for _, event := range events {
		event = event.DeepCopy()
		event.RequestReceivedTimestamp, event.StageTimestamp = metav1.MicroTime{}, metav1.MicroTime{}
		text, err := runtime.Encode(audit.Codecs.LegacyCodec(auditv1.SchemeGroupVersion), event)
		if err != nil {
			r.t.Fatal(err)
		}
		r.records = append(r.records, record{strings.TrimSpace(string(text)), audit.EventString(event)})
	}
	return true
}

var resolver = request.RequestInfoFactory{APIPrefixes: sets.NewString("api", "apis"), GrouplessAPIPrefixes: sets.NewString("api")}

// recorded takes a call through the API server's own code, which reads the URL, evaluates the policy
// and builds the event of every stage. Its HTTP filter, which joins those steps, is left out: that
// would more than double what these tests compile.
func recorded(t *testing.T, policy audit.PolicyRuleEvaluator, c call) []record {
	r := httptest.NewRequest(c.method, c.uri, nil)
	info, err := resolver.NewRequestInfo(r)
	if err != nil {
		t.Fatal(err)
	}
	attributes := authorizer.AttributesRecord{
		User: &c.user, Verb: info.Verb, Path: info.Path, ResourceRequest: info.IsResourceRequest,
		APIGroup: info.APIGroup, APIVersion: info.APIVersion, Namespace: info.Namespace,
		Resource: info.Resource, Subresource: info.Subresource, Name: info.Name,
	}
	ctx, sink := audit.WithAuditContext(t.Context()), &recorder{t: t}
	event := audit.AuditContextFrom(ctx)
	if err := event.Init(policy.EvaluatePolicyRule(attributes), sink); err != nil {
		t.Fatal(err)
	}
	if !event.Enabled() {
		return nil
	}
	audit.LogRequestMetadata(ctx, r, time.Time{}, attributes)
	event.ProcessEventStage(ctx, auditinternal.StageRequestReceived)
	c.serve(ctx, info)
	for _, stage := range []auditinternal.Stage{auditinternal.StageResponseStarted, auditinternal.StageResponseComplete, auditinternal.StagePanic} {
		event.ProcessEventStage(ctx, stage)
	}
	return sink.records
}

var asJSON = runtime.NewSimpleNegotiatedSerializer(runtime.SerializerInfo{
	MediaType: runtime.ContentTypeJSON, Serializer: unstructured.UnstructuredJSONScheme,
})

// serve logs what the API server's handlers would.
func (c call) serve(ctx context.Context, info *request.RequestInfo) {
	if c.impersonate != "" {
		audit.LogImpersonatedUser(ctx, &user.DefaultInfo{Name: c.impersonate}, "")
	}
	if !info.IsResourceRequest {
		return
	}
	version := schema.GroupVersion{Group: info.APIGroup, Version: info.APIVersion}
	object := &unstructured.Unstructured{}
	object.SetName(c.bodyName)
	object.SetNamespace(c.bodyNamespace)
	object.SetManagedFields([]metav1.ManagedFieldsEntry{{Manager: "kubectl"}})
	var response runtime.Object = object
	switch info.Verb {
	case "create", "update":
		audit.LogRequestObject(ctx, object, version, version.WithResource(info.Resource), info.Subresource, asJSON)
	case "patch":
		audit.LogRequestPatch(ctx, []byte(`{"metadata":{"managedFields":[{}]}}`))
	case "list":
		response = &unstructured.UnstructuredList{Items: []unstructured.Unstructured{*object, *object}}
	}
	audit.LogResponseObject(ctx, response, version, asJSON)
}
