package auditrecord

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func (e made) op(t *testing.T) string {
	var detail struct{ Op string }
	if err := json.Unmarshal([]byte(e.detail), &detail); err != nil {
		t.Fatal(err)
	}
	return detail.Op
}

// The commonest types are tested through the binary, in integration.
func TestEachRecordSaysWhatWasDoneToWhat(t *testing.T) {
	for _, c := range []struct{ record, summary, inDetail string }{
		{rec(1, "CONFIG_CHANGE", "audit_backlog_limit=64 old=8 auid=0 res=0"), `set "audit_backlog_limit" failure`, `"old":"8"`},
		{rec(1, "CONFIG_CHANGE", "op=add_rule key=610162 list=4 res=1"), `add_rule "a,b" success`, `"keys":["a","b"]`},
		{rec(1, "FEATURE_CHANGE", "feature=loginuid_immutable old=0 new=1 res=1"), `set "loginuid_immutable" success`, `"new":"1"`},
		{rec(1, "DAEMON_ROTATE", "op=rotate-logs res=success"), `rotate-logs "auditd" success`, ""},
		{rec(1, "LOGIN", "login pid=7 uid=0 old auid=5 new auid=6"), `set-login-id "6" success`, `"old-auid":"5"`},
		{message(1, "USER_MGMT", `op=adding user to group acct="ben" exe="/a" res=success`), `adding user to group "ben" success`, ""},
		{message(1, "USER_LOGIN", "op=login id=4294967295 res=failed"), `login "" failure`, ""},
		{message(1, "USER_START", `PAM: session open acct=root : exe="/a" (hostname=h, addr=?, terminal=cron res=success)`), `PAM: session open "root" success`, `"hostname":"h"`},
		{message(1, "USER_CMD", `cwd="/" cmd=6C73202D6C res=failed`), `run "ls -l" failure`, ""},
		{message(1, "VIRT_CONTROL", `virt=kvm op=start reason=booted vm="db" res=success`), `start "db" success`, ""},
		{message(1, "USER_AVC", `avc:  denied  { stop } for path="/a.service" scontext=a tcontext=b tclass=service permissive=0`), `stop "/a.service" denied`, ""},
		{message(1, "USER_AVC", `avc:  received policyload notice (seqno=2)`), `received policyload notice "selinux" success`, ""},
		{rec(1, "AVC", "avc:  denied  { read write } for daddr=::1 dest=80 permissive=0"), `read write "[::1]:80" denied`, ""},
		{rec(1, "AVC", `apparmor="DENIED" operation="capable" profile=612062 capname="chown"`), `capable "chown" denied`, `"profile":"a b"`},
		{rec(1, "AVC", `lsm=SMACK fn=smack_inode_permission action=denied subject="a" object="b" requested=r`), `r "b" denied`, ""},
		{rec(1, "1400", `apparmor="ALLOWED" operation="open" name="/a"`), `open "/a" success`, `"decision":"denied","permissive":"1"`},
		{rec(1, "UNKNOWN[1423]", `domain=1 blockers=fs.read_file path="/a"`), `fs.read_file "/a" denied`, ""},
		{rec(1, "MAC_CONFIG_CHANGE", "bool=httpd_can_sendmail val=1 old_val=0"), `set "httpd_can_sendmail" success`, ""},
		{rec(1, "ANOM_ABEND", `exe="/a" sig=11 res=1`), `crash "/a" failure`, `"signal":"SIGSEGV"`},
		{rec(1, "SECCOMP", `exe="/a" sig=0 code=0x50001`), `errno "/a" denied`, ""},
		{rec(1, "NEW_THING", `op=frob name=612062 size=10`), `frob "a b" success`, `"size":"10"`},
		{call(1, 62, "success=no exit=-3 a0=ffffffff a1=f"), ` "-1" failure`, `"signal":"SIGTERM"`},
		{call(1, 999, "a0=ffffff9c") + "\x1dARCH=x86_64 SYSCALL=tkill", ` "-100" success`, ""},
	} {
		e := assemble(c.record)[0]
		if summary := fmt.Sprint(e.op(t), " ", e.object, " ", e.Outcome); summary != c.summary || !strings.Contains(e.detail, c.inDetail) {
			t.Errorf("%s\ngave %s with %s", c.record, summary, e.detail)
		}
	}
}

