//go:build system

package system

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// readBothWays leaves each log of /logs in /out as ausearch's summary and as entries. Both name
// numbers by the guest's accounts.
const readBothWays = `
for log in /logs/*; do
	name=$(basename $log)
	ausearch -if $log --format csv >/out/$name.csv 2>/dev/null
	configure $name "type = 'auditd-log'\npath = '$log'\nresolve_names = true"
	auditfwd run --once --config /etc/$name.toml 2>/dev/null
	auditfwd spool dump --config /etc/$name.toml >/out/$name.json
done
`

type kernelEvent struct {
	oracle.Entry
	detail struct {
		Serial                json.Number
		Op, TTY, Cwd, Address string
		Keys                  []string
		Fields                map[string]string
	}
}

func kernelEvents(t *testing.T, dump string) (events []kernelEvent) {
	for _, e := range oracle.Events(harness.Parse(t, dump)) {
		if event := (kernelEvent{Entry: e}); e.EventType != "UNPARSED" {
			harness.Must(t, json.Unmarshal(e.Detail, &event.detail))
			events = append(events, event)
		}
	}
	return events
}

var (
	searchedNumber = regexp.MustCompile(`^unknown\((\d+)\)$`)
	searchedInet   = regexp.MustCompile(`^\{ saddr_fam=inet6? laddr=(\S+) lport=(\d+) \}$`)
	searchedUnix   = regexp.MustCompile(`^\{ saddr_fam=local path=(.*) \}$`)
)

// inOurForm rewrites one of ausearch's objects, which is "" if it names nothing.
func inOurForm(object string) string {
	if match := searchedInet.FindStringSubmatch(object); match != nil {
		return net.JoinHostPort(match[1], match[2])
	}
	if slices.Contains([]string{"?", "unset", "(null)", "unknown-syscall(-1)"}, object) || strings.HasPrefix(object, "{ saddr_fam=netlink") {
		return ""
	}
	object = strings.ToValidUTF8(strings.ReplaceAll(object, `\012`, "\n"), "\uFFFD")
	return searchedUnix.ReplaceAllString(searchedNumber.ReplaceAllString(object, "$1"), "$1")
}

// compareObjects says how the two relate, or nothing if they disagree.
func compareObjects(e kernelEvent, theirs, theirKind string) string {
	switch {
	case theirs == "" && e.Object == "":
		return "neither has an object"
	case theirs == e.Object:
		return "same object"
	case theirs == "":
		return "only the entry has an object"
	case theirKind == "user-session" && theirs == e.detail.TTY && e.Object != "":
		return "the account, where ausearch has the terminal"
	case slices.Contains(e.detail.Keys, theirs) && e.Object != "":
		return "the file or every key, where ausearch has one key"
	case theirs == e.detail.Address && e.Object == path.Join(e.detail.Cwd, theirs):
		return "a socket's absolute path, where ausearch has a relative one"
	case theirKind == "keystrokes":
		return "the terminal, where ausearch has what was typed"
	case theirs+")" == e.Object:
		return "same object" // ausearch drops the bracket
	}
	return ""
}

// agreement counts, over the logs that readBothWays read, how entries compare with ausearch's rows.
func agreement(t *testing.T, out map[string]string) map[string]int {
	const typ, serial, result, object, objectKind = 1, 4, 11, 12, 14
	counts := map[string]int{}
	for name, text := range out {
		log, isSummary := strings.CutSuffix(name, ".csv")
		if !isSummary {
			continue
		}
		reader := csv.NewReader(strings.NewReader(text))
		reader.FieldsPerRecord, reader.LazyQuotes = -1, true
		rows, err := reader.ReadAll()
		harness.Must(t, err)
		for _, e := range kernelEvents(t, out[log+".json"]) {
			at := slices.IndexFunc(rows, func(row []string) bool {
				return len(row) > objectKind && row[serial] == e.detail.Serial.String() && row[typ] == e.EventType
			})
			if at < 0 {
				counts["ausearch has no row"]++
				continue
			}
			row := rows[at]
			if row[result] != "" {
				if counts["results"]++; (row[result] == "success") != (e.Result == "success") {
					t.Errorf("%s: the result is %s, but ausearch has %q", log, e.Result, row)
				}
			}
			relation := compareObjects(e, inOurForm(row[object]), row[len(row)-2])
			if counts[relation]++; relation == "" {
				t.Errorf("%s: the object is %q, but ausearch has %q", log, e.Object, row)
			}
		}
	}
	for _, relation := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%4d %s", counts[relation], relation)
	}
	return counts
}

