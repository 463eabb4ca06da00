package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func get(address, path string) (status int, body string) {
	response, err := http.Get("http://" + address + path)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

func scrape(t *testing.T, address string) map[string]float64 {
	t.Helper()
	status, text := get(address, "/metrics")
	problems, err := promlint.New(strings.NewReader(text)).Lint()
	if status != http.StatusOK || err != nil || len(problems) > 0 {
		t.Fatalf("%d, %v, %v\n%s", status, err, problems, text)
	}
	series := map[string]float64{}
	for line := range strings.Lines(text) {
		if name, value, _ := strings.Cut(strings.TrimSpace(line), " "); strings.HasPrefix(name, "auditfwd_") {
			series[name], _ = strconv.ParseFloat(value, 64)
		}
	}
	return series
}

func TestMetricsStayBoundedAndHealthIgnoresAnOutage(t *testing.T) {
	t.Parallel()
	monitor := harness.FreeAddress(t)
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusBadGateway)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "max_entries = 100", harness.K8sLog, "name = 'log'", r.Destination("siem"), fmt.Sprintf("[monitor]\nlisten = %q", monitor))
	n.Write(50)
	n.Format = func(dst []byte, number int) []byte {
		return append(dst, bytes.Replace(events.Short(nil, number), []byte(`"get"`), fmt.Appendf(nil, `"verb-%d"`, number), 1)...)
	}
	n.Write(70)
	n.Start().AwaitSpooled()
	harness.Await(t, "the count", func() bool { return n.Status().Sources[0].Events == 120 })
	series := scrape(t, monitor)
	for name, want := range map[string]float64{
		`auditfwd_events_total{action="get",outcome="success",source="k8s-audit"}`:   50,
		`auditfwd_events_total{action="other",outcome="success",source="k8s-audit"}`: 70,
		`auditfwd_destination_pending_entries{destination="siem"}`:                   100,
		`auditfwd_destination_lost_total{destination="siem"}`:                        20,
		`auditfwd_destination_up{destination="siem"}`:                                0,
		`auditfwd_source_healthy{name="log"}`:                                        1,
		`auditfwd_spool_used_ratio`:                                                  1,
	} {
		if got, ok := series[name]; !ok || got != want {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
	if len(series) > 30 || series[`auditfwd_destination_errors_total{destination="siem"}`] == 0 {
		t.Errorf("series: %v", series)
	}
	for _, path := range []string{"/healthz", "/readyz"} {
		if status, body := get(monitor, path); status != http.StatusOK {
			t.Errorf("%s in an outage: %d %s", path, status, body)
		}
	}

	harness.Must(t, os.Remove(n.Path("audit.log")))
	harness.Await(t, "/readyz naming the log", func() bool {
		status, body := get(monitor, "/readyz")
		return status == http.StatusServiceUnavailable && strings.Contains(body, "audit.log does not exist")
	})
	if status, _ := get(monitor, "/healthz"); status != http.StatusOK {
		t.Errorf("/healthz with a failing source: %d", status)
	}
}
