package integration

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

const keepDelivered = harness.Roomy + "\nkeep_delivered = '3d'"

// execStages returns the three events of an exec request that begins at a time and lasts a minute.
func execStages(at time.Time, auditID, user, command string) (events []string) {
	for i, stage := range []string{"RequestReceived", "ResponseStarted", "ResponseComplete"} {
		status := `"responseStatus":{"code":101},`
		if i == 0 {
			status = ""
		}
		name, _ := json.Marshal(user)
		events = append(events, fmt.Sprintf(`{"kind":"Event","level":"Metadata","auditID":%q,"stage":%q,"verb":"get","user":{"username":%s},`+
			`"requestURI":"/api/v1/namespaces/shop/pods/web/exec?command=%s&container=app","sourceIPs":["192.0.2.1"],`+
			`"objectRef":{"resource":"pods","namespace":"shop","name":"web","subresource":"exec"},%s"requestReceivedTimestamp":%q,"stageTimestamp":%q}`+"\n",
			auditID, stage, name, url.QueryEscape(command), status, at.Format(time.RFC3339Nano), at.Add(time.Duration(i/2)*time.Minute).Format(time.RFC3339Nano)))
	}
	return events
}

// sentences returns a search's lines without their time and node, and with single spaces.
func sentences(n *harness.Node, args ...string) (lines []string) {
	out, _ := n.Run(0, append([]string{"search"}, args...)...)
	for line := range strings.Lines(out) {
		lines = append(lines, strings.Join(strings.Fields(line)[3:], " "))
	}
	return lines
}

func wantSentences(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestSearchGivesOneAnswerFromLogsSpoolAndArchives(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, keepDelivered, harness.K8sLog, "[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'",
		harness.FileDestination("full"), harness.FileDestination("ecs"), "schema = 'ecs'",
		harness.FileDestination("alerts"), "own_events = false\ninclude = { tag = ['pod-*', 'login-failed'] }\nexclude = { tag = ['impersonation'] }")
	n.Put("audit.log", readFile(t, "../testdata/k8s/audit.log"))
	n.Put("kernel.log", readFile(t, "../testdata/values/kernel-tags.log"))
	n.Once(0)
	const (
		shell       = "ben ran sh in pod shop/web-1 ok"
		secret      = "ben tried to read secret shop/database denied 403"
		patch       = "ana as release-manager patched deployment shop/web ok"
		janitor     = "sa:shop:janitor tried to delete pod shop/web-2 failed 404"
		anonymous   = "(unknown) tried to list nodes from 192.0.2.7 denied 401"
		guess       = "admin tried to log in from 198.51.100.7 with sshd failed"
		badPassword = "lee tried to authenticate from 198.51.100.7 with sshd failed"
	)
	questions := map[string][]string{
		"--tag pod-exec":                        {shell},
		"--action exec":                         {shell},
		"--pod web-*":                           {shell, janitor},
		"--user ben --namespace shop":           {shell, secret},
		"--user release-manager":                {patch},
		"--user sa:shop:*":                      {janitor},
		"--user admin":                          {guess},
		"--object */secrets/* --outcome denied": {secret},
		"--tag login-failed":                    {anonymous, guess, badPassword},
		"--ip 198.51.100.* --outcome failure":   {guess, badPassword},
		"--object /etc/passwd":                  {"uid 1000 opened /etc/passwd with tool ok"},
		"--since 2026-03-01T12:01:15 --until 2026-03-01T12:01:38 --user ana": {patch},
		"--outcome unknown": nil,
		"--node elsewhere":  nil,
	}
	for _, input := range []string{"--spool spool", "full.jsonl", "ecs.jsonl", "full.jsonl ecs.jsonl --spool spool", "--k8s-log audit.log --audit-log kernel.log"} {
		t.Run(input, func(t *testing.T) {
			t.Parallel()
			for question, want := range questions {
				wantSentences(t, sentences(n, strings.Fields(input+" "+question)...), want...)
			}
			out, summary := n.Run(0, strings.Fields("search --json --tag pod-exec "+input)...)
			if got := gjson.Get(out, `[schema,detail.stage,detail.argv,subject.username]`).Raw; got != `["auditfwd/v1","ResponseComplete",["sh"],"ben"]` || !json.Valid([]byte(out)) {
				t.Errorf("--json gave %s", out)
			}
			wantText(t, summary, "1 match among ", "from 2026-03-01 12:00:00 to 2026-09-21")
			out, _ = n.Run(0, strings.Fields("search --count-by ip --tag login-failed "+input)...)
			if got := strings.Join(strings.Fields(out), " "); got != "COUNT IP 2 198.51.100.7 1 192.0.2.7" {
				t.Errorf("--count-by gave %s", out)
			}
		})
	}
	wantSentences(t, sentences(n, "alerts.jsonl"), shell, anonymous, guess, badPassword)
}

