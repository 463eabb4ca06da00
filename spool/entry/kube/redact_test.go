package kube

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/salvage"
)

const (
	secrets      = `"secrets","name":"db"`
	secretObject = `{"kind":"Secret","apiVersion":"v1","metadata":{"name":"db","labels":{"app":"web"},"annotations":{"owner":"ana",` +
		`"` + lastApplied + `":"CANARY","x/copy":"CANARY"}},"data":{"password":"CANARY"},"stringData":{"key":"CANARY"},"type":"Opaque"}`
	eventTrailer = `,"requestReceivedTimestamp":"2026-01-02T03:04:05.000001Z"`
)

func eventOn(verb, resource, members string) string {
	return salvage.EventStart + `v1","auditID":"1","verb":"` + verb + `","user":{"username":"ana"},"objectRef":{"resource":` + resource + `},` + members + `}`
}

// secretEvents have CANARY as the whole of each value that must go, and nowhere else.
var secretEvents = map[string]string{
	"create":          eventOn("create", secrets, `"requestObject":`+secretObject+`,"responseObject":`+secretObject+eventTrailer),
	"list":            eventOn("list", secrets, `"responseObject":{"kind":"SecretList","metadata":{},"items":[`+secretObject+`,{"data":{"a":"CANARY"}}]}`),
	"table":           eventOn("list", secrets, `"responseObject":{"kind":"Table","columnDefinitions":[{}],"rows":[{"cells":["db"],"object":`+secretObject+`}]}`),
	"merge patch":     eventOn("patch", secrets, `"requestObject":{"data":{"old":null,"new":"CANARY"},"stringdata":{"a":"CANARY"},"d\u0061ta":"CANARY"}`),
	"disguised patch": eventOn("patch", secrets, `"requestObject":{"kind":"DeleteOptions","data":{"a":"CANARY"}}`),
	"JSON patch": eventOn("patch", secrets, `"requestObject":[{"value":"CANARY","op":"test","path":"/data/a"},`+
		`{"op":"add","path":"","value":{"data":"CANARY"}},{"op":"add","path":"/metadata/labels/a","value":"b"},"CANARY"]`),
	"patch as text": eventOn("patch", secrets, `"requestObject":"CANARY"`),
	"refused write": eventOn("update", secrets, `"responseStatus":{"message":"CANARY","details":{"causes":[{"message":"CANARY","field":"data"}]},"code":422},`+
		`"responseObject":{"kind":"Status","message":"CANARY","code":422}`),
	"admission patch": eventOn("create", secrets, `"annotations":{"a":"b","`+patchAnnotation+`round_0_index_0":"CANARY"}`),
	"token request": eventOn("create", `"serviceaccounts","subresource":"token"`,
		`"requestObject":{"status":{"token":""}},"responseObject":{"spec":{"audiences":["a"]},"status":{"token":"CANARY"}}`),
	"token review":          eventOn("create", `"tokenreviews"`, `"requestObject":{"spec":{"token":"CANARY"}}`),
	"other cases":           eventOn("create", secrets, `"RequestObject":"CANARY","requestObject":{"Data":{"a":"CANARY"},"metadata":{"Annotations":{"a":"CANARY"}}}`),
	"token in another case": eventOn("create", `"TokenReviews"`, `"requestObject":{"spec":{"Token":"CANARY"},"Spec":{"token":"CANARY"}},"responseObject":"CANARY"`),
	"odd shapes": eventOn("list", secrets, `"requestObject":{"kind":"DeleteOptions","data":"CANARY"},`+
		`"responseObject":{"kind":"Status","items":["CANARY"],"rows":[{"Object":"CANARY"}],"metadata":"CANARY"}`),
	"second objectRef": eventOn("patch", secrets, `"objectRef":{"resource":"pods"},"requestObject":"CANARY"`),
	"second resource":  eventOn("patch", `"secrets","resource":"pods"`, `"requestObject":"CANARY"`),
	"only the URI":     eventOn("patch", `"pods"`, `"requestURI":"/api/v1/namespaces/a/secrets/db","requestObject":"CANARY"`),
	"shipper's copy":   eventOn("create", secrets, `"log":"CANARY","requestObject.data.password":"CANARY"`),
	"flattened":        eventOn("get", `"pods"`, `"more":{"request_object_data_a":"CANARY","b":"c"}`),
	"template": eventOn("create", `"templates"`, `"requestObject":{"objects":[`+secretObject+
		`,{"kind":"ConfigMap","data":{"a":"b"}},{"kind":"Secret","name":"a reference"}]}`),
}

