//go:build system

package system

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

var (
	//go:embed testdata/workload.sh
	workloadScript string
	//go:embed testdata/workload.rules
	workloadRules string
)

// between returns the events from one marker to the other by serial, without auditd's enrichment.
// auditd's own events are left out: it draws their serials at random, so one may equal the kernel's.
func between(t *testing.T, dump, from, to string) (events []string) {
	bySerial, first, last := map[int]string{}, 0, 0
	for _, e := range oracle.Events(harness.Parse(t, dump)) {
		if strings.HasPrefix(e.EventType, "DAEMON_") {
			continue
		}
		var detail struct{ Serial int }
		harness.Must(t, json.Unmarshal(e.Detail, &detail))
		bySerial[detail.Serial] += fmt.Sprint(e.Action, " ", e.Object, " ", e.Outcome, " ", string(e.Subject), " ", enrichment.ReplaceAllString(e.Raw, ""))
		if strings.Contains(e.Raw, "msg='"+from) {
			first = detail.Serial
		} else if strings.Contains(e.Raw, "msg='"+to) {
			last = detail.Serial
		}
	}
	for serial := first; serial <= last; serial++ {
		events = append(events, bySerial[serial])
	}
	return events
}

var enrichment = regexp.MustCompile(`\x1d.*`)

// UPDATE_FIXTURES=1 keeps auditd's log as the project's fixture.
func TestMulticastThePluginAndAuditdsLogGiveTheSameEvents(t *testing.T) {
	t.Parallel()
	plugin, err := os.ReadFile(filepath.Join(harness.Root(), "cmd/auditfwd/packaging/auditd-plugin.conf"))
	harness.Must(t, err)
	out := boot(t, guest.Spec{
		Auditd: true, Disk: guest.NewDisk(t, 32<<20),
		Files: map[string]string{
			"/etc/workload.rules": workloadRules,
			"/etc/audit/plugins.d/auditfwd.conf": strings.NewReplacer("active = no", "active = yes", "/usr/bin/", "/bin/",
				"/etc/auditfwd/auditd-plugin.toml", "/etc/plugin.toml").Replace(string(plugin)),
		},
		Script: `
mount /dev/vdb /mnt
configure plugin "type = 'auditd-plugin'"
start_auditd
auditctl -R /etc/workload.rules >/dev/null
{ auditctl -s; auditctl -l; } | grep -v backlog >/out/before
listen multicast
workload say begin
` + workloadScript + `
mark multicast end
await holds plugin "msg='end"
finish multicast
{ auditctl -s; auditctl -l; } | grep -v backlog >/out/after
kill -HUP $auditd
mark plugin "after a reload"
kill $auditd
wait $auditd
await sh -c '! pidof auditfwd'
auditfwd spool dump --spool /tmp/plugin >/out/plugin
auditfwd run --once --audit-log /var/log/audit/audit.log --spool /tmp/file 2>/dev/null
auditfwd spool dump --spool /tmp/file >/out/file
cp /var/log/audit/audit.log /out/audit.txt
`}).Wait()
	if os.Getenv("UPDATE_FIXTURES") != "" {
		harness.Must(t, os.WriteFile(filepath.Join(harness.Root(), "testdata/auditd/debian12.log"), []byte(out["audit.txt"]), 0o644))
	}
	want := between(t, out["file"], "begin", "end")
	for _, source := range []string{"multicast", "plugin"} {
		got := between(t, out[source], "begin", "end")
		if !slices.Equal(got, want) || len(got) < 60 {
			only := slices.DeleteFunc(slices.Clone(got), func(e string) bool { return slices.Contains(want, e) })
			t.Errorf("%s has %d events and the log %d; only it has %.600q", source, len(got), len(want), only)
		}
		if losses := oracle.Losses(harness.Parse(t, out[source])); len(losses) > 0 {
			t.Errorf("%s: %+v", source, losses)
		}
	}
	if out["before"] != out["after"] {
		t.Errorf("listening changed the host from\n%s\nto\n%s", out["before"], out["after"])
	}
	wantText(t, out["multicast"], `"object":"/mnt/home/new\nline"`, `"argv":["/bin/echo","","?","3005","a b c","end\\","\u001b[31m"]`, `"object":"[::1]:9"`)
	for _, e := range harness.Parse(t, out["multicast"]) {
		if strings.Contains(e.Raw, "audit(1.000:1)") && (e.EventType != "USER_LOGIN" || !strings.HasPrefix(string(e.Subject), `{"uid":0,`)) {
			t.Errorf("a message forged %+v", e)
		}
	}
}