func TestSearchFindsTagsInEntriesFromBeforeTags(t *testing.T) {
	t.Parallel()
	n := harness.KeptNode(t, "../testdata/mapping-1", harness.NewReceiver(t, nil))
	for _, input := range []string{"--spool=spool", "full.jsonl", "ecs.jsonl"} {
		wantSentences(t, sentences(n, input, "--tag", "secret-read"), "sa:shop:default listed secrets ok")
		if out, _ := n.Run(0, "search", input, "--tag", "login-failed", "--json"); !strings.Contains(out, "ANOM_LOGIN_FAILURES") || strings.Contains(out, `"tags"`) {
			t.Errorf("%s: the old kernel event is missing, or an old entry has changed:\n%s", input, out)
		}
	}
}

func TestSearchJoinsTheStagesOfOneRequestAndNoOthers(t *testing.T) {
	t.Parallel()
	n, today := harness.NewNode(t, harness.K8sLog), time.Now().UTC().Truncate(24*time.Hour)
	at := today.Add(-10 * time.Hour)
	// A client can choose its audit id, even another's.
	ana, mallory := execStages(at, "same", "ana", "sh"), execStages(at, "same", "mallory", "sh")
	again, unfinished := execStages(at.Add(time.Second), "same", "ana", "sh"), execStages(at.Add(time.Hour), "open", "bo", "top")
	slices.Reverse(again)
	n.Put("audit.log", strings.Join(slices.Concat(ana[:2], mallory[:1], unfinished[:2], ana[2:], again), ""))
	if time.Since(today) > 24*time.Hour-time.Minute {
		t.Skip("yesterday is about to change")
	}
	const ran = "ana ran sh in pod shop/web ok"
	wantSentences(t, sentences(n, "--k8s-log", "audit.log", "--since", "yesterday", "--until", "today"),
		ran, ran, "mallory asked to run sh in pod shop/web unknown", "bo ran top in pod shop/web ok")
	wantSentences(t, sentences(n, "--k8s-log", "audit.log", "--since", "yesterday 14:01", "--until", "yesterday 14:30"), ran, ran)
	wantSentences(t, sentences(n, "--k8s-log", "audit.log", "--since", "00:00"))
}

func TestSearchLinesAreShortAndNeverControlTheTerminal(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	hostile := "\x1b[2J\r\n\u009b\u202e" + strings.Repeat("x", 300) + "end"
	n.Put("audit.log", strings.Join(execStages(time.Now(), "a", hostile, hostile), ""))
	for _, flags := range []string{"", "--wide", "--json", "--count-by=user"} {
		out, _ := n.Run(0, strings.Fields("search --k8s-log audit.log "+flags)...)
		lines := strings.Split(strings.TrimSuffix(out, "\n"), "\n")
		last := lines[len(lines)-1]
		isWhole := flags == "--wide" || flags == "--json"
		if len(lines) != 1+strings.Count(flags, "count") || strings.ContainsFunc(last, func(r rune) bool { return !unicode.IsPrint(r) }) ||
			(utf8.RuneCountInString(last) > 120) != isWhole || strings.Contains(last, "…") == isWhole || !strings.Contains(last, "end") {
			t.Errorf("%q gave %q", flags, out)
		}
	}
}