// spelt gives the canaries that are known by their contents the contents that they need.
func spelt(text string) string {
	return strings.ReplaceAll(text, `"x/copy":"CANARY"`, `"x/copy":"{\"data\":{\"a\":\"CANARY\"}}"`)
}

func redacted(t *testing.T, text string) string {
	t.Helper()
	return string(mapOne(t, NewMapper("", nil, true), text).Raw)
}

func TestRedactionReplacesSecretsAndNothingElse(t *testing.T) {
	for name, text := range secretEvents {
		expect(t, name, redacted(t, spelt(text)), strings.ReplaceAll(text, "CANARY", redactedText))
	}
}

func TestEventsWithNoSecretKeepTheirBytes(t *testing.T) {
	for _, text := range []string{
		typicalEvent, legacyLine,
		eventOn("get", secrets, ` "responseStatus" : {"message":"forbidden","code":403},"responseObject":{"kind":"Status","message":"forbidden"}`),
		eventOn("delete", secrets, `"requestObject":{"kind":"DeleteOptions","propagationPolicy":"Background"}`),
		eventOn("create", `"configmaps"`, `"requestObject":{"data":{"token":"\u0061","kind":"a Secret"}}`),
		eventOn("get", `"discovery"`, `"responseObject":{"responseKind":{"group":"","version":"v1","kind":"TokenReview"}}`),
		eventOn("get", `"pods"`, `"hostname":"node-1","kubernetes":{"labels":["a"]}`),
		eventOn("get", secrets, `"level":"Metadata","hostname":"node-1"`),
		eventOn("get", secrets, `"metadata":{"creationTimestamp":null}`),
		`{"auditID":"1","verb":"get","requestURI":"/api","responseObject":{"resources":[{"responseKind":{"group":"a","version":"v1","kind":"TokenRequest"}}]}}`,
	} {
		expect(t, "raw", redacted(t, text), text)
	}
}

func TestEventCutAnywhereKeepsNoSecret(t *testing.T) {
	for name, text := range secretEvents {
		text = spelt(text)
		for end := 1; end < len(text); end++ {
			if got := redacted(t, text[:end]); strings.Contains(got, "CAN") {
				t.Fatalf("%s: %s", name, got)
			}
			if got := redacted(t, text[:end]+typicalEvent); strings.Contains(got, "CAN") || !strings.Contains(got, "ci:deployer") {
				t.Fatalf("%s, with an event after it: %s", name, got)
			}
		}
	}
}

func TestEndOfAnEventKeepsNoSecret(t *testing.T) {
	text := spelt(secretEvents["create"])
	for start := 1; start < len(text); start++ {
		if got := redacted(t, text[start:]); strings.Contains(got, "ARY") {
			t.Fatal(got)
		}
	}
}

func FuzzRedaction(f *testing.F) {
	for _, text := range secretEvents {
		f.Add(spelt(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		before, _ := mapAll(plain(), text)
		after, _ := mapAll(NewMapper("node-1", nil, true), text)
		if len(before) != len(after) {
			t.Fatalf("%d entries became %d", len(before), len(after))
		}
		for i, e := range after {
			if e.EventType == entry.TypeUnparsed {
				continue
			}
			again := mapOne(t, NewMapper("node-1", nil, true), string(e.Raw))
			expect(t, "labels", again.Labels, before[i].Labels)
			expect(t, "who and what", string(again.Subject)+string(again.Object), string(before[i].Subject)+string(before[i].Object))
			expect(t, "redacted twice", string(again.Raw), string(e.Raw))
			event, _ := decodeObject(string(e.Raw))
			if ref, _ := event["objectRef"].(map[string]any); ref["resource"] == "secrets" && event["verb"] == "patch" {
				body, _ := event["requestObject"].(map[string]any)
				data, _ := body["data"].(map[string]any)
				for _, value := range data {
					if value != nil && value != redactedText {
						t.Fatalf("kept %v", value)
					}
				}
			}
		}
	})
}
