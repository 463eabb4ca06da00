package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestCharactersThatReorderOrHideTextAreEscapedInEveryField(t *testing.T) {
	t.Parallel()
	const text = "a\u202eb\u2066c\u200bd\u00ade\ufefff\U000e0041"
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, "[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'",
		"[[destination]]\nname = 'out'\ntype = 'file'\npath = '-'\nown_events = false",
		"[[destination]]\nname = 'file'\ntype = 'file'\npath = 'archive'\nschema = 'plexd'\nseal = true")
	n.Append("audit.log", []byte(strings.ReplaceAll(`{"kind":"Event","verb":"$","userAgent":"$","user":{"username":"$","groups":["$"]},`+
		`"objectRef":{"resource":"pods","name":"$"}}`+"\n", "$", text)))
	n.Put("kernel.log", fmt.Sprintf("type=SYSCALL msg=audit(1.000:1): arch=c000003e syscall=87 success=yes exit=0 items=1 pid=1 uid=0 gid=0 comm=%X\n"+
		"type=PATH msg=audit(1.000:1): item=0 name=%X nametype=DELETE\ntype=EOE msg=audit(1.000:1):\n", text, "/"+text))
	stdout, _ := n.Run(0, "run", "--once", "--config", n.Put("once.toml", strings.ReplaceAll(n.Read("auditfwd.toml"), "'1s'", "'1m'")))
	n.Run(0, "verify", "--key", "spool/seal.pub", "archive")
	for _, output := range []string{stdout, n.Read("archive")} {
		if strings.ContainsFunc(output, func(r rune) bool { return r > '~' }) {
			t.Errorf("not escaped: %+q", output)
		}
		whole := 0
		for _, e := range harness.Parse(t, output) {
			if strings.HasSuffix(e.Object, "/"+text) && (e.Source == "auditd" || e.Action == text && strings.Contains(e.Raw, text)) {
				whole++
			}
		}
		if whole != 2 {
			t.Errorf("%d of 2 events kept their values: %+q", whole, output)
		}
	}
}
