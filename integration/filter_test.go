package integration

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestAListTakesPatternsAndVariables(t *testing.T) {
	t.Setenv("QUIET_USER", "robot")
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, r.Destination("siem"), `exclude.user = ["system:*", "${env:QUIET_USER}"]`)
	for _, user := range []string{"system:node:a", "ana", "robot", "robot-2"} {
		n.Append("audit.log", []byte(`{"verb":"get","user":{"username":"`+user+`"}}`+"\n"))
	}
	n.Once(0)
	var got []string
	for _, e := range r.Entries() {
		got = append(got, string(e.Subject))
	}
	if strings.Join(got, " ") != `{"username":"ana"} {"username":"robot-2"}` {
		t.Errorf("delivered %v", got)
	}
}
