package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// escapeStrings spells every letter, slash and equals sign in the strings of some JSON as an escape.
func escapeStrings(text string) string {
	return regexp.MustCompile(`"(\\.|[^"\\])*"`).ReplaceAllStringFunc(text, func(literal string) string {
		return regexp.MustCompile(`\\u....|\\.|[a-zA-Z/=]`).ReplaceAllStringFunc(literal, func(part string) string {
			if len(part) > 1 {
				return part
			}
			return fmt.Sprintf(`\u%04x`, part[0])
		})
	})
}

func TestSearchAnswersDoNotDependOnHowJSONIsSpelt(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'",
		harness.FileDestination("full"), harness.FileDestination("ecs"), "schema = 'ecs'")
	log := readFile(t, "../testdata/k8s/audit.log")
	for i, members := range []string{
		`"verb":"create","requestObject":{"spec":{"containers":[{"securityContext":{"privileged":true}}]}}`,
		`"verb":"patch","requestObject":[{"value":true,"op":"add","path":"/spec/hostPID"}]`,
		`"verb":"update","requestURI":"/api/v1/namespaces/shop/pods/p?dryRun=All"`,
		`"verb":"delete","requestObject":{"dryRun":["All"]}`,
	} {
		log += fmt.Sprintf(`{"kind":"Event","auditID":"%d","user":{"username":"bo"},"objectRef":{"resource":"pods","namespace":"shop","name":"p"},`+
			`"responseStatus":{"code":200},"stageTimestamp":"2026-03-01T12:00:00Z",%s}`+"\n", i, members)
	}
	n.Put("audit.log", log)
	n.Put("kernel.log", readFile(t, "../testdata/values/kernel-tags.log"))
	n.Once(0)
	numbers := regexp.MustCompile(`("(?:a?uid|code)":\d+)([,}])`)
	for name, flag := range map[string]string{"audit.log": "--k8s-log=", "full.jsonl": "", "ecs.jsonl": ""} {
		respelt := readFile(t, n.Path(name))
		if flag == "" {
			respelt = numbers.ReplaceAllString(respelt, "${1}.0$2")
		}
		n.Put("respelt", escapeStrings(respelt))
		for _, question := range []string{"--wide", "--count-by=tag", "--user=root", "--user=1000", "--user=release-manager"} {
			t.Run(name+question, func(t *testing.T) {
				answer := func(input string) []string {
					out, _ := n.Run(0, "search", flag+input, question)
					return strings.Split(strings.Join(strings.FieldsFunc(strings.ReplaceAll(out, input, ""), func(r rune) bool { return r == ' ' }), " "), "\n")
				}
				wantSentences(t, answer("respelt"), answer(name)...)
			})
		}
	}

	n.Append("audit.log", []byte(escapeStrings(log)))
	n.Once(0)
	for _, name := range []string{"full.jsonl", "ecs.jsonl"} {
		for _, text := range []string{`"privileged-pod"`, `"dry_run":true`} {
			if got := strings.Count(readFile(t, n.Path(name)), text); got != 4 {
				t.Errorf("%s has %s %d times, want 4", name, text, got)
			}
		}
	}
}
