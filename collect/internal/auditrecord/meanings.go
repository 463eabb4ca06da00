package auditrecord

import (
	"bytes"
	"net"
	"strconv"
	"strings"
)

// meaning says how a type of record tells what was done to what. A path or a socket address
// elsewhere in the event outweighs its object.
type meaning struct {
	// op and object are tried in order, and the first that has an answer gives it. A record's own
	// op= comes before them.
	op, object []pick
	// loose names a field whose text the audited party chose and nobody encoded. It runs to the last
	// looseEnd, so that nothing in it passes for another field.
	loose, looseEnd string
	// decides marks the decision of a security module.
	decides bool
	// ofGroup says that id= is a group's; changesAccounts, that a number may now have another name.
	ofGroup, changesAccounts bool
	// uidIsAccount says that a message's uid= is the account acted on, which newer programs call suid=.
	uidIsAccount bool
}

// pick answers from a record's fields, or returns nothing.
type pick func(statement) []byte

// meanings has the types that ordinary does not describe. A name that ends with * is a prefix.
var meanings = map[string]meaning{
	// The audit system
	"CONFIG_CHANGE":  {op: picks(ifSetting("set")), object: picks(setting, of("path", "dir", "key"), ifHas("list", "audit_rules"))},
	"FEATURE_CHANGE": {op: picks(is("set")), object: picks(of("feature"))},
	"EVENT_LISTENER": {object: picks(is("audit-netlink-multicast"))},
	"KERNEL":         {op: picks(of("state"), prose), object: picks(is("audit"))},
	"DAEMON_START":   {op: picks(is("start")), object: picks(is("auditd"))},
	"DAEMON_END":     {op: picks(is("terminate")), object: picks(is("auditd"))},
	"DAEMON_ABORT":   {op: picks(is("abort")), object: picks(is("auditd"))},
	"DAEMON_CONFIG":  {op: picks(is("reconfigure")), object: picks(is("auditd"))},
	"DAEMON_*":       {object: picks(is("auditd"))},
	"USER":           {op: picks(is("message")), object: picks(of("text"), prose), loose: "text", looseEnd: " exe="},

	// Accounts and sessions
	"ADD_USER":         {op: picks(is("add-user")), object: picks(account), changesAccounts: true},
	"DEL_USER":         {op: picks(is("delete-user")), object: picks(account), changesAccounts: true},
	"USER_MGMT":        {object: picks(account, of("grp")), changesAccounts: true},
	"USER_CHAUTHTOK":   {op: picks(prose), object: picks(account), changesAccounts: true},
	"ADD_GROUP":        {op: picks(is("add-group")), object: picks(of("grp"), account), ofGroup: true, changesAccounts: true},
	"DEL_GROUP":        {op: picks(is("delete-group")), object: picks(of("grp"), account), ofGroup: true, changesAccounts: true},
	"GRP_*":            {object: picks(of("grp"), account), ofGroup: true, changesAccounts: true},
	"CHGRP_ID":         {object: picks(of("grp"), account), ofGroup: true},
	"LOGIN":            {op: picks(is("set-login-id")), object: picks(of("auid_name", "auid"))},
	"ANOM_LOGIN_*":     lockout,
	"RESP_ACCT_*":      lockout,
	"USER_CMD":         {op: picks(is("run")), object: picks(of("cmd"))},
	"USER_ROLE_CHANGE": {op: picks(is("change-role")), object: picks(account, of("selected-context", "new-context"))},
	"CRYPTO_*":         {object: picks(of("fp", "addr"))},
	"TTY":              {op: picks(is("input")), object: picks(terminal)},
	"USER_TTY":         {op: picks(is("input"))},

	// The machine
	"SERVICE_START":    {op: picks(is("start")), object: picks(of("unit", "service"))},
	"SERVICE_STOP":     {op: picks(is("stop")), object: picks(of("unit", "service"))},
	"SYSTEM_BOOT":      {op: picks(is("boot")), object: picks(is("system"))},
	"SYSTEM_SHUTDOWN":  {op: picks(is("shutdown")), object: picks(is("system"))},
	"SYSTEM_RUNLEVEL":  {op: picks(is("change-runlevel")), object: picks(of("new-level"))},
	"USYS_CONFIG":      {op: picks(prose), object: picks(is("system"))},
	"TIME_*":           {op: picks(is("set")), object: picks(is("clock"))},
	"KERN_MODULE":      {object: picks(of("name"))},
	"BPF":              {object: picks(of("prog-id"))},
	"NETFILTER_CFG":    {op: picks(is("configure")), object: picks(of("table")), loose: "table", looseEnd: " family="},
	"NETFILTER_PKT":    {op: picks(is("packet")), object: picks(endpoint("daddr", "dport"))},
	"ANOM_PROMISCUOUS": {op: picks(ifZero("prom", "promiscuous-off", "promiscuous-on")), object: picks(of("dev"))},
	"VIRT_*":           {op: picks(of("reason")), object: picks(of("vm", "uuid"))},

	// Processes
	"OBJ_PID":    {object: picks(of("opid"))},
	"ANOM_ABEND": {op: picks(is("crash")), object: picks(of("exe", "comm"))},
	"SECCOMP":    {op: picks(seccompAction), object: picks(of("exe", "comm"))},

	// Security modules
	"AVC":               access,
	"APPARMOR_*":        access,
	"USER_AVC":          {op: access.op, object: access.object, decides: true, loose: "cmdline", looseEnd: " scontext="},
	"SELINUX_ERR":       {object: picks(of("newcontext", "invalid_context", "tcontext"))},
	"LANDLOCK_ACCESS":   {op: picks(of("blockers")), object: picks(of("path"), endpoint("daddr", "dest"), endpoint("saddr", "src"), of("opid"))},
	"LANDLOCK_DOMAIN":   {op: picks(of("status")), object: picks(of("domain"))},
	"IPE_ACCESS":        {op: picks(of("ipe_op")), object: picks(of("path"))},
	"IPE_CONFIG_CHANGE": {op: picks(is("activate-policy")), object: picks(of("new_active_pol_name"))},
	"IPE_POLICY_LOAD":   {op: picks(is("load-policy")), object: picks(of("policy_name"))},
	"MAC_STATUS":        {op: picks(ifZero("enabled", "disable", ""), ifZero("enforcing", "set-permissive", "set-enforcing")), object: securityModule},
	"MAC_POLICY_LOAD":   {op: picks(is("load-policy")), object: securityModule},
	"MAC_CONFIG_CHANGE": {op: picks(is("set")), object: picks(of("bool"))},
	"MAC_IPSEC_*":       {object: picks(of("dst"), is("ipsec"))},
	"MAC_*":             {op: picks(is("configure")), object: picks(of("nlbl_domain", "netif"), is("netlabel"))},
	"MAC_CHECK":         ordinary,
	"USER_MAC_*":        {op: picks(prose), object: picks(of("bool", "lsm"), is("selinux"))},
	"INTEGRITY_*":       {op: picks(of("action")), object: picks(of("name", "file", "xattr", "func"))},
}

