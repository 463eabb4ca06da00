package apiserver

import (
	"fmt"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	auditinternal "k8s.io/apiserver/pkg/apis/audit"
)

func request(number int, user, verb string, object auditinternal.ObjectReference, uri string, code int32) *auditinternal.Event {
	at := time.Date(2026, 3, 1, 12, 0, number, 123456000, time.UTC)
	decision := "allow"
	if code == 403 {
		decision = "forbid"
	}
	object.APIVersion = "v1"
	return &auditinternal.Event{
		Level: auditinternal.LevelMetadata, AuditID: types.UID(fmt.Sprintf("6b1f0c52-7d3e-4a90-8c11-%012x", number)),
		Stage: auditinternal.StageResponseComplete, RequestURI: uri, Verb: verb, ObjectRef: &object,
		User:      authenticationv1.UserInfo{Username: user, Groups: []string{"developers", "system:authenticated"}},
		SourceIPs: []string{"192.0.2.7"}, UserAgent: "kubectl/v1.37.2 (linux/amd64)", ResponseStatus: &metav1.Status{Code: code},
		RequestReceivedTimestamp: metav1.NewMicroTime(at), StageTimestamp: metav1.NewMicroTime(at.Add(4 * time.Millisecond)),
		Annotations: map[string]string{"authorization.k8s.io/decision": decision},
	}
}

func inShop(resource, name string) auditinternal.ObjectReference {
	return auditinternal.ObjectReference{Namespace: "shop", Resource: resource, Name: name}
}

const shop = "/api/v1/namespaces/shop/"

func event(number int) *auditinternal.Event {
	name := fmt.Sprint("web-", number)
	return request(number, "ana", "get", inShop("pods", name), shop+"pods/"+name, 200)
}

// sample is a few minutes in a small cluster.
func sample() []*auditinternal.Event {
	create := request(9, "ana", "create", inShop("configmaps", "prices"), shop+"configmaps", 201)
	create.Level, create.RequestObject = auditinternal.LevelRequest, &runtime.Unknown{
		ContentType: runtime.ContentTypeJSON, Raw: []byte(`{"kind":"ConfigMap","apiVersion":"v1","metadata":{"name":"prices"},"data":{"currency":"€"}}`),
	}
	exec := request(61, "ben", "create", inShop("pods", "web-1"), shop+"pods/web-1/exec?command=sh&stdin=true", 101)
	exec.ObjectRef.Subresource = "exec"
	received := exec.DeepCopy()
	received.Stage, received.ResponseStatus, received.Annotations = auditinternal.StageRequestReceived, nil, nil
	patch := request(75, "ana", "patch", inShop("deployments", "web"), "/apis/apps/v1/namespaces/shop/deployments/web", 200)
	patch.ObjectRef.APIGroup, patch.ImpersonatedUser = "apps", &authenticationv1.UserInfo{Username: "release-manager"}
	anonymous := request(140, "", "list", auditinternal.ObjectReference{Resource: "nodes"}, "/api/v1/nodes", 401)
	anonymous.Stage, anonymous.User, anonymous.Annotations = auditinternal.StageResponseStarted, authenticationv1.UserInfo{}, nil
	return []*auditinternal.Event{
		request(0, "ana", "list", inShop("pods", ""), shop+"pods?limit=500", 200), create,
		request(44, "ben", "get", inShop("secrets", "database"), shop+"secrets/database", 403), received, exec, patch,
		request(98, "system:serviceaccount:shop:janitor", "delete", inShop("pods", "web-2"), shop+"pods/web-2", 404), anonymous,
	}
}
