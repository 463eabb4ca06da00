package kube

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"html"
	"maps"
	"math/rand/v2"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/salvage"
)

func marshal(value any) string {
	text, _ := json.Marshal(value)
	return string(text)
}

func toBase64(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// wrappings keep an event readable, and can go around each other.
var wrappings = []func(string) string{
	func(text string) string { return `{"log":` + marshal(text+"\n") + `,"stream":"stdout"}` },
	func(text string) string { return `{"records":[{"properties":` + text + `}]}` },
	func(text string) string { return `Mar 1 host api[7]: {odd} "quote ` + text },
	func(text string) string { return `{"data":"` + toBase64(text) + `"}` },
	func(text string) string { return "payload=" + hex.EncodeToString([]byte(text)) },
	func(text string) string {
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, _ = packer.Write([]byte(text))
		packer.Close()
		return base64.URLEncoding.EncodeToString(packed.Bytes())
	},
}

// rewritings apply to the event itself.
var rewritings = []func(string) string{
	func(text string) string { return text },
	func(text string) string { return `7,"` + strings.ReplaceAll(text, `"`, `""`) + `"` },
	func(text string) string { return "<event>" + html.EscapeString(text) + "</event>" },
	func(text string) string { return "event=" + url.QueryEscape(text) },
	func(text string) string {
		return regexp.MustCompile(`"[a-z]\w*":`).ReplaceAllStringFunc(text, func(key string) string { return strings.ToUpper(key[:2]) + key[2:] })
	},
	func(text string) string {
		event, _ := decodeObject(text)
		sorted, _ := json.MarshalIndent(event, "", "  ")
		return string(sorted)
	},
	func(text string) string { return strings.Replace(text, `"verb":`, `"sourceIPs":7,"verb":`, 1) },
	func(text string) string { return text[strings.Index(text, `"auditID"`)+4:] },
}

// screenings return the raw text of every entry, under each way of keeping secrets in.
func screenings(t testing.TB) map[string]func(string) string {
	metadata := mustParse(t, `[{level: Metadata}]`)
	through := func(m *Mapper, policy *Policy) func(string) string {
		return func(text string) (kept string) {
			entries, _ := mapAll(m, text)
			for _, e := range entries {
				if policy != nil {
					policy.Apply(&e, nil)
				}
				kept += fmt.Sprintf("%s %s %s %s\n", e.Action, e.Subject, e.Object, e.Raw)
			}
			return kept
		}
	}
	return map[string]func(string) string{
		"redaction":                  through(NewMapper("", nil, true), nil),
		"a source's policy":          through(NewMapper("", metadata, false), nil),
		"a destination's policy":     through(plain(), metadata),
		"redaction, then the policy": through(NewMapper("", nil, true), metadata),
	}
}

// longWord finds any encoding of a canary, without knowing which: nothing that may be kept has one.
var longWord = regexp.MustCompile(`CAN|ARY|[A-Za-z0-9+=%]{33}`)

// checkWrapped wraps an event with a secret as the seed says, and may tear the result.
func checkWrapped(t *testing.T, ways map[string]func(string) string, seed uint64) {
	r := rand.New(rand.NewPCG(seed, 1))
	names := slices.Sorted(maps.Keys(secretEvents))
	name := names[r.IntN(len(names))]
	rewrite := rewritings[r.IntN(len(rewritings))]
	switch {
	case name == "refused write": // level Metadata keeps its message, as the API server does
		name = "create"
	case strings.HasPrefix(name, "second"): // sorting would drop the first of the two
		rewrite = rewritings[0]
	}
	text := rewrite(strings.Replace(spelt(secretEvents[name]), `"verb"`, `"level":"RequestResponse","verb"`, 1))
	for range r.IntN(4) {
		text = wrappings[r.IntN(len(wrappings))](text)
	}
	torn := r.IntN(3) == 0
	if torn {
		start := r.IntN(2) * r.IntN(len(text))
		text = text[start : start+1+r.IntN(len(text)-start)]
	}
	for way, screen := range ways {
		kept := screen(text)
		if longWord.MatchString(kept) {
			t.Fatalf("seed %d: %s let out %s\nof %s", seed, way, kept, text)
		}
		if !torn && !strings.Contains(kept, `"username":"ana"`) {
			t.Fatalf("seed %d: %s left only %s\nof %s", seed, way, kept, text)
		}
	}
}

func TestNoWrappingLetsASecretOutOrHidesWhoDidIt(t *testing.T) {
	ways := screenings(t)
	for seed := range uint64(1500) {
		checkWrapped(t, ways, seed)
	}
}

func FuzzWrapping(f *testing.F) {
	ways := screenings(f)
	f.Add(uint64(1))
	f.Fuzz(func(t *testing.T, seed uint64) { checkWrapped(t, ways, seed) })
}

// FuzzSurroundings puts any text before and after the part of a Secret that holds its value.
func FuzzSurroundings(f *testing.F) {
	ways := screenings(f)
	f.Add(`{"verb":"patch","user":{"username":"ana"},`, `,"objectRef":{"resource":"pods"}}`)
	f.Add(`{"log":"`, `"}`)
	f.Fuzz(func(t *testing.T, before, after string) {
		text := before + `"objectRef":{"resource":"secrets"},"requestObject":{"data":{"username":"CANARY"}}` + after
		// Deeper inside a readable event, this would be some other resource's contents.
		nested := new(event).readPart([]byte(text)) && strings.Count(before, "{")-strings.Count(before, "}") != 1
		if nested || strings.Contains(before+after, "CANARY") {
			return
		}
		for way, screen := range ways {
			if kept := screen(text); strings.Contains(kept, "CANARY") {
				t.Fatalf("%s let out %s", way, kept)
			}
		}
	})
}

func TestSummaryHoldsWhoDidWhatAndNoPartOfABody(t *testing.T) {
	event, _ := decodeObject(spelt(secretEvents["create"]))
	asYAML, _ := yaml.Marshal(event)
	quoted := marshal(`{"verb":"get","user":{"username":"CANARY"}}`)
	for text, want := range map[string]string{
		"hello":                       "",
		`      "username": "CANARY",`: "",
		`{"data":{"verb":"CANARY","user":"CANARY","auditID":"CANARY"}}`:           "",
		`"kind":"Secret","data":{"a":"` + toBase64(typicalEvent) + `"}`:           "",
		`01Z","requestObject":{"stringData":{"event.json":` + quoted + `}}`:       "",
		`{"level":"Request","stage":"Panic","auditID":"1{"kind":"CANARY"}`:        `{"level":"Request","stage":"Panic"}`,
		`{'verb': 'get', 'user': {'username': 'ana'}, 'data': 'CANARY'}`:          `{"user":{"username":"ana"},"verb":"get"}`,
		`{"log":` + marshal(strings.Replace(legacyLine, ` \"a\" é`, "", 1)) + `}`: `{"requestURI":"/api/v1/namespaces/prod/pods/web-1/exec?command=sh","verb":"create","user":{"username":"ana"}}`,
		string(asYAML): `{"auditID":"1","objectRef":{"name":"db","resource":"secrets"},"requestReceivedTimestamp":"2026-01-02T03:04:05.000001Z","user":{"username":"ana"},"verb":"create"}`,
		`[{"protoPayload":{"authenticationInfo":{"principalEmail":"ana"},"methodName":"io.k8s.core.v1.secrets.create","request":{"data":{"a":"CANARY"}},"resourceName":"db"}}]`: `{"authenticationInfo":{"principalEmail":"ana"},"methodName":"io.k8s.core.v1.secrets.create","resourceName":"db"}`,
	} {
		got := redacted(t, text)
		expect(t, text, got, fmt.Sprintf(`{"withheld":"not understood, and may hold a secret","bytes":%d,"readable":[%s]}`, len(text), want))
		expect(t, "summarised twice", redacted(t, got), got)
	}
}

func TestPolicyWithholdsWhatItCannotPlaceOnlyIfItEverRemovesABody(t *testing.T) {
	twoResources := eventOn("patch", secrets, `"objectRef":{"resource":"pods"},"requestObject":{"data":{"a":"CANARY"}}`)
	for rules, passes := range map[string]bool{
		`[{level: None, nonResourceURLs: [/healthz]}, {level: RequestResponse}]`:             true,
		`[{level: Metadata, resources: [{resources: [secrets]}]}, {level: RequestResponse}]`: false,
		`[{level: None, resources: [{resources: [secrets]}]}, {level: RequestResponse}]`:     false,
		`[{level: RequestResponse, resources: [{resources: [pods]}]}]`:                       false,
	} {
		for _, text := range []string{"CANARY", twoResources} {
			expect(t, rules+text, strings.Contains(applied(t, mustParse(t, rules), text), "CANARY"), passes)
		}
	}
}

func TestCutEventKeepsWhoDidWhatAndIsMarked(t *testing.T) {
	afterUser := strings.Index(typicalEvent, `,"impersonatedUser"`)
	for end := afterUser; end < len(typicalEvent); end++ {
		for _, m := range []*Mapper{plain(), NewMapper("", nil, true)} {
			text := typicalEvent[:end] + "[Truncated...]"
			e := mapOne(t, m, text)
			caller, _ := Users(e.Raw)
			expect(t, text, fmt.Sprint(e.Action, " ", string(e.Object), " ", string(caller)), `update "prod/deployments/web" system:serviceaccount:ci:deployer`)
			expect(t, "marked", bytes.HasSuffix(AppendDetail(nil, e.Raw), []byte(`"truncated":true}`)), true)
			expect(t, "raw is whole", string(e.Raw) == text, !m.screen.redact)
		}
	}
}

// If any of these took time by the square of its size, the test would not end.
func TestTextMadeToBeSearchedAgainAndAgainIsNot(t *testing.T) {
	for _, part := range []string{
		`{"a":`, salvage.EventStart + `v1","level":"Request","stage":"Panic","a":`, `AUDIT: id="1" method="get" user="ana" `, `{"`, `\`,
	} {
		if got := redacted(t, strings.Repeat(part, 1<<20/len(part))); len(got) > 4096 {
			t.Errorf("%s: a summary of %d bytes", part, len(got))
		}
	}
}
