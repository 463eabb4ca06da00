package config

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

const sampleYAML = `mode: node
log_level: info
data_dir: /srv/zürich
api:
  base_url: https://cp.example.com
  tls_insecure_skip_verify: true
  connect_timeout: 10s
  request_timeout: 45s
node_api: {http_enabled: no}
metrics:
  batch_size: anything
  local_endpoint: &local
    url: https://metrics.local/ingest
    secret_key: 0123
log_fwd:
audit_fwd:
  enabled: true
  collect_interval: 2s
  report_interval: 1m30s
  batch_size: 250
  local_endpoint:
    <<: *local
    url: https://audit.local:9090/ingest
    tls_insecure_skip_verify: false
`

func TestPlexdsFileMeansWhatTheSameTOMLDoes(t *testing.T) {
	want := mustParse(t, "a.toml", `
control_plane = {url = "https://cp.example.com", identity_dir = "/srv/zürich", tls_insecure_skip_verify = true, timeout = "45s"}
[audit_fwd]
collect_interval = "2s"
report_interval = "90s"
batch_size = 250
local_endpoint = {url = "https://audit.local:9090/ingest", secret_key = "0123"}`)
	if got := mustParse(t, "config.yaml", sampleYAML); !reflect.DeepEqual(got, want) {
		t.Errorf("got\n%v\nwant\n%v", got, want)
	}
}

func TestEarlyPlexdsKeysWithoutUnderscoresAreRead(t *testing.T) {
	c := mustParse(t, "config.YML", "api:\n  baseurl: https://cp.example.com\naudit_fwd:\n  batchsize: 7\n  collectinterval: 3s\n")
	if !c.Enabled || c.BatchSize != 7 || c.CollectInterval != 3*time.Second || c.ControlPlane.URL != "https://cp.example.com" || c.ControlPlane.IdentityDir != "/var/lib/plexd" {
		t.Errorf("got %v", c)
	}
}

func TestOurOwnSectionsWorkInPlexdsFile(t *testing.T) {
	c := mustParse(t, "a.yaml", sampleYAML+"spool:\n  max_size: 1GiB\nsource:\n  - type: k8s-log\n    path: a.log\ncontrol_plane:\n  timeout: 5s\n")
	if c.Spool.MaxSize != 1<<30 || len(c.Sources) != 1 || c.Sources[0].Path != "/etc/audit-test/a.log" ||
		c.ControlPlane.Timeout != 5*time.Second || c.ControlPlane.URL != "https://cp.example.com" {
		t.Errorf("got %v", c)
	}
}

func TestAFaultInPlexdsFileNamesItsOwnLineAndKey(t *testing.T) {
	testRefusals(t, "a.yaml", []refusal{
		{"audit_fwd:\n  batch_size: -1", ":2: audit_fwd.batch_size: auditfwd: config: BatchSize must be at least 1"},
		{"audit_fwd:\n  bacth_size: 1", `:2: audit_fwd.bacth_size: unknown key; did you mean "batch_size"?`},
		{"mode: node\naudit_fdw:\n  batch_size: 1", `:2: audit_fdw: unknown key; did you mean "audit_fwd"?`},
		{"api:\n  base_url: https://cp.example.com\n  request_timeout: 30", `:3: api.request_timeout: "30" is ambiguous`},
		{"api: https://cp.example.com", ":1: api: must be a section with base_url"},
		{"source:\n  - type: k8s-log\n  - type: k8s-log\n    start_at: now", ":4: source[1].start_at:"},
		{"audit_fwd:\n  batch_size: 1\n  batch_size: 2", ":3: not valid YAML"},
		{"audit_fwd:\n  batch_size: 1\n  batchsize: 2", ":3: batchsize and batch_size are one key"},
		{"audit_fwd:\n\tbatch_size: 1", ":2: not valid YAML"},
		{"audit_fwd: {}\n---\nspool: {}", ":2: a second YAML document is ambiguous"},
		{"audit_fwd: {}\n---\nspool: {\n", ":3: not valid YAML"},
		{"kind: Policy\nrules: []", ": is not plexd's configuration"},
		{"", ": is not plexd's configuration"},
		{"a: &a [*a]", ": not valid YAML: anchor value contains itself"},
	})
}

func TestNoYAMLErrorQuotesASecret(t *testing.T) {
	for _, value := range []string{"*canary", "!!int canary", "!canary", "[canary]", "{canary}", "{[canary]: 1}", `"canary`} {
		_, err := parse("a.yaml", []byte("audit_fwd:\n  local_endpoint:\n    url: https://a.local\n    secret_key: "+value+"\n"))
		if err == nil || strings.Contains(err.Error(), "canary") {
			t.Errorf("%s: got %v", value, err)
		}
	}
}
