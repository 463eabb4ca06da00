//go:build system

package system

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// auditd starts a plugin's successor without waiting for it to end, and gives up after ten tries.
// With a destination that hangs, ending takes ten seconds.
func TestAPluginThatAuditdReplacesComesBackAndLogsToSyslog(t *testing.T) {
	t.Parallel()
	const plugin = "active = yes\ndirection = out\npath = /bin/auditfwd\ntype = always\nformat = string\nargs = run --config=/etc/plugin.toml\n"
	out := boot(t, guest.Spec{
		Auditd: true, Files: map[string]string{"/etc/audit/plugins.d/auditfwd.conf": plugin},
		Script: `
syslogd -O /out/syslog.log
await test -S /dev/log
configure plugin "type = 'auditd-plugin'\nmisspelt = true"
start_auditd
await grep misspelt /out/syslog.log
kill $auditd
wait $auditd

nc -ll -p 8080 -e sleep 600 &
configure plugin "type = 'auditd-plugin'\n[[destination]]\nname = 'hung'\ntype = 'http'\nurl = 'http://127.0.0.1:8080'\ntimeout = '10m'"
start_auditd
mark plugin "before"
await pidof sleep
first=$(ps -o pid,args | awk '/[a]uditfwd run/ {print $1}')
kill $auditd
wait $auditd
auditd
mark plugin "while the first was ending"
await test ! -e /proc/$first/exe
mark plugin "after"
auditfwd spool dump --spool /tmp/plugin >/out/plugin
`}).Wait()
	wantText(t, out["syslog.log"], "daemon.err auditfwd[", "daemon.info auditfwd[", "msg=stopping")
	if opened := strings.Count(out["syslog.log"], "spool opened"); opened != 2 {
		t.Errorf("the spool was opened %d times:\n%s", opened, out["syslog.log"])
	}
	if losses := oracle.Losses(harness.Parse(t, out["plugin"])); len(losses) != 1 || losses[0].Reason != "not_running" {
		t.Errorf("notices: %+v", losses)
	}
}