var (
	// ordinary serves every other type, those still to be invented too.
	ordinary = meaning{
		op:     picks(prose),
		object: picks(account, of("grp", "unit", "path", "name", "file", "sw", "vm", "device", "dev", "uri", "printer")),
	}
	access = meaning{
		op: picks(of("operation", "permission", "info"), prose), decides: true,
		object: picks(of("path", "name"), endpoint("daddr", "dest"), endpoint("saddr", "src"), endpoint("faddr", "fport"),
			of("capname", "kmod", "peer", "object", "tcontext", "family", "profile"), reportingModule),
	}
	lockout        = meaning{op: picks(prose), object: picks(account, of("suid_name", "suid")), uidIsAccount: true}
	securityModule = picks(of("lsm"), is("selinux"))
)

// meaningOf prefers the type's own name, and then the longest prefix.
func meaningOf(kind string) meaning {
	if m, ok := meanings[kind]; ok {
		return m
	}
	for prefix := kind; strings.Contains(prefix, "_"); {
		prefix = prefix[:strings.LastIndexByte(prefix, '_')]
		if m, ok := meanings[prefix+"_*"]; ok {
			return m
		}
	}
	return ordinary
}

func picks(each ...pick) []pick { return each }

func firstOf(each []pick, s statement) []byte {
	for _, p := range each {
		if answer := p(s); len(answer) > 0 {
			return answer
		}
	}
	return nil
}

// of picks the first of these fields that the record has.
func of(keys ...string) pick {
	return func(s statement) []byte {
		for _, key := range keys {
			if text := s.get(key); len(text) > 0 {
				return text
			}
		}
		return nil
	}
}

// is picks a constant.
func is(text string) pick {
	answer := []byte(text)
	return func(statement) []byte { return answer }
}

var (
	prose   = of(proseKey)
	account = of("acct", "id_name", "id")
)

func ifHas(key, then string) pick { return ifZero(key, then, then) }

// ifZero picks one of two constants by a field, if the record has it.
func ifZero(key, zero, otherwise string) pick {
	return func(s statement) []byte {
		switch string(s.get(key)) {
		case "":
			return nil
		case "0":
			return []byte(zero)
		}
		return []byte(otherwise)
	}
}

// reportingModule picks the security module, of a record that is its news and not a decision.
func reportingModule(s statement) []byte {
	switch {
	case s.find("decision") != nil:
		return nil
	case s.find("apparmor") != nil:
		return []byte("apparmor")
	}
	return firstOf(securityModule, s)
}

// setting picks the name of the audit setting that was changed, such as audit_enabled.
func setting(s statement) []byte {
	for _, f := range s {
		if bytes.HasPrefix(f.key, []byte("audit_")) {
			return f.key
		}
	}
	return nil
}

func ifSetting(then string) pick {
	return func(s statement) []byte {
		if setting(s) == nil {
			return nil
		}
		return []byte(then)
	}
}

// endpoint picks an address with its port, or whichever of the two the record has.
func endpoint(addressKey, portKey string) pick {
	either := of(addressKey, portKey)
	return func(s statement) []byte {
		if address, port := s.get(addressKey), s.get(portKey); len(address) > 0 && len(port) > 0 {
			return []byte(net.JoinHostPort(string(address), string(port)))
		}
		return either(s)
	}
}

// terminal names a terminal by its device number, as the kernel does in tty=.
func terminal(s statement) []byte {
	const consoles, firstSerial, pseudo = 4, 64, 136
	major, okMajor := value(s.get("major")).number(10)
	minor, okMinor := value(s.get("minor")).number(10)
	switch {
	case !okMajor || !okMinor:
		return nil
	case major == pseudo:
		return strconv.AppendUint([]byte("pts"), minor, 10)
	case major == consoles && minor < firstSerial:
		return strconv.AppendUint([]byte("tty"), minor, 10)
	case major == consoles:
		return strconv.AppendUint([]byte("ttyS"), minor-firstSerial, 10)
	}
	return strconv.AppendUint(append(strconv.AppendUint(nil, major, 10), ':'), minor, 10)
}
