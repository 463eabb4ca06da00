package integration

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestKernelEventsSayWhatWasDoneToWhat(t *testing.T) {
	t.Parallel()
	// An event is its type, action, operation, object, result and outcome, then parts of its JSON.
	type event []string
	read := event{"SYSCALL openat FILEOPEN /srv/vault.txt failure denied", `"keys":["secrets"]`, `"uid":1000`, `"subj":"unconfined"`, "2026-09-21T14:13:20.25Z"}
	changedSeparator := []event{append(read, `"uid_name":"tester"`), {"USER_AUTH USER_AUTH  tester failure failure", `"uid_name":"root"`}}
	for _, c := range []struct {
		log, keys string
		want      []event
	}{
		{"separator-space", "", changedSeparator},
		{"separator-035", "", changedSeparator},
		{"last-first", "", []event{read}},
		{"user-record-first", "", []event{{"SERVICE_STOP SERVICE_STOP  demo success success", `"op":"stop"`, `"ppid":0`}}},
		{"account-by-id", "", []event{
			{"ADD_USER ADD_USER  newbie success success", `"op":"add-user"`, `"id":"1500"`},
			{"DEL_GROUP DEL_GROUP  crew success success", `"op":"delete-group"`},
			{"USER_MGMT USER_MGMT  newbie success success", `"op":"add-user-to-group"`, `"grp":"wheel"`},
			{"USER_LOGIN USER_LOGIN  tester success success", `"op":"login"`, `"address":"192.0.2.9"`},
		}},
		{"other-objects", "", []event{
			{"SYSCALL finit_module  demo_mod success success"},
			{"SYSCALL kill  700 success success", `"ocomm":"demo"`, `"signal":"SIGKILL"`},
			{"SOFTWARE_UPDATE SOFTWARE_UPDATE  demo-1.0-1.noarch success success", `"op":"install"`},
			{"CONFIG_CHANGE CONFIG_CHANGE  audit_enabled success success", `"op":"set"`, `"audit_enabled":"0","old":"1"`},
			{"CONFIG_CHANGE CONFIG_CHANGE  secrets success success", `"op":"remove_rule"`},
			{"CONFIG_CHANGE CONFIG_CHANGE  secrets success success", `"op":"add_rule"`},
			{"NETFILTER_CFG NETFILTER_CFG  filter:7 success success", `"op":"nft_unregister_rule"`},
			{"BPF BPF  31 success success", `"op":"LOAD"`},
			{"BPF BPF  31 success success", `"op":"UNLOAD"`},
			{"MAC_STATUS MAC_STATUS  selinux success success", `"op":"set-permissive"`},
			{"ANOM_PROMISCUOUS ANOM_PROMISCUOUS  eth0 success success", `"op":"promiscuous-on"`},
		}},
		{"selinux-avc", "", []event{
			{"AVC openat FILEOPEN data.db failure denied", `"decision":"denied","permission":"write"`, `"tcontext":"system_u:object_r:var_t:s0","tclass":"file"`},
			{"AVC AVC  5432 success success", `"decision":"denied","permission":"name_connect"`, `"permissive":"1"`},
			{"AVC AVC  5432 success success", `"decision":"granted"`, `"scontext":"system_u:system_r:httpd_t:s0"`},
		}},
		{"apparmor-fields", "", []event{
			{"AVC AVC  /srv/vault.txt failure denied", `"op":"open"`, `"class":"file","profile":"demo"`, `"decision":"denied","permissive":"0","permission":"r"`},
			{"AVC AVC  /srv/vault.txt success success", `"decision":"denied","permissive":"1"`},
			{"AVC AVC  /usr/sbin/demo success success", `"op":"profile_remove"`},
			{"AVC AVC  /usr/sbin/demo success success", `"op":"profile_load"`},
		}},
		{"tty", "", []event{{"USER_TTY USER_TTY   success success", `"op":"input"}`}, {"TTY TTY  pts0 success success", `"minor":"0"}`}}},
		{"tty", "decode_tty = true", []event{{"USER_TTY USER_TTY   success success", `"data":"df -h"`}, {"TTY TTY  pts0 success success", `"data":"uptime\u000d"`}}},
		{"io-uring", "", []event{{"URINGOP unlinkat UNLINK /srv/old.txt success success"}}},
		{"riscv64", "", []event{{"SYSCALL unlinkat UNLINK /srv/old.txt success success"}}},
		{"raw-no-names", "", []event{{read[0], `"ses":3,"tty"`}}},
		{"raw-no-names", "resolve_names = true", []event{{read[0], `"uid_name":"root"`, `"auid_name":"root"`}}},
		{"aggregated-nodes", "", []event{
			{"SYSCALL unlink UNLINK /a/one success success", `"hostname":"here"`}, {"SYSCALL unlinkat UNLINK /b/two success success", `"hostname":"here"`},
		}},
		{"aggregated-nodes", "record_hostname = true", []event{
			{"SYSCALL unlink UNLINK /a/one success success", `"hostname":"web1"`}, {"SYSCALL unlinkat UNLINK /b/two success success", `"hostname":"db1"`},
		}},
	} {
		t.Run(c.log+" "+c.keys, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, "hostname = 'here'", harness.Roomy, harness.AuditdLog, c.keys)
			n.Put("audit.log", readFile(t, filepath.Join(harness.Root(), "testdata/auditd/events", c.log+".log")))
			n.Once(0)
			got := strings.Split(strings.TrimSpace(n.Spool("dump")), "\n")
			if len(got) != len(c.want) {
				t.Fatalf("want %d entries, got\n%s", len(c.want), strings.Join(got, "\n"))
			}
			for i, line := range got {
				var e struct {
					Type                                       string `json:"event_type"`
					Action, Operation, Object, Result, Outcome string
				}
				harness.Must(t, json.Unmarshal([]byte(line), &e))
				if summary := fmt.Sprint(e); summary != "{"+c.want[i][0]+"}" {
					t.Errorf("got %s, want %s", summary, c.want[i][0])
				}
				wantText(t, line, c.want[i][1:]...)
			}
		})
	}
}
