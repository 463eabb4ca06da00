package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestDoctorDoesNotPromiseARetrySoonerThanTheServerAsks(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	r.Decide(func(p *harness.Post) int {
		p.Reply.Set("Retry-After", "3000")
		return http.StatusTooManyRequests
	})
	n.Write(1)
	n.Start().AwaitError("siem", "429")
	report, _ := n.Command("doctor", "auditfwd.toml").Output() // its exit code depends on how long the destination has failed
	_, remedy, _ := strings.Cut(string(report), "remedy: it retries")
	if remedy, _, _ = strings.Cut(remedy, "\n"); !strings.Contains(remedy, "Retry-After") {
		t.Errorf("got\n%s", report)
	}
}
