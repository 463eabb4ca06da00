package integration

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// BenchmarkSearchBesideJQ asks both programs one question of one archive, and compares their CPU times.
func BenchmarkSearchBesideJQ(b *testing.B) {
	const count = 100_000
	n := harness.NewNode(b, harness.Roomy, harness.K8sLog, harness.FileDestination("archive")).Fast()
	n.Append("audit.log", events.Kubernetes.Range(0, count-1))
	n.Once(0)
	user := gjson.GetBytes(events.Kubernetes.Range(0, 0), "user.username").Str
	for name, question := range map[string]struct{ flags, program string }{
		"who-deleted":   {"--action delete --object */configmaps/*", `.action == "delete" and (.object | contains("/configmaps/"))`},
		"what-user-did": {"--user " + user, fmt.Sprintf(`.subject.username == %q or .detail.impersonated_user == %[1]q`, user)},
		// This one has search read each event's own text.
		"from-where": {"--ip 10.128.1.*", `.detail.source_ips // [] | any(startswith("10.128.1."))`},
	} {
		b.Run(name, func(b *testing.B) {
			var cpu [2]time.Duration
			for b.Loop() {
				var lines [2]int
				for i, cmd := range []*exec.Cmd{
					n.Command(append([]string{"search", n.Path("archive.jsonl")}, strings.Fields(question.flags)...)...),
					exec.Command("jq", "-r", `select(.source == "k8s-audit") | select(`+question.program+`) | "\(.timestamp) \(.subject.username) \(.action) \(.object) \(.outcome)"`, n.Path("archive.jsonl")),
				} {
					cmd.Stderr = nil
					out, err := cmd.Output()
					harness.Must(b, err)
					cpu[i] += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
					lines[i] = strings.Count(string(out), "\n")
				}
				if lines[0] == 0 || lines[0] != lines[1] {
					b.Fatalf("search found %d, and jq %d", lines[0], lines[1])
				}
				b.ReportMetric(float64(lines[0]), "matches")
			}
			b.ReportMetric(float64(cpu[0].Microseconds())/float64(b.N*count), "µs/event")
			b.ReportMetric(float64(cpu[1].Microseconds())/float64(b.N*count), "jq-µs/event")
			b.ReportMetric(cpu[1].Seconds()/cpu[0].Seconds(), "times-as-fast")
		})
	}
}