func TestUnicastWithNoAuditdAuditsEachCategoryAndTidiesUp(t *testing.T) {
	t.Parallel()
	want := map[string]string{
		"open":   "FILEOPEN old, ATOMIC_FILEOPEN new, ATOMIC_FILEOPEN new2, READDIR sub",
		"create": "ATOMIC_FILEOPEN new, ATOMIC_FILEOPEN new2, MKNOD sub, MKNOD sub/fifo, SYMLINK sub/soft>new, LINK new>hard, SETATTR new, SETATTR , SETATTR new, SETATTR new, MKNOD point",
		"read":   "READDIR sub",
		"modify": "SETATTR new, SETATTR , SETATTR new, SETATTR new, SETXATTR new, RMXATTR new",
		"delete": "UNLINK hard, UNLINK fifo, RMDIR point",
		"rename": "RENAME new>sub/moved, RENAME new2>old",

		"session_management": "MOUNT point, UMOUNT point",
	}
	want["modify32"] = want["modify"]
	script, watches := "mount /dev/vdb /mnt\nauditctl -w /etc/passwd -k theirs\n", "mode = 'unicast'"
	for dir := range want {
		script += fmt.Sprintf("mkdir /mnt/%s; : >/mnt/%[1]s/old\n", dir)
		watches += fmt.Sprintf(`\n[[source.watch]]\npath = '/mnt/%s'\ncategories = ['%s']`, dir, strings.TrimSuffix(dir, "32"))
	}
	out := boot(t, guest.Spec{
		Auditd: true, Disk: guest.NewDisk(t, 32<<20),
		Programs: map[string]string{"/bin/workload32": harness.Build(t, "./integration/internal/workload", harness.I386)},
		Script: script + `
listen unicast "` + watches + `"
auditctl -l >/out/first
kill -9 $pid
wait $pid || :
listen unicast "` + watches + `"
auditctl -l >/out/second
auditctl -s | grep -x "pid $pid"
for dir in open create read modify delete rename session_management; do workload files /mnt/$dir; done
workload32 files /mnt/modify32
mark unicast "the end res=success"
finish unicast
{ auditctl -l; auditctl -s | grep pid; } >/out/last
`}).Wait()

	got := map[string][]string{}
	entries := harness.Parse(t, out["unicast"])
	for _, e := range entries {
		var detail struct {
			Cwd        string
			TargetPath string `json:"target_path"`
		}
		if e.Operation == "" || json.Unmarshal(e.Detail, &detail) != nil {
			continue
		}
		dir := filepath.Base(detail.Cwd)
		// The kernel cannot match an unmount by path, so that category sees them all.
		if e.Operation == "UMOUNT" && dir != "session_management" {
			continue
		}
		if e.Category != strings.TrimSuffix(dir, "32") && (e.Operation != "READDIR" || e.Category != "read") {
			t.Errorf("%s in %s has the category %q", e.Operation, dir, e.Category)
		}
		got[dir] = append(got[dir], strings.ReplaceAll(e.Operation+" "+strings.TrimSuffix(e.Object+">"+detail.TargetPath, ">"), detail.Cwd+"/", ""))
	}
	for dir, operations := range want {
		if strings.Join(got[dir], ", ") != operations {
			t.Errorf("%s:\n got %s\nwant %s", dir, strings.Join(got[dir], ", "), operations)
		}
	}
	wantText(t, out["unicast"], `"object":"/mnt/rename/new"`, `msg='the end res=success'"`)
	if losses := oracle.Losses(entries); len(losses) != 1 || losses[0].Reason != "not_running" {
		t.Errorf("notices: %+v", losses)
	}
	if rules := strings.Count(out["first"], "\n"); rules < 10 || strings.Count(out["second"], "\n") != rules {
		t.Errorf("the rules were\n%s\nand after a kill and a restart\n%s", out["first"], out["second"])
	}
	if out["last"] != "-w /etc/passwd -p rwxa -k theirs\npid 0\n" {
		t.Errorf("it left behind:\n%s", out["last"])
	}
}

func TestAnOverflowIsReportedAndAuditingAllWritesDoesNotFeedBack(t *testing.T) {
	t.Parallel()
	out := boot(t, guest.Spec{Auditd: true, Script: `
listen overflow
auditctl -a always,exit -F arch=b64 -S getpgid
kill -STOP $pid
workload flood 8000
kill -CONT $pid
auditctl -D >/dev/null
await holds overflow kernel_overflow
mark overflow "after the overflow"
finish overflow

start_auditd
listen limited
auditctl -r 10 >/dev/null
auditctl -a always,exit -F arch=b64 -S getpgid
workload flood 200
auditctl -D >/dev/null
auditctl -r 0 >/dev/null
await holds limited kernel_overflow
finish limited

cp /bin/workload /tmp/auditfwd
configure log "type = 'auditd-log'\nstart_at = 'end'"
auditfwd run --config /etc/log.toml 2>/out/log.log &
log=$!
await sh -c 'auditfwd spool inspect --spool /tmp/log | grep byte'
listen feedback
auditctl -a always,exit -F arch=b64 -S write,pwrite,fsync,fdatasync -F pid=$pid
auditctl -a always,exit -F arch=b64 -S sendto -F exe=/tmp/auditfwd
/tmp/auditfwd say outside
await holds feedback "msg='outside"
sleep 6
auditfwd spool inspect --json --spool /tmp/feedback >/out/status
finish feedback
auditctl -D >/dev/null

pid=$log
auditctl -a always,exit -F arch=b64 -S write,pwrite,fsync,fdatasync -F pid=$pid
mark log "outside again"
sleep 6
auditfwd spool inspect --json --spool /tmp/log >/out/log-status
auditfwd spool dump --spool /tmp/log | sed -n '/outside again/,$p' >/out/log
`}).Wait()

	overflow := harness.Parse(t, out["overflow"])
	if losses := oracle.Losses(overflow); len(losses) == 0 || losses[0].Reason != "kernel_overflow" || len(overflow) > 8000 {
		t.Errorf("of 8000 events, %d entries came, with the notices %+v", len(overflow), losses)
	}
	if losses := oracle.Losses(harness.Parse(t, out["limited"])); losses[0].Count == nil || *losses[0].Count < 100 {
		t.Errorf("at the kernel's rate limit: %+v", losses)
	}
	for dump, status := range map[string]string{"feedback": "status", "log": "log-status"} {
		var s struct{ Sources []struct{ Filtered int } }
		harness.Must(t, json.Unmarshal([]byte(out[status]), &s))
		if entries, filtered := strings.Count(out[dump], "\n"), s.Sources[0].Filtered; entries > 10 || filtered == 0 || filtered > 300 {
			t.Errorf("%s: %d entries, and %d of its own events left out", dump, entries, filtered)
		}
	}
	wantText(t, out["feedback"], `"comm":"auditfwd","exe":"/tmp/auditfwd"`)
}

