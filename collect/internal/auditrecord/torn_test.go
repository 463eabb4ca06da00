package auditrecord

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestATornMessageDoesNotTakeTheResultOfTheNext(t *testing.T) {
	failed := rec(1, "USER_AUTH", `pid=5 uid=0 msg='op=PAM:authentication acct="ana" terminal=ssh res=failed'`)
	next := rec(2, "SERVICE_START", `pid=1 uid=0 msg='unit=demo res=success'`)
	for size := strings.Index(failed, "pid="); size <= len(failed); size++ {
		for _, got := range assemble(failed[:size] + next) {
			if got.Result == entry.ResultSuccess {
				t.Errorf("a success after %s", failed[:size])
			}
		}
	}
}

func TestACallThatIsCutBeforeItsResultIsNoSuccess(t *testing.T) {
	for body, want := range map[string]entry.Outcome{
		"arch=c000003e syscall=257":                      entry.Unknown,
		"arch=c000003e syscall=231 a0=0 items=0 pid=401": entry.Success,
	} {
		if got := assemble(rec(1, "SYSCALL", body)); len(got) != 1 || got[0].Outcome != want {
			t.Errorf("%s gives %v", body, got)
		}
	}
}
