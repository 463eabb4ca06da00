package ecs

import (
	"strings"

	"github.com/auditfwd/auditfwd/internal/mapping"
)

// Values of event.category and event.type, as JSON.
const (
	authentication = `["authentication"]`
	configuration  = `["configuration"]`
	driver         = `["driver"]`
	file           = `["file"]`
	host           = `["host"]`
	iam            = `["iam"]`
	network        = `["network"]`
	process        = `["process"]`
	session        = `["session"]`

	change   = `["change"]`
	creation = `["creation"]`
	deletion = `["deletion"]`
	end      = `["end"]`
	info     = `["info"]`
	start    = `["start"]`
)

// The actions whose address is the far end's, outwards and inwards.
const (
	connected, sent    = "connected-to", "sent-to"
	accepted, received = "accepted-connection-from", "received-from"
)

func means(action, categories, types string) event {
	return event{action: action, categories: categories, types: types}
}

// meaning gives an event Auditbeat's action, category and type. The first record decides, else the
// system call. The switches need no table to be built at start-up.
func (k *kernelEvent) meaning() event {
	if ev := accountMeaning(k.EventType); ev.action != "" {
		return ev
	}
	if k.Mapping >= mapping.V2 {
		switch k.EventType {
		case "RESP_ACCT_LOCK", "RESP_ACCT_LOCK_TIMED":
			return accountMeaning("ACCT_LOCK")
		case "RESP_ACCT_UNLOCK_TIMED":
			return accountMeaning("ACCT_UNLOCK")
		}
	}
	if ev := k.systemMeaning(); ev.action != "" {
		return ev
	}
	if ev := k.fileMeaning(); ev.action != "" {
		return ev
	}
	if k.syscall != "" {
		return callMeaning(k.syscall)
	}
	return means(strings.ToLower(k.EventType), "", info)
}

func accountMeaning(record string) event {
	switch record {
	case "ADD_USER":
		return means("added-user-account", iam, `["user","creation"]`)
	case "DEL_USER":
		return means("deleted-user-account", iam, `["user","deletion"]`)
	case "USER_MGMT":
		return means("modified-user-account", iam, `["user","change"]`)
	case "USER_CHAUTHTOK":
		return means("changed-password", iam, `["user","change"]`)
	case "ACCT_LOCK":
		return means("locked-account", iam, `["user","info"]`)
	case "ACCT_UNLOCK":
		return means("unlocked-account", iam, `["user","info"]`)
	case "ADD_GROUP":
		return means("added-group-account-to", iam, `["group","creation"]`)
	case "DEL_GROUP":
		return means("deleted-group-account-from", iam, `["group","deletion"]`)
	case "GRP_MGMT":
		return means("modified-group-account", iam, `["group","change"]`)
	case "GRP_CHAUTHTOK":
		return means("changed-group-password", iam, `["group","change"]`)
	case "USER_AUTH":
		return means("authenticated", authentication, info)
	case "USER_ACCT":
		return means("was-authorized", authentication, info)
	case "USER_ERR":
		return means("error", authentication, info)
	case "CRED_ACQ":
		return means("acquired-credentials", authentication, info)
	case "CRED_DISP":
		return means("disposed-credentials", authentication, info)
	case "CRED_REFR":
		return means("refreshed-credentials", authentication, info)
	case "LOGIN":
		return means("changed-login-id-to", authentication, start)
	case "USER_LOGIN":
		return means("logged-in", authentication, start)
	case "USER_LOGOUT":
		return means("logged-out", authentication, end)
	case "USER_START":
		return means("started-session", session, start)
	case "USER_END":
		return means("ended-session", session, end)
	case "ANOM_LOGIN_FAILURES":
		return means("failed-log-in-too-many-times-to", `["authentication","intrusion_detection"]`, `["start","denied"]`)
	}
	return event{}
}

