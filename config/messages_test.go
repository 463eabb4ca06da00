package config

import (
	"slices"
	"strings"
	"testing"
)

func TestAnUnknownKeyIsComparedWithTheKeysOfItsType(t *testing.T) {
	for _, c := range []struct{ table, tableType, key, want, listed, unlisted string }{
		{"destination", "http", "token", `name that in "token_file"; type "http" takes name, type, `, "url_file", "brokers"},
		{"destination", "kafka", "password", `name that in "password_file"`, "brokers", "url_file"},
		{"destination", "opensearch", "api_key", `name that in "api_key_file"`, "index", "bucket"},
		{"destination", "http", "bearer_token", `the nearest is "token_file"`, "batch_size", "topic"},
		{"destination", "http", "ca_cert", `_file"; type "http" takes`, "ca_file", "topic"},
		{"destination", "http", "skip_verify", `the nearest is "tls_insecure_skip_verify"`, "proxy", "topic"},
		{"destination", "http", "user", `or did you mean "username"?`, "", "topic"},
		{"destination", "file", "pathname", `the nearest is "path"`, "seal", "ca_file"},
		{"source", "app", "token", `name that in "token_file"; type "app" takes`, "listen", "rules_file"},
		{"source", "auditd-netlink", "rules", `name that in "rules_file"`, "mode", "token_file"},
		{"source", "k8s-audit", "log_path", `the nearest is "path"; type "k8s-log" takes`, "start_at", "listen"},
	} {
		_, err := parse("a.toml", []byte("[["+c.table+"]]\n"+c.key+" = 'hush'\ntype = '"+c.tableType+"'"))
		if err == nil {
			t.Fatalf("%s is accepted", c.key)
		}
		text := err.Error()
		if !strings.Contains(text, c.want) || !strings.Contains(text, c.listed) || strings.Contains(text, c.unlisted) || strings.Contains(text, "hush") {
			t.Errorf("%+v: %s", c, text)
		}
	}
}

func TestPlexdsErrorsAreFollowedByTheKeysAndARemedy(t *testing.T) {
	const local = "[audit_fwd.local_endpoint]\n"
	for _, c := range []struct{ text, want string }{
		{"[audit_fwd]\nreport_interval = '1s'", "ReportInterval must be >= CollectInterval; report_interval is 1s and collect_interval is 5s; raise the first, or lower collect_interval"},
		{"[audit_fwd]\ncollect_interval = '10ms'", "CollectInterval must be at least 1s; set collect_interval"},
		{"[audit_fwd]\nbatch_size = 0", "BatchSize must be at least 1; set batch_size"},
		{local + "url = '://bad'", `invalid URL "://bad"; write it like url =`},
		{local + "url = 'http://a'", `URL must be HTTPS, got "http"; start url with https://`},
		{local + "url = 'https://a'", "SecretKey is required when URL is set; set secret_key"},
	} {
		if _, err := parse("a.toml", []byte(c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestEachSpellingOfASourceIsAccepted(t *testing.T) {
	for spelling, want := range map[string]SourceType{"auditd": AuditdLog, "audit-log": AuditdLog, "k8s-audit": K8sLog} {
		source := mustParse(t, "a.toml", "[[source]]\npath = '/a'\ntype = '"+spelling+"'").Sources[0]
		if source.Type != want || source.Name != string(want)+":/a" {
			t.Errorf("%s gives the type %s and the name %s", spelling, source.Type, source.Name)
		}
	}
	for spelling, want := range map[string]string{
		"auditd-log": "auditd", "audit-log": "auditd", "auditd-netlink": "auditd", "auditd-plugin": "auditd", "k8s-log": "k8s-audit", "k8s-webhook": "k8s-audit",
	} {
		for _, key := range []string{"include", "exclude", "urgent"} {
			c := mustParse(t, "a.toml", "[[destination]]\nname = 'a'\ntype = 'http'\nurl = 'https://a'\n"+key+".source = ['"+spelling+"']")
			c.ApplyDefaults() // a second time changes nothing
			d := c.Destinations[0]
			got := slices.Concat(d.Include.Sources, d.Exclude.Sources)
			if d.Urgent != nil {
				got = d.Urgent.Sources
			}
			if !slices.Equal(got, []string{spelling, want}) {
				t.Errorf("%s.source of %s is %v", key, spelling, got)
			}
		}
	}
}
