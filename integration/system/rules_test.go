//go:build system

package system

import (
	_ "embed"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
)

//go:embed testdata/forms.rules
var formsRules string

var (
	// The forwarder's own pid and its mark, on a rule that had tests and on one that had none.
	marks = regexp.MustCompile(`( -F pid!=\d+)? -F (pid!?|fstype)=21\d{8}`)
	// auditctl lists a rule as -w only if it has no further test, such as a mark.
	longWatch = regexp.MustCompile(`(?m)^-a always,exit -S all -F (?:path|dir)=(\S+(?: space)?) -F perm=(\w+)(( -F key=\S+)*)$`)
	// It garbles a watch whose permissions come first.
	permFirst = regexp.MustCompile(`(?m)^-a always,exit -S all -F perm=(\w+) -F path=(\S+) -F key=`)
	counters  = regexp.MustCompile(`(?m)^(lost|backlog|backlog_wait_time_actual) \d+\n`)
)

func unmarked(listing string) []string {
	listing = marks.ReplaceAllString(counters.ReplaceAllString(listing, ""), "")
	listing = permFirst.ReplaceAllString(listing, " -p $1-w $2 -k ")
	return strings.Split(longWatch.ReplaceAllStringFunc(listing, func(rule string) string {
		return strings.ReplaceAll(longWatch.ReplaceAllString(rule, "-w $1 -p $2$3"), "-F key=", "-k ")
	}), "\n")
}

