package policy

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	auditinternal "k8s.io/apiserver/pkg/apis/audit"
	apipolicy "k8s.io/apiserver/pkg/audit/policy"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// compare checks that the forwarder, given everything that an API server can record, keeps byte for
// byte what that server would have recorded under the policy. It counts the events by their level.
func compare(t *testing.T, text []byte, d dice, calls int, levels map[string]int) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "policy.yaml")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	ours, ourErr := kube.LoadPolicy(path)
	theirs, theirErr := apipolicy.LoadPolicyFromFile(path)
	if (ourErr == nil) != (theirErr == nil) {
		t.Fatalf("%s\nthe forwarder says %v\nthe API server says %v", text, ourErr, theirErr)
	}
	if ourErr != nil {
		levels["invalid policy"]++
		return
	}
	evaluator := apipolicy.NewPolicyRuleEvaluator(theirs)
	everything := apipolicy.NewFakePolicyRuleEvaluator(auditinternal.LevelRequestResponse, nil)
	mapper := kube.NewMapper("", ours, false)
	for range calls {
		c := d.call()
		all, want := recorded(t, everything, c), recorded(t, evaluator, c)
		for _, format := range []func(record) string{func(r record) string { return r.json }, func(r record) string { return r.legacy }} {
			var kept []string
			for _, r := range all {
				mapper.Map([]byte(format(r)), time.Now(), func(e *entry.Entry) { kept = append(kept, string(e.Raw)) })
			}
			if !slices.EqualFunc(kept, want, func(got string, r record) bool { return got == format(r) }) {
				t.Fatalf("%s\n%+v\nthe forwarder keeps\n%s\nthe API server records\n%s", text, c, strings.Join(kept, "\n"), want)
			}
		}
		levels["None"] += len(all) - len(want)
		for _, r := range want {
			levels[levelOf.FindStringSubmatch(r.json)[1]]++
		}
	}
}

var levelOf = regexp.MustCompile(`"level":"(\w+)"`)

func requireOften(t *testing.T, counts map[string]int, cases ...string) {
	t.Helper()
	t.Log(counts)
	for _, name := range cases {
		if counts[name] < 20 {
			t.Errorf("only %d cases of %s", counts[name], name)
		}
	}
}

func TestRandomPoliciesKeepWhatTheAPIServerRecords(t *testing.T) {
	levels := map[string]int{}
	for seed := range uint64(1000) {
		d := newDice(seed)
		text, err := json.Marshal(d.policy())
		if err != nil {
			t.Fatal(err)
		}
		compare(t, text, d, 40, levels)
	}
	requireOften(t, levels, "None", "Metadata", "Request", "RequestResponse", "invalid policy")
}

func TestKubernetesExamplePolicyKeepsWhatTheAPIServerRecords(t *testing.T) {
	page, err := os.ReadFile("../../../../shared/reference/kubernetes-auditing.txt")
	if err != nil {
		t.Skip(err)
	}
	example := regexp.MustCompile(`(?s)apiVersion: audit.k8s.io/v1.*?\n\n[A-Z]`).Find(page)
	if example == nil {
		t.Fatal("the page has no policy")
	}
	levels := map[string]int{}
	compare(t, example[:len(example)-1], newDice(1), 10_000, levels)
	requireOften(t, levels, "None", "Metadata", "Request", "RequestResponse")
}
