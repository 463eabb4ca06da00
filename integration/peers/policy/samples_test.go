package policy

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	auditinternal "k8s.io/apiserver/pkg/apis/audit"
	auditv1 "k8s.io/apiserver/pkg/apis/audit/v1"
	logbackend "k8s.io/apiserver/plugin/pkg/audit/log"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func sampleEvent(number int, user, verb string, object auditinternal.ObjectReference, uri string, code int32) *auditinternal.Event {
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

// sample is a few minutes in a small cluster.
func sample() []*auditinternal.Event {
	create := sampleEvent(9, "ana", "create", inShop("configmaps", "prices"), shop+"configmaps", 201)
	create.Level, create.RequestObject = auditinternal.LevelRequest, &runtime.Unknown{
		ContentType: runtime.ContentTypeJSON, Raw: []byte(`{"kind":"ConfigMap","apiVersion":"v1","metadata":{"name":"prices"},"data":{"currency":"€"}}`),
	}
	exec := sampleEvent(61, "ben", "create", inShop("pods", "web-1"), shop+"pods/web-1/exec?command=sh&stdin=true", 101)
	exec.ObjectRef.Subresource = "exec"
	received := exec.DeepCopy()
	received.Stage, received.ResponseStatus, received.Annotations = auditinternal.StageRequestReceived, nil, nil
	patch := sampleEvent(75, "ana", "patch", inShop("deployments", "web"), "/apis/apps/v1/namespaces/shop/deployments/web", 200)
	patch.ObjectRef.APIGroup, patch.ImpersonatedUser = "apps", &authenticationv1.UserInfo{Username: "release-manager"}
	anonymous := sampleEvent(140, "", "list", auditinternal.ObjectReference{Resource: "nodes"}, "/api/v1/nodes", 401)
	anonymous.Stage, anonymous.User, anonymous.Annotations = auditinternal.StageResponseStarted, authenticationv1.UserInfo{}, nil
	return []*auditinternal.Event{
		sampleEvent(0, "ana", "list", inShop("pods", ""), shop+"pods?limit=500", 200), create,
		sampleEvent(44, "ben", "get", inShop("secrets", "database"), shop+"secrets/database", 403), received, exec, patch,
		sampleEvent(98, "system:serviceaccount:shop:janitor", "delete", inShop("pods", "web-2"), shop+"pods/web-2", 404), anonymous,
	}
}

// UPDATE_FIXTURES=1 rewrites the files.
func TestTheBundledSamplesAreWhatTheLogBackendWrites(t *testing.T) {
	for format, name := range map[string]string{logbackend.FormatJson: "audit.log", logbackend.FormatLegacy: "legacy.log"} {
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
		var log bytes.Buffer
		logbackend.NewBackend(&log, format, auditv1.SchemeGroupVersion).ProcessEvents(sample()...)
		n.Append("audit.log", log.Bytes())
		path := filepath.Join(harness.Root(), "testdata/k8s", name)
		if os.Getenv("UPDATE_FIXTURES") != "" {
			harness.Must(t, os.WriteFile(path, log.Bytes(), 0o644))
		}
		if bundled, _ := os.ReadFile(path); !bytes.Equal(bundled, log.Bytes()) {
			t.Errorf("%s is not what the backend writes", path)
		}
		n.Once(0)
		var got []string
		for _, e := range n.Dump() {
			got = append(got, e.Action+" "+e.Object+" "+e.Outcome)
		}
		want := []string{
			"list shop/pods success", "create shop/configmaps/prices success", "get shop/secrets/database denied",
			"create shop/pods/web-1 unknown", "create shop/pods/web-1 success", "patch shop/deployments/web success",
			"delete shop/pods/web-2 failure", "list nodes denied",
		}
		if format == logbackend.FormatLegacy {
			want[1] = "create shop/configmaps success" // only the body had the name
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s gave %q", name, got)
		}
	}
}
