package tag

import (
	"bytes"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func isLogin(e *entry.Entry) bool { return e.EventType == "USER_LOGIN" && e.Outcome == entry.Success }

func isFailedLogin(e *entry.Entry) bool {
	if e.EventType == "USER_LOGIN" || e.EventType == "USER_AUTH" {
		return e.Outcome == entry.Failure || e.Outcome == entry.Denied
	}
	return strings.HasPrefix(e.EventType, "ANOM_LOGIN_")
}

func switchesUser(e *entry.Entry) bool {
	if e.Action != "execve" && e.Action != "execveat" {
		return e.EventType == "USER_CMD"
	}
	program := scan.Text(e.Object)
	switch string(program[bytes.LastIndexByte(program, '/')+1:]) {
	case "sudo", "su", "doas", "pkexec":
		return e.Outcome != entry.Failure // A search of PATH fails in each directory but one.
	}
	return false
}

func changesAccount(e *entry.Entry) bool {
	switch e.EventType {
	case "ADD_USER", "DEL_USER", "USER_MGMT", "USER_CHAUTHTOK", "ACCT_LOCK", "ACCT_UNLOCK",
		"ADD_GROUP", "DEL_GROUP", "GRP_MGMT", "GRP_CHAUTHTOK":
		return true
	}
	return matchedRule(e, "identity")
}

func changesAudit(e *entry.Entry) bool {
	switch e.EventType {
	case "CONFIG_CHANGE", "FEATURE_CHANGE", "DAEMON_CONFIG", "DAEMON_END", "DAEMON_ABORT":
		return true
	}
	return matchedRule(e, "auditconfig")
}

func changesModules(e *entry.Entry) bool {
	return e.Action == "init_module" || e.Action == "finit_module" || e.Action == "delete_module"
}

// matchedRule reports whether a file event was recorded by a rule with this key. The event that adds
// such a rule has the key too, but is not a file event.
func matchedRule(e *entry.Entry, key string) bool {
	if e.Operation == "" {
		return false
	}
	// This spares most events a parse. A search is fast if its first byte is rare.
	if _, rest, _ := bytes.Cut(e.Detail, []byte(`keys"`)); !bytes.Contains(rest, []byte(key)) && !mayEscapeLetters(e.Detail) {
		return false
	}
	keys := gjson.GetBytes(e.Detail, "keys").Array()
	return slices.ContainsFunc(keys, func(held gjson.Result) bool { return held.Str == key })
}
