package destinations

import (
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

func TestDoctorPassesABucketOnlyIfUploadsCanWork(t *testing.T) {
	t.Parallel()
	store := minio.Start(t)
	store.MakeBucket("archive")
	portal := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, "<html><body>Sign in</body></html>")
	}))
	defer portal.Close()
	const region = `region = "us-east-1"`
	writeOnly := store.Session("s3:PutObject")
	_, otherToken, _ := strings.Cut(store.Session("s3:*"), "aws_session_token")
	session, _, _ := strings.Cut(writeOnly, "aws_session_token")
	for name, c := range map[string]struct {
		// edits are pairs of old and new text of a working configuration.
		edits    []string
		keys     string
		finding  string
		delivers bool
	}{
		"all is well":                {finding: "ok +bucket", delivers: true},
		"no region":                  {edits: []string{region, ""}, finding: "ok +bucket", delivers: true},
		"write-only keys":            {keys: writeOnly, finding: "ok +bucket", delivers: true},
		"read-only keys":             {keys: store.Session("s3:ListBucket"), finding: "FAIL +bucket.*AccessDenied.*\n.*s3:PutObject"},
		"a missing bucket":           {edits: []string{`"archive"`, `"absent"`}, finding: "FAIL +bucket.*NoSuchBucket"},
		"a stale token":              {keys: minio.Credentials + "aws_session_token = stale\n", finding: "FAIL +bucket.*\n.*session token"},
		"another session's token":    {keys: session + "aws_session_token" + otherToken, finding: "FAIL +bucket.*\n.*session token"},
		"plain HTTP to the TLS port": {edits: []string{"https:", "http:", "ca_file", "#"}, finding: "FAIL +TLS.*\n.*https://"},
		"a sign-in page":             {edits: []string{store.URL, portal.URL, "ca_file", "#"}, finding: "FAIL +bucket.*Sign in"},
		"a sign-in page, no region":  {edits: []string{store.URL, portal.URL, "ca_file", "#", region, ""}, finding: "FAIL +bucket.*Sign in"},
	} {
		t.Run(name, func(t *testing.T) {
			if c.keys != "" {
				c.edits = append(c.edits, store.CredentialsFile, "keys")
			}
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog,
				strings.NewReplacer(c.edits...).Replace(store.Destination("peer", "archive")), onlyEvents, "report_interval = '1s'")
			n.Put("keys", c.keys)
			n.Write(3)
			doctorCode, onceCode := 1, 3
			if c.delivers {
				doctorCode, onceCode = 0, 0
			}
			if report, _ := n.Run(doctorCode, "doctor", "auditfwd.toml"); !regexp.MustCompile(c.finding).MatchString(report) {
				t.Errorf("want %q in:\n%s", c.finding, report)
			}
			n.Once(onceCode)
		})
	}
}