func TestSearchSaysWhatItCouldNotDo(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, harness.FileDestination("out"))
	n.Put("audit.log", readFile(t, "../testdata/k8s/audit.log")+"not an event\n")
	n.Once(0)
	for _, c := range []struct {
		args string
		code int
		want string
	}{
		{"search out.jsonl --tag exec", 2, `"exec" is none of: pod-exec, pod-attach,`},
		{"sessions out.jsonl --outcome ok", 2, "success, denied, failure, unknown"},
		{"search out.jsonl --count-by who", 2, "action, day, hour, ip,"},
		{"search out.jsonl --since noon", 2, "14:00, today or yesterday"},
		{"search out.jsonl --since 1h --until 2h", 2, "is not before --until"},
		{"search out.jsonl --since 2h --since 1h", 2, `"--since" flag: it may be given only once`},
		{"sessions out.jsonl --until 2h --until 1h", 2, "only once"},
		{"search out.jsonl --count-by ip --count-by user", 2, "only once"},
		{"search --spool spool --spool spool", 2, "only once"},
		{"search out.jsonl --object shop/database", 0, "NAMESPACE/RESOURCE/NAME"},
		{"sessions out.jsonl --object shop/web-1", 0, "NAMESPACE/RESOURCE/NAME"},
		{"search --k8s-log absent*.log", 2, "no such file"},
		{"search audit.log", 1, "name an API server's log with --k8s-log"},
		{"search out.jsonl --ip 10.0.0", 2, "a network such as 10.0.0.0/8"},
		{"search out.jsonl --ip ::ffff:10.0.0.0/8", 2, "write it as IPv4"},
		{"search out.jsonl --ip ::ffff:a00:*", 2, "write it as IPv4"},
		{"search out.jsonl --user=", 2, "--user has an empty value"},
		{"search out.jsonl --tag=", 2, "--tag has an empty value"},
		{"search out.jsonl", 0, "1 entry was not understood"},
		{"search --k8s-log audit.log --user nobody", 0, "0 matches among 8 events in audit.log"},
		{"search --config auditfwd.toml", 0, "keep_delivered"},
		{"sessions out.jsonl", 0, "1 exec request has no session"},
	} {
		_, stderr := n.Run(c.code, strings.Fields(c.args)...)
		wantText(t, stderr, c.want)
	}
	n.Configure(harness.K8sLog, harness.FileDestination("out"), "urgent = { tag = ['pod-exce'] }")
	_, stderr := n.Run(2, "config", "check", "auditfwd.toml")
	wantText(t, stderr, `urgent.tag: unknown value "pod-exce"; did you mean "pod-exec"?`)
}

func TestSearchGoesOnAfterALogThatItCannotReadAndFails(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	for i := range 1000 {
		fmt.Fprint(packer, execStages(time.Unix(int64(i), 0), fmt.Sprint(i), "ana", "sh")[2])
	}
	harness.Must(t, packer.Close())
	n.Put("audit.log.1.gz", packed.String()[:packed.Len()/2])
	n.Put("audit.log", strings.Join(execStages(time.Now(), "a", "bo", "id"), ""))
	n.Put("kernel.log", readFile(t, "../testdata/values/kernel-tags.log"))
	for inputs, want := range map[string]string{
		"--k8s-log audit.log.1.gz --k8s-log audit.log": "audit.log.1.gz is an incomplete or damaged gzip file",
		"--k8s-log audit.log*":                         "audit.log.1.gz is damaged",
		"--k8s-log kernel.log --k8s-log audit.log":     "auditd's with --audit-log",
		"--k8s-log audit.log --audit-log audit.log":    "API server's log with --k8s-log",
	} {
		out, stderr := n.Run(1, strings.Fields("search --user bo "+inputs)...)
		wantText(t, out, "ran id")
		wantText(t, stderr, "1 match among")
		if strings.Count(stderr, want) != 1 {
			t.Errorf("%s: want %q once in\n%s", inputs, want, stderr)
		}
	}
}