func captured(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func TestARulesFileLeavesTheKernelAsAuditctlDoes(t *testing.T) {
	t.Parallel()
	// They are joined, so that one start loads them all.
	samples, joined := guest.SampleRules(t), "-c\n"
	for _, name := range slices.Sorted(maps.Keys(samples)) {
		joined += samples[name] + "\n"
	}
	directories := captured(`(?m)^-.*[ =](/[\w/.-]*/)`, joined)
	out := boot(t, guest.Spec{
		Auditd: true,
		Files: map[string]string{
			"/etc/samples.rules": joined, "/etc/samples.auditctl": joined, "/etc/forms.rules": formsRules,
			// Debian's auditctl is older than these calls.
			"/etc/forms.auditctl": strings.NewReplacer("setxattrat", "463", "listns", "470").Replace(formsRules),
		},
		Script: "mkdir -p /srv/tree /home " + strings.Join(directories, " ") + `
: >/srv/zone
ln -s /srv/zone /etc/localtime
reset() { auditctl -b 64 -r 0 -f 1 --backlog_wait_time 15000 >/dev/null; }
for name in forms samples; do
	reset
	listen $name "rules_file = '/etc/$name.rules'"
	[ $name = forms ] || await grep never,task /out/samples.log
	{ auditctl -l; auditctl -s; } >/out/$name.ours
	auditfwd spool inspect --json --spool /tmp/$name >/out/$name.status
	if [ $name = forms ]; then
		auditfwd doctor /etc/forms.toml >/out/doctor || :
		auditfwd config check /etc/forms.toml 2>/out/check || echo "exit $?" >>/out/check
	fi
	cp /out/$name.log /out/$name.steady
	if [ $name = forms ]; then
		ln -sf /srv/zone /etc/localtime
		await holds forms '"object":"/etc/localtime"'
		mkdir /srv/absent
		await sh -c 'auditctl -l | grep path=/srv/absent/file'
		rmdir /srv/absent
	fi
	finish $name
	auditctl -l >/out/$name.left
	reset
	auditctl -R /etc/$name.auditctl >/dev/null 2>/out/$name.errors || :
	{ auditctl -l; auditctl -s; } >/out/$name.theirs
	auditctl -D >/dev/null
done

printf -- '-w /srv/tree\n-e 2\n-w /etc/passwd\n-a always,io_uring -S openat,unlinkat -k ring\n' >/etc/lock.rules
for run in first second; do
	listen $run "rules_file = '/etc/lock.rules'"
	finish $run
done
{ auditctl -l; auditctl -s; } >/out/locked
`}).Wait()

	for name, least := range map[string]int{"forms": 25, "samples": 150} {
		ours, theirs := unmarked(out[name+".ours"]), unmarked(out[name+".theirs"])
		if !slices.Equal(ours, theirs) || len(ours) < least {
			only := func(a, b []string) string {
				return strings.Join(slices.DeleteFunc(slices.Clone(a), func(line string) bool { return slices.Contains(b, line) }), "\n")
			}
			t.Errorf("%s: of %d lines, only ours:\n%s\nof %d, only auditctl's:\n%s", name, len(ours), only(ours, theirs), len(theirs), only(theirs, ours))
		}
		// To auditctl a repeated rule is an error.
		complaints := regexp.MustCompile(`Rule exists\)\n.*`).ReplaceAllString(out[name+".errors"], "")
		refused, named := captured(`error in line (\d+)`, complaints), captured(`\.rules:(\d+): `, out[name+".status"])
		if !slices.Equal(refused, named) {
			t.Errorf("%s: auditctl refused the lines %v, and status names %v:\n%s\n%s", name, refused, named, complaints, out[name+".status"])
		}
		if out[name+".left"] != "No rules\n" || strings.Contains(out[name+".steady"], "installed audit rules") {
			t.Errorf("%s: it left %.300q, and logged:\n%s", name, out[name+".left"], out[name+".steady"])
		}
	}
	wantText(t, out["forms.ours"], "-F dir=/srv/tree -F perm=rw", "-F path=/etc/localtime", "loginuid_immutable 1 locked")
	for _, report := range []string{"doctor", "forms.log", "forms.status"} {
		wantText(t, out[report], `/etc/forms.rules:53: no system call`, "/etc/forms.rules:55: the kernel refused the rule (invalid argument)")
	}
	wantText(t, out["doctor"], "FAIL  rules: /etc/forms.rules:53", "warn  rules: /etc/forms.rules:12: /etc/localtime is a symbolic link")
	wantText(t, out["check"], "/etc/forms.rules:53", "exit 2")
	// This auditctl does not know io_uring, and takes its operations 18 and 36 for system calls.
	wantText(t, out["locked"], "enabled 2", "path=/etc/passwd", "-S pwrite,getitimer")
	if strings.Contains(out["second.log"], "locked") {
		t.Errorf("the rules of the first run were not recognised:\n%s", out["second.log"])
	}
}

func TestASandboxThatHidesAPathOrTheSocketIsNamed(t *testing.T) {
	t.Parallel()
	out := boot(t, guest.Spec{
		Files: map[string]string{"/etc/sandbox.rules": "-w /usr/lib/modules\n-w /home/ana/.profile\n-w /srv\n-w /host/opt\n-w /etc/passwd\n"},
		Script: `
mkdir -p /usr/lib/modules /home/ana /srv/data /opt /host/opt /run/empty
mount -t tmpfs tmpfs /srv/data
configure hidden "type = 'auditd-netlink'\nrules_file = '/etc/sandbox.rules'\n[[source.watch]]\npath = '/usr/lib/modules'\ncategories = ['delete']"
auditfwd doctor /etc/hidden.toml >/out/outside
unshare -m sh -ec '
	mount --bind /run/empty /usr/lib/modules
	mount -t tmpfs tmpfs /home
	umount /srv/data
	mount --bind /opt /host/opt
	mount --bind /etc /etc
	exec auditfwd run --config /etc/hidden.toml' 2>/out/hidden.log &
pid=$!
await grep "reading the kernel" /out/hidden.log
: >/usr/lib/modules/unseen
: >/opt/seen
await holds hidden /opt/seen
auditfwd doctor /etc/hidden.toml >/out/doctor || :
finish hidden

configure confined "type = 'auditd-netlink'"
workload without-audit-socket /bin/auditfwd doctor /etc/confined.toml >/out/confined.doctor || :
workload without-audit-socket /bin/auditfwd run --config /etc/confined.toml 2>/out/confined.log &
pid=$!
await grep "audit socket" /out/confined.log
finish confined
`}).Wait()
	for _, report := range []string{"hidden.log", "doctor"} {
		wantText(t, out[report], "sandbox.rules:1: this process's mount namespace hides the host's /usr/lib/modules,", "ProtectKernelModules=",
			"sandbox.rules:2: this process's mount namespace hides the host's /home/ana,", "hides the host's /srv/data, so the rule on /srv ",
			"watch /usr/lib/modules: this process's mount namespace hides")
		if strings.Contains(out[report], "sandbox.rules:4") || strings.Contains(out[report], "sandbox.rules:5") {
			t.Errorf("a path that is the host's was called hidden:\n%s", out[report])
		}
	}
	wantText(t, out["doctor"], "FAIL")
	if strings.Contains(out["hidden"], "unseen") || strings.Contains(out["outside"], "hides") {
		t.Errorf("what is reported is not what is hidden:\n%s\n%s", out["outside"], out["hidden"])
	}
	for _, report := range []string{"confined.log", "confined.doctor"} {
		wantText(t, out[report], "invalid argument", "seccomp profile of CRI-O", "add AUDIT_WRITE")
	}
	wantText(t, out["confined.doctor"], "FAIL  socket")
}