func (k *kernelEvent) systemMeaning() event {
	switch k.EventType {
	case "CONFIG_CHANGE":
		return means("changed-audit-configuration", `["process","configuration"]`, change)
	case "DAEMON_CONFIG":
		return means("changed-auditd-configuration", `["process","configuration"]`, change)
	case "FEATURE_CHANGE":
		return means("changed-audit-feature", configuration, change)
	case "DAEMON_START":
		return means("started-audit", process, start)
	case "DAEMON_END":
		return means("shutdown-audit", process, end)
	case "USER_CMD":
		return means("ran-command", process, start)
	case "SERVICE_START":
		return means("started-service", process, start)
	case "SERVICE_STOP":
		return means("stopped-service", process, end)
	case "SYSTEM_BOOT":
		return means("booted-system", host, start)
	case "SYSTEM_SHUTDOWN":
		return means("shutdown-system", host, end)
	case "SYSTEM_RUNLEVEL":
		return means("changed-to-runlevel", host, change)
	case "SOFTWARE_UPDATE":
		return means("package-updated", `["package"]`, info)
	case "NETFILTER_CFG":
		return means("loaded-firewall-rule-to", configuration, change)
	case "MAC_STATUS":
		return means("changed-selinux-enforcement", configuration, change)
	case "MAC_CONFIG_CHANGE":
		return means("changed-selinux-boolean", configuration, change)
	case "MAC_POLICY_LOAD":
		return means("loaded-selinux-policy", configuration, `["access"]`)
	case "AVC":
		if k.fields.Get("scontext").Exists() {
			return means("violated-selinux-policy", "", "")
		}
		if k.Mapping >= mapping.V2 {
			return means("violated-apparmor-policy", file, change)
		}
		return means("violated-apparmor-policy", "", "")
	case "SECCOMP":
		return means("violated-seccomp-policy", "", "")
	case "ANOM_ABEND":
		return means("crashed-program", `["process","intrusion_detection"]`, `["end","info"]`)
	case "ANOM_PROMISCUOUS":
		return means("changed-promiscuous-mode-on-device", `["intrusion_detection"]`, `["info","change"]`)
	case "TTY", "USER_TTY":
		return means("typed", "", "")
	}
	return event{}
}

// fileMeaning goes by the entry's operation, which covers each variant of a call. Auditbeat calls
// nearly every open "info". Here one that creates or writes says so, as rules about changed files expect.
func (k *kernelEvent) fileMeaning() event {
	switch call := k.syscall; k.Operation {
	case "ATOMIC_FILEOPEN":
		return means("opened-file", file, creation)
	case "FILEOPEN", "READDIR":
		if call == "creat" || k.opensToWrite() {
			return means("opened-file", file, change)
		}
		return means("opened-file", file, info)
	case "READLINK":
		return means("opened-file", file, info)
	case "MKNOD":
		if strings.HasPrefix(call, "mkdir") {
			return means("created-directory", file, creation)
		}
		return means("make-device", file, creation)
	case "SETATTR":
		switch {
		case strings.Contains(call, "chmod"):
			return means("changed-file-permissions-of", file, change)
		case strings.Contains(call, "chown"):
			return means("changed-file-ownership-of", file, change)
		case strings.Contains(call, "utime"):
			return means("changed-timestamp-of", file, info)
		}
		return means("opened-file", file, change)
	case "SETXATTR", "RMXATTR":
		return means("changed-file-attributes-of", file, change)
	case "SYMLINK":
		return means("symlinked", file, creation)
	case "LINK":
		return means("linked", file, creation)
	case "UNLINK", "RMDIR":
		return means("deleted", file, deletion)
	case "RENAME":
		return means("renamed", file, change)
	case "MOUNT":
		return means("mounted", file, creation)
	case "UMOUNT":
		return means("unmounted", file, deletion)
	case "LOOKUP", "GETATTR", "GETXATTR", "LISTXATTR":
		return means("checked-metadata-of", file, info)
	}
	return event{}
}

func callMeaning(call string) event {
	switch call {
	case "execve", "execveat":
		return means("executed", process, start)
	case "init_module", "finit_module":
		return means("loaded-kernel-module", driver, start)
	case "delete_module":
		return means("unloaded-kernel-module", driver, end)
	case "read":
		return means("read-file", file, info)
	case "write":
		return means("wrote-to-file", file, change)
	case "connect":
		return means(connected, network, `["connection","start"]`)
	case "accept", "accept4":
		return means(accepted, network, `["connection","start"]`)
	case "bind":
		return means("bound-socket", network, start)
	case "listen":
		return means("listen-for-connections", network, start)
	case "send", "sendto", "sendmsg", "sendmmsg":
		return means(sent, network, `["connection","info"]`)
	case "recv", "recvfrom", "recvmsg", "recvmmsg":
		return means(received, network, `["connection","info"]`)
	case "kill", "tkill", "tgkill":
		return means("killed-pid", process, end)
	case "setuid", "setreuid", "setresuid", "setfsuid", "setgid", "setregid", "setresgid", "setfsgid":
		return means("changed-identity-of", process, change)
	case "settimeofday", "clock_settime", "stime", "adjtimex", "clock_adjtime":
		return means("changed-system-time", host, change)
	case "sethostname", "setdomainname":
		return means("changed-system-name", host, change)
	}
	return means(call, process, info)
}