// request returns the only event of a request for secrets. The members are added to its objectRef.
func request(verb, members string) string {
	return fmt.Sprintf(`{"kind":"Event","auditID":%q,"stage":"ResponseComplete","verb":%[1]q,"user":{"username":"ana"},`+
		`"objectRef":{"resource":"secrets"%s},"responseStatus":{"code":200},"stageTimestamp":"2026-03-01T12:00:00Z"}`+"\n", verb, members)
}

func TestSearchFindsWhatAQuestionMeans(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	n.Put("audit.log", request("delete", `,"namespace":"shop","name":"db"`)+request("deletecollection", `,"namespace":"shop"`)+request("list", "")+
		strings.Join(execStages(time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC), "a", "bo", "sh"), ""))
	n.Put("kernel.log", `type=USER_LOGIN msg=audit(1.000:1): pid=4 uid=0 msg='op=login acct="lee" addr=::ffff:198.51.100.1 res=failed'
type=USER_LOGIN msg=audit(1.000:2): pid=4 uid=0 msg='op=login acct="root" addr=2001:db8::1 res=failed'`+"\x1d"+`UID="root"
type=USER_AUTH msg=audit(1.000:3): pid=4 uid=0 msg='op=PAM:authentication acct="kim" res=failed'`+"\x1d"+`UID="root"
type=ANOM_LOGIN_FAILURES msg=audit(1.000:4): pid=4 uid=0 msg='pam_faillock uid=1002 res=success'
type=DEL_USER msg=audit(1.000:5): pid=4 uid=0 msg='op=delete acct="kim" res=success'
`)
	const (
		one, all = "ana deleted secret shop/db ok", "ana deleted all secrets in shop ok"
		shell    = "bo ran sh in pod shop/web ok"
		lee      = "lee tried to log in from ::ffff:198.51.100.1 failed"
		root     = "root tried to log in from 2001:db8::1 failed"
	)
	for question, want := range map[string][]string{
		"--action delete --object */secrets/*": {one, all},
		"--action DELETE --action user_login":  {one, all, lee, root},
		"--object */secrets/*":                 {one, all, "ana listed secrets ok"},
		"--ip 198.51.100.1":                    {lee},
		"--ip 198.51.*":                        {lee},
		"--ip 192.0.2.0/24 --ip 2001:DB8:0::1": {shell, root},
		"--ip ::ffff:198.51.100.0/120":         {lee},
		"--ip ::ffff:198.51.101.0/120":         nil,
		"--ip ::FFFF:198.51.*":                 {lee},
		"--ip 2001:DB8:*":                      {root},
		"--user 1002":                          {"1002 was locked out ok"},
		"--user root":                          {root, "root deleted user kim ok"},
		"--since 2026-03-01T10:00:10 --until 2026-03-01T10:00:20": {shell},
	} {
		t.Run(question, func(t *testing.T) {
			wantSentences(t, sentences(n, strings.Fields("--k8s-log audit.log --audit-log kernel.log "+question)...), want...)
		})
	}
}

func TestSearchFindsARequestFromAMappedAddressByItsIPv4Form(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	n.Put("audit.log", strings.Replace(execStages(time.Now(), "a", "bo", "sh")[2], "192.0.2.1", "::ffff:192.0.2.1", 1))
	for _, ip := range []string{"192.0.2.1", "192.0.*", "::ffff:192.0.2.1", "::ffff:192.0.2.0/120"} {
		wantSentences(t, sentences(n, "--k8s-log", "audit.log", "--ip", ip), "bo ran sh in pod shop/web ok")
	}
}

