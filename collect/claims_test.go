package collect

import (
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestOnlyThisRunsNoticesKeepTheForwardersNames(t *testing.T) {
	self := entry.Self{PID: 7, RunID: "this-run"}
	check := func(e entry.Entry, want string) {
		t.Helper()
		got := newClaims(self).disown(&e)
		if names := got.Source + " " + got.EventType + " " + got.Action; names != want {
			t.Errorf("got %s, want %s", names, want)
		}
	}
	embedded := func(source, eventType, action string) entry.Entry {
		return fromAuditEntry(&entry.AuditEntry{Source: source, EventType: eventType, Action: action}, time.Now())
	}
	check(self.Lost(entry.Loss{}, time.Now()), "auditfwd LOST_AUDIT LOST_AUDIT")
	check(entry.Self{PID: 7, RunID: "guess"}.Lost(entry.Loss{}, time.Now()), "claimed:auditfwd claimed:LOST_AUDIT claimed:LOST_AUDIT")
	check(embedded("AuditFwd", "login", "login"), "claimed:AuditFwd login login")
	check(embedded("vm", "STOP ", "halt"), "vm claimed:STOP  halt")
	check(embedded("\tauditfwd", "\u00a0seal", "\u017feal"), "claimed:\tauditfwd claimed:\u00a0seal claimed:\u017feal")
	check(embedded("vm", "vault", "Seal"), "vm vault claimed:Seal")
	check(embedded("vm", "stop", "STOP"), "vm stop STOP")
}