func TestWhatWouldKeepEventsAwayIsNamedWithItsRemedy(t *testing.T) {
	t.Parallel()
	out := boot(t, guest.Spec{Auditd: true, Script: `
watch="[[source.watch]]\npath = '/root'\ncategories = ['open']"
configure plain "type = 'auditd-netlink'"
configure watch "type = 'auditd-netlink'\n$watch"
configure unicast "type = 'auditd-netlink'\nmode = 'unicast'"
examine() { name=$1 config=$2; shift 2; "$@" auditfwd doctor /etc/$config.toml >/out/$name && echo passed >>/out/$name || :; }
examine healthy watch
su ana -c "auditfwd doctor /etc/plain.toml" >/out/unprivileged || :
examine network plain unshare -n
examine pids watch unshare -p -f
examine users plain unshare -r
auditctl -a never,task
examine task plain
auditctl -a never,exit -S all
auditctl -a always,exclude -F 'msgtype<AVC'
examine bottlerocket plain
auditctl -D >/dev/null
auditctl -a never,exit -S all
examine exit plain
auditctl -D >/dev/null
auditctl -a exclude,always -F 'msgtype>0'
examine flatcar plain
auditctl -D >/dev/null
auditctl -a exclude,always -F msgtype=CWD
auditctl -a exclude,always -F 'msgtype>=1400' -F 'msgtype<=1499'
auditctl -r 4096 >/dev/null
examine talos plain
auditctl -r 0 >/dev/null
auditctl -D >/dev/null
auditctl -e 0 >/dev/null
examine off plain
listen silent
finish silent
auditctl -e 1 -f 2 >/dev/null
examine panics unicast
auditctl -f 1 >/dev/null
start_auditd
examine owned unicast
auditfwd run --config /etc/unicast.toml 2>/out/owned.log &
pid=$!
await grep already /out/owned.log
finish unicast

auditctl -e 2 >/dev/null
listen locked "$watch"
mark locked "still heard"
finish locked
auditctl -l >/out/rules
`}).Wait()
	for name, parts := range map[string][]string{
		"healthy":      {"auditing is on", "passed"},
		"unprivileged": {"FAIL  capabilities: the process lacks CAP_AUDIT_READ", "AmbientCapabilities="},
		"network":      {"FAIL  namespaces", "hostNetwork: true"},
		"pids":         {"FAIL  namespaces", "hostPID: true"},
		"users":        {"FAIL  namespaces", "user namespace"},
		"task":         {"FAIL  audit state", "auditctl -d never,task"},
		"bottlerocket": {"FAIL  audit state", "bootstrap container"},
		"exit":         {"FAIL  audit state", "discards every"},
		"flatcar":      {"FAIL  audit state", "99-default.rules"},
		"talos":        {"warn  rate limit", "talos.auditd.disabled=1", "passed"},
		"off":          {"FAIL  audit state: auditing is off", "auditctl -e 1"},
		"silent.log":   {"level=WARN", "auditing is off", "auditctl -e 1"},
		"panics":       {"warn  failure mode", "auditctl -f 1"},
		"owned":        {"FAIL  audit daemon", `("auditd")`, `mode = "multicast"`},
		"owned.log":    {"already process", "auditd"},
		"locked.log":   {"locked (-e 2)"},
		"rules":        {"No rules"},
	} {
		t.Run(name, func(t *testing.T) { wantText(t, out[name], parts...) })
	}
	if strings.Contains(out["locked"], "CONFIG_CHANGE") {
		t.Errorf("a locked kernel was asked to change:\n%s", out["locked"])
	}
}
