package kube

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/salvage"
)

// Which rule matches is compared with the API server's own evaluator in integration/peers/policy.

const policyHead = "apiVersion: audit.k8s.io/v1\nkind: Policy\n"

func mustParse(t testing.TB, rules string) *Policy {
	t.Helper()
	policy, err := parsePolicy([]byte(policyHead + "rules: " + rules))
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

// applied returns what the policy leaves of text, which must be the same at a source and at a destination.
func applied(t *testing.T, policy *Policy, text string) string {
	t.Helper()
	var atSource, atDestination string
	entries, filtered := mapAll(NewMapper("", policy, false), text)
	if expect(t, "entries and filtered", len(entries)+filtered, 1); len(entries) == 1 {
		atSource = string(entries[0].Raw)
	}
	e := mapOne(t, plain(), text)
	spooled := e.Raw
	if keep, _ := policy.Apply(&e, nil); keep {
		atDestination = string(e.Raw)
	}
	expect(t, "at a destination", atDestination, atSource)
	expect(t, "the text that other destinations share", string(spooled), text)
	return atSource
}

func TestBadPolicyNamesTheRuleAndTheCause(t *testing.T) {
	const good = policyHead + "rules:\n- level: None\n"
	for text, want := range map[string]string{
		"":                           "must be audit.k8s.io/v1 and Policy",
		"a: [":                       "line 1",
		policyHead:                   "no rules",
		good + "omitStage: [Panic]":  `unknown key "omitStage"`,
		good + "omitStages: [panic]": `omitStages has "panic"`,
		good + "---\n" + good:        "more than one YAML document",
		good + "-":                   `rule 2 (line 5): level is ""`,
		good + "- level: metadata":   `rule 2 (line 5): level is "metadata"`,

		good + "- {level: None, user: [a]}":                              `rule 2 (line 5): unknown key "user"`,
		good + "- {level: None, resources: [~]}":                         "rule 2 (line 5): resources has an empty item",
		good + "- {level: None, users: a}":                               "rule 2 (line 5): line 5: cannot unmarshal",
		good + "- {level: None, omitStages: [Done]}":                     `rule 2 (line 5): omitStages has "Done"`,
		good + "- {level: None, nonResourceURLs: ['']}":                  "rule 2 (line 5): nonResourceURLs",
		good + "- {level: None, nonResourceURLs: ['/*/a']}":              "rule 2 (line 5): nonResourceURLs",
		good + "- {level: None, nonResourceURLs: [/a], namespaces: [b]}": "write two rules",
		good + "- {level: None, resources: [{group: apps/v1}]}":          `rule 2 (line 5): resources: group is "apps/v1"`,
		good + "- {level: None, resources: [{resourceNames: [a]}]}":      "resourceNames needs",
		good + "- {level: None, resources: [{resource: [pods]}]}":        `unknown key "resource"`,
	} {
		if _, err := parsePolicy([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
	mustParse(t, "[{level: None}]\n---\n")
}

func TestNullInAListIsTheEmptyStringAsForTheAPIServer(t *testing.T) {
	policy := mustParse(t, `[{level: None, users: [~]}, {level: Metadata}]`)
	expect(t, "kept", applied(t, policy, typicalEvent), typicalEvent)
}

func TestLoweringChangesOnlyWhatTheLevelLeavesOut(t *testing.T) {
	const (
		request  = `,"requestObject":{"metadata":{"managedFields":[1],"name":"\u0061"}}`
		response = `,"responseObject":{"items":[{"metadata":{"managedFields":[]}},7],"spec":{"metadata":{"managedFields":2}}}`
		patch    = `"patch.webhook.admission.k8s.io/round_0_index_1":"[]",`
	)
	event := func(level, request, response, patch string) string {
		return `{ "level":"` + level + `", "verb":"update","user":{}` + request + response + `,"annotations":{` + patch + `"a":"b"}}`
	}
	whole := event("RequestResponse", request, response, patch)
	for rule, want := range map[string]string{
		`{level: RequestResponse}`: whole,
		`{level: Request}`:         event("Request", request, "", patch),
		`{level: Metadata}`:        event("Metadata", "", "", ""),
		`{level: None}`:            "",
		`{level: RequestResponse, omitManagedFields: true}`: strings.NewReplacer(
			`"managedFields":[1],`, "", `"managedFields":[]`, "").Replace(whole),
	} {
		expect(t, rule, applied(t, mustParse(t, "["+rule+"]"), whole), want)
	}
	expect(t, "never raised", applied(t, mustParse(t, `[{level: RequestResponse}]`), typicalEvent), typicalEvent)
	expect(t, "legacy", applied(t, mustParse(t, `[{level: Metadata, resources: [{resources: [pods/exec]}]}]`), legacyLine), legacyLine)
}

func TestBodyCannotChooseTheRule(t *testing.T) {
	policy := mustParse(t, `[{level: None, namespaces: [dev]}, {level: None, resources: [{group: "*", resources: ["*"], resourceNames: [lock]}]}, {level: Metadata}]`)
	const text = `{"verb":"create","requestURI":"/apis/rbac.authorization.k8s.io/v1/clusterrolebindings?a\u0026b",` +
		`"objectRef":{"resource":"clusterrolebindings","namespace":"dev","name":"lock"}}`
	expect(t, "kept", applied(t, policy, text), text)
}

func TestCutEventLosesTheBodiesThatThePolicyLeavesOut(t *testing.T) {
	const (
		head    = salvage.EventStart + `v1","verb":"list","user":{"username":"ana"}`
		request = `,"requestObject":{}`
		cut     = head + request + `,"responseObject":{"items":[{"da`
	)
	for level, want := range map[string]string{
		"RequestResponse": cut, "Request": head + request + omittedText, "Metadata": head + omittedText, "None": head + omittedText,
	} {
		policy := mustParse(t, "[{level: "+level+"}]")
		expect(t, level, applied(t, policy, cut), want)
		expect(t, level+", no event", applied(t, policy, "hello") == "hello", level == "RequestResponse")
	}
}

func FuzzPolicyFile(f *testing.F) {
	f.Add(policyHead + `rules: [{level: Request, users: [a], resources: [{group: "*", resources: ["*/scale"]}]}, {level: None, nonResourceURLs: ["/a*"]}]`)
	f.Add(policyHead + "omitStages: &s [Panic]\nrules:\n- &r {level: Metadata, omitStages: *s}\n- *r\n- {<<: *r, verbs: [get]}")
	f.Fuzz(func(t *testing.T, text string) {
		if policy, err := parsePolicy([]byte(text)); err == nil {
			for _, event := range []string{typicalEvent, `{"verb":"get","requestURI":"/healthz"}`} {
				if got := applied(t, policy, event); got != "" && got != event {
					t.Errorf("an event with no body became %s", got)
				}
			}
		}
	})
}

// FuzzLowering repeats the lowering on a generic decoding.
func FuzzLowering(f *testing.F) {
	f.Add(`{"requestObject":1 , "responseObject":{},"level":"RequestResponse","verb":"a","user":{},"requestObject":null}`)
	f.Add(`{"verb":"a","user":{},"responseObject":{"rows":[{"object":{"metadata":{ "managedFields":1,"managedFields":2 }}}]}}`)
	f.Add(typicalEvent[:900] + `,"responseObject":`)
	metadata, unmanaged := mustParse(f, `[{level: Metadata}]`), mustParse(f, `[{level: RequestResponse, omitManagedFields: true}]`)
	f.Fuzz(func(t *testing.T, text string) {
		if entries, _ := mapAll(plain(), text); len(entries) != 1 || string(entries[0].Raw) != text {
			return
		}
		lowered, thinned := applied(t, metadata, text), applied(t, unmanaged, text)
		want, ok := decodeObject(text)
		if !ok || mapOne(t, plain(), text).EventType == entry.TypeUnparsed {
			return
		}
		if _, ok := decodeObject(thinned); !ok {
			t.Fatalf("without managed fields: %s", thinned)
		}
		got, _ := decodeObject(lowered)
		delete(want, "requestObject")
		delete(want, "responseObject")
		if got["level"] == "Request" || got["level"] == "RequestResponse" {
			t.Errorf("the level stayed in %s", lowered)
		}
		for key, value := range got {
			if isForeign([]byte(key), scan.New(nil)) {
				want[key] = value
			}
		}
		want["level"], got["level"], want["annotations"], got["annotations"] = nil, nil, nil, nil
		if !reflect.DeepEqual(got, want) {
			t.Errorf("lowered to %s", lowered)
		}
	})
}

func decodeObject(text string) (object map[string]any, ok bool) {
	decoder := json.NewDecoder(bytes.NewReader([]byte(text)))
	decoder.UseNumber()
	ok = json.Valid([]byte(text)) && decoder.Decode(&object) == nil && object != nil
	return object, ok
}