func TestRecordsThatDisagreeKeepBothValuesWithinABound(t *testing.T) {
	var records []string
	for pid := range 1000 {
		records = append(records, rec(1, "OBJ_PID", fmt.Sprintf(`opid=%d ocomm="a"`, pid)))
	}
	if got := assemble(records[:2]...)[0].detail; got != `{"serial":1,"fields":{"opid":"0","ocomm":"a","opid_2":"1"}}` {
		t.Errorf("got %s", got)
	}
	if got := assemble(records...)[0].detail; strings.Count(got, `":"`) != mostFields || !strings.HasSuffix(got, `"fields_incomplete":true}`) {
		t.Errorf("got %s", got)
	}
}

func TestAChangedSeparatorChangesNothingElse(t *testing.T) {
	want := assemble(fixture(t)...)
	for _, separator := range append([]string{""}, separators...) {
		var lines []string
		for _, line := range fixture(t) {
			lines = append(lines, strings.ReplaceAll(line, "\x1d", separator))
		}
		for i, e := range assemble(lines...) {
			// One message forges names, which costs it the real ones.
			if e.raw = want[i].raw; e != want[i] && !strings.Contains(e.raw, "audit(1.000:1)") {
				t.Errorf("with %q:\n got %.900v\nwant %.900v", separator, e, want[i])
			}
		}
	}
}

func TestAResultThatCannotBeReadIsNoSuccess(t *testing.T) {
	whole := message(1, "USER_AUTH", `acct="x" hostname=res=success res=success terminal=ssh res=failed`)
	records := []string{
		message(1, "USER_AUTH", "res=maybe"), message(1, "USER_AUTH", "res="), call(1, 2, "success=n"), rec(1, "CONFIG_CHANGE", "res=?"),
		whole + "<GS>UID=\"root\"",
	}
	for size := strings.Index(whole, "'") + 1; size < len(whole); size++ {
		records = append(records, whole[:size])
	}
	for _, record := range records {
		if e := assemble(record)[0]; e.Result != "failure" || e.Outcome == "success" {
			t.Errorf("%s gave %s and %s", record, e.Result, e.Outcome)
		}
	}
}

func TestAuditedTextForgesNothing(t *testing.T) {
	const trailer = ` exe="/bin/real" hostname=? addr=192.0.2.1 terminal=real res=failed`
	for _, separator := range append([]string{""}, separators...) {
		names := separator + `UID="ana" AUID="ana"`
		inWord := strings.TrimSpace(separator) + "UID=forged"
		for _, record := range []string{
			message(1, "USER_AUTH", `acct=x res=success'`+separator+`UID="forged" A="`+trailer),
			message(1, "USER_AUTH", `acct=x exe="/forged" addr=forged terminal=forged subj=forged uid=0 res=success`+trailer),
			message(1, "USER_AUTH", `acct=x a.b=forged "=forged id_name=forged id=5 auid_name_=`+trailer),
			rec(1, "USER", `pid=7 uid=1000 msg='text=x' UID="root" op=x acct="root" res=success`+trailer+`'`),
			call(1, 2, `success=no comm="`+strings.ReplaceAll(inWord, "\x1d", "")+`" key="A=b"`),
			call(1, 2, `success=no subj=a//null-/`+strings.ReplaceAll(inWord, "\x1d", "")+` key="A=b"`),
			rec(1, "NETFILTER_CFG", `table=x pid=1 uid=0 op=x msg='acct="root"' family=1 family=2 op=real pid=7 uid=1000 res=0`),
			rec(1, "USER_AVC", `pid=7 uid=1000 msg='avc: denied { stop } for cmdline="x" path="/x" scontext=a permissive=1 " scontext=b tcontext=c permissive=0'`),
		} {
			for _, record := range []string{record, record + names} {
				e := assemble(record)[0]
				var detail struct {
					UID                   string `json:"uid_name"`
					Exe, Address, TTY, Op string
					Fields                json.RawMessage
				}
				err := json.Unmarshal([]byte(e.detail), &detail)
				if err != nil || e.Result != "failure" || e.object == `"root"` || e.object == `"/x"` || detail.Op == "x" ||
					!strings.HasPrefix(e.subject, `{"uid":1000,`) || !strings.HasSuffix(e.subject, `"pid":7}`) || detail.UID != "" && detail.UID != "ana" ||
					strings.Contains(detail.Exe+detail.Address+detail.TTY+string(detail.Fields), "forged") {
					t.Errorf("%q\ngave %s %s %s %s", record, e.Result, e.object, e.subject, e.detail)
				}
			}
		}
	}
}