func TestSearchSaysWhoseAccountWasLocked(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	var log strings.Builder
	for i, kind := range strings.Fields("RESP_ACCT_LOCK RESP_ACCT_LOCK_TIMED RESP_ACCT_REMOTE RESP_ACCT_UNLOCK_TIMED ACCT_LOCK ACCT_UNLOCK") {
		fmt.Fprintf(&log, `type=%s msg=audit(1.000:%d): pid=4 uid=0 msg='acct="lee" res=success'`+"\n", kind, i+1)
	}
	n.Put("kernel.log", log.String())
	wantSentences(t, sentences(n, "--audit-log", "kernel.log", "--user", "lee"),
		"lee was locked out ok", "lee was locked out for a time ok", "lee was locked out of remote access ok", "lee was unlocked ok")
	wantSentences(t, sentences(n, "--audit-log", "kernel.log", "--user", "root"), "root locked account lee ok", "root unlocked account lee ok")

	// The first mapping has no object for these, and their auid is that of someone else.
	old := harness.KeptNode(t, "../testdata/mapping-1", harness.NewReceiver(t, nil))
	for _, input := range []string{"--spool=spool", "full.jsonl", "ecs.jsonl"} {
		wantSentences(t, sentences(old, input, "--action", "RESP_*", "--action", "ANOM_LOGIN_*"), "1001 was locked out with sshd ok",
			"lee was locked out with sshd ok", "1001 was unlocked with sshd ok", "(unknown) was locked out with sshd ok")
	}
}

func TestShorteningKeepsWhoActedAsWhomAndWhatTheyDid(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	const who = "ana@accounts.example.com as eve@accounts.example.com"
	for name, want := range map[string][]string{
		"db":                     {who + "  deleted secret shop/db  ok"},
		strings.Repeat("x", 200): {"m as eve@", "deleted secret shop/x"},
		strings.Repeat("界", 60):  {"m as eve@", "deleted secret shop/界"},
	} {
		n.Put("audit.log", strings.Replace(request("delete", `,"namespace":"shop","name":"`+name+`"`), `"ana"}`,
			`"ana@accounts.example.com"},"impersonatedUser":{"username":"eve@accounts.example.com"}`, 1))
		out, _ := n.Run(0, "search", "--k8s-log", "audit.log")
		wantText(t, out, want...)
		if columns := utf8.RuneCountInString(out) - 1 + strings.Count(out, "界"); columns > 120 {
			t.Errorf("%d columns: %s", columns, out)
		}
	}
}

func TestSearchTakesAPodWithItsNamespace(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	n.Put("audit.log", execStages(time.Now(), "a", "bo", "sh")[2]+request("list", `,"namespace":"shop"`))
	for pod, want := range map[string]int{"web": 1, "shop/web": 1, "*/web": 1, "shop/*": 1, "other/web": 0, "shop*": 0} {
		if got := sentences(n, "--k8s-log", "audit.log", "--pod", pod); len(got) != want {
			t.Errorf("--pod %s gave %q", pod, got)
		}
	}
}

func TestSearchSaysOnceWhereAnArchiveIsCutShort(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, harness.FileDestination("out"))
	n.Put("audit.log", readFile(t, "../testdata/k8s/audit.log"))
	n.Once(0)
	first, _, _ := strings.Cut(readFile(t, n.Path("out.jsonl")), "\n")
	for _, partialLine := range []string{"", first[:100], "<13>1 2026-03"} {
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		fmt.Fprint(packer, first+"\n"+partialLine)
		harness.Must(t, packer.Flush())
		n.Put("cut.gz", packed.String())
		_, stderr := n.Run(1, "search", "cut.gz")
		wantText(t, stderr, "cut.gz:2 was not searched: it is cut short there, and nothing after that was read")
		if strings.Count(stderr, "not searched") != 1 {
			t.Errorf("after %q:\n%s", partialLine, stderr)
		}
	}
}
