package config

import (
	"maps"
	"strings"
	"testing"
)

func TestAVariableIsOnlyEverPartOfOneValue(t *testing.T) {
	const hostile = "a\"\n[monitor]\nlisten = \":1\" ${env:ZONE}"
	for name, value := range map[string]string{"ZONE": "eu", "SIZE": " 7\n", "EMPTY": "", "HOSTILE": hostile} {
		t.Setenv(name, value)
	}
	c := mustParse(t, "a.toml", `node_id = "${env:ZONE}-${env:ZONE}1" # ${env:UNSET}
audit_fwd.batch_size = "${env:SIZE}"
spool.dir = "${env:ZONE}/spool"
labels = { a = '${env:HOSTILE}', b = "x${env:EMPTY}", c = "$${env:UNSET} $HOME ${ZONE}" }
[[destination]]
name = "siem"
type = "http"
url = "https://example.com/?token=${env:ZONE}"
exclude.user = ["${env:ZONE}"]`)
	want := map[string]string{"a": hostile, "b": "x", "c": "${env:UNSET} $HOME ${ZONE}"}
	if c.NodeID != "eu-eu1" || c.BatchSize != 7 || c.Spool.Dir != "/etc/audit-test/eu/spool" || c.Monitor.Listen != "" ||
		!maps.Equal(c.Labels, want) || c.Destinations[0].Exclude.Users[0] != "eu" {
		t.Errorf("got %#v", c)
	}
	printed, _, _ := strings.Cut(c.String(), "[[source]]")
	if again := mustParse(t, "a.toml", printed); !maps.Equal(again.Labels, want) || strings.Contains(c.String(), "token=eu") {
		t.Errorf("printed as\n%s", c)
	}
	if c := mustParse(t, "a.yaml", "api:\n  base_url: https://${env:ZONE}.example.com"); c.ControlPlane.URL != "https://eu.example.com" {
		t.Errorf("plexd's file has %s", c.ControlPlane.URL)
	}
}

func TestAVariableThatCannotBeUsedIsAnError(t *testing.T) {
	t.Setenv("EMPTY", "")
	testRefusals(t, "a.toml", []refusal{
		{"\nnode_id = '${env:AUDITFWD_UNSET}'", ":2: node_id: the environment variable AUDITFWD_UNSET is not set"},
		{"node_id = '${env:A:-b}'", ":1: node_id: a variable is written ${env:NAME}"},
		{"node_id = '${env:A'", ":1: node_id: a variable is written"},
		{"[[source]]\ntype = 'app'\ntoken_file = '${env:EMPTY}'", ":3: source[0].token_file: ${env:EMPTY} is empty"},
	})
}