func TestPublicLogsAgreeWithAusearch(t *testing.T) {
	t.Parallel()
	logs, _ := filepath.Glob(harness.Shared(t, "go-libaudit") + "/*.log")
	files := map[string]string{}
	for _, name := range append(logs, harness.Shared(t, "debian12-auditd.log")) {
		text, err := os.ReadFile(name)
		harness.Must(t, err)
		files["/logs/"+filepath.Base(name)] = string(text)
	}
	counts := agreement(t, boot(t, guest.Spec{Auditd: true, Files: files, Script: readBothWays}).Wait())
	if counts["results"] < 150 || counts["same object"] < 100 {
		t.Errorf("too few were compared: %v", counts)
	}
}

func TestWhatRealToolsDoIsToldAndAgreesWithAusearch(t *testing.T) {
	t.Parallel()
	out := boot(t, guest.Spec{
		Auditd: true, Debian: []string{"/sbin/useradd", "/sbin/usermod", "/sbin/userdel", "/sbin/groupadd", "/sbin/groupdel"},
		Script: `
touch /etc/login.defs /etc/shadow
start_auditd
listen live
groupadd -g 1600 crew
useradd -u 1500 newbie
usermod -a -G adm newbie
usermod -s /bin/false newbie
useradd newbie || :
mark live "the accounts still exist"
userdel newbie
groupdel crew
auditctl -w /etc/shadow -p wa -k secrets
auditctl -W /etc/shadow -p wa -k secrets
auditctl -a always,exit -F arch=b64 -S kill,delete_module -k watched
sleep 600 &
printf $! >/out/victim
/bin/kill -9 $!
su ana -c '/bin/kill -TERM 1' || :
rmmod absent || :
auditctl -D
auditctl -m 'acct="root" op=forged'
ip link set lo promisc on
mark live "the end"
finish live
auditctl -e 0
kill $auditd
wait $auditd
mkdir /logs
cp /var/log/audit/audit.log /logs/log
` + readBothWays}).Wait()
	if counts := agreement(t, out); counts["same object"] < 18 {
		t.Errorf("too few were compared: %v", counts)
	}
	told := map[string]string{}
	for _, source := range []string{"log.json", "live"} {
		for _, e := range kernelEvents(t, out[source]) {
			told[source] += fmt.Sprintf("%s: %s%s %s, %s\n", e.EventType, e.detail.Op, e.detail.Fields["signal"], e.Object, e.Outcome)
		}
		wantText(t, told[source],
			"ADD_GROUP: adding group to /etc/group crew, success",
			"USER_CHAUTHTOK: adding user to group newbie, success",
			"USER_CHAUTHTOK: changing user shell newbie, success",
			"ADD_USER: adding user newbie, failure",
			"DEL_USER: deleting user entries ",
			"CONFIG_CHANGE: add_rule secrets, success",
			"CONFIG_CHANGE: remove_rule secrets, success",
			"SYSCALL: SIGKILL "+out["victim"]+", success",
			"SYSCALL: SIGTERM 1, denied",
			"SYSCALL:  absent, failure",
			`USER: message acct="root" op=forged, success`,
			"ANOM_PROMISCUOUS: promiscuous-on lo, success")
	}
	wantText(t, told["log.json"], "CONFIG_CHANGE: set audit_enabled, success\nDAEMON_END: terminate auditd, success")
}
