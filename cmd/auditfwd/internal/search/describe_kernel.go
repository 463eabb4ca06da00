package search

import (
	"cmp"
	"path"
	"strings"
)

// kernelVerbs are by an event's file operation, its action or its type.
var kernelVerbs = map[string]verb{
	"FILEOPEN": {"open", "opened"}, "ATOMIC_FILEOPEN": {"create", "created"}, "MKNOD": {"create", "created"},
	"CLOSE": {"close", "closed"}, "READDIR": {"list", "listed"}, "RENAME": {"rename", "renamed"},
	"UNLINK": {"delete", "deleted"}, "RMDIR": {"delete", "deleted"}, "LINK": {"link", "linked"}, "SYMLINK": {"link", "linked"},
	"SETATTR": changeAttributes, "SETXATTR": changeAttributes, "RMXATTR": changeAttributes,
	"MOUNT": {"mount", "mounted"}, "UMOUNT": {"unmount", "unmounted"},

	"connect": {"connect to", "connected to"}, "bind": {"bind", "bound"}, "kill": {"signal process", "signalled process"},
	"init_module": loadModule, "finit_module": loadModule, "delete_module": {"remove module", "removed module"},

	"USER_LOGOUT": {"log out", "logged out"}, "USER_START": {"open a session for", "opened a session for"},
	"USER_END": {"close a session for", "closed a session for"}, "USER_CHAUTHTOK": {"change account", "changed account"},
	"ADD_USER": {"add user", "added user"}, "DEL_USER": {"delete user", "deleted user"},
	"ADD_GROUP": {"add group", "added group"}, "DEL_GROUP": {"delete group", "deleted group"},
	"ACCT_LOCK": {"lock account", "locked account"}, "ACCT_UNLOCK": {"unlock account", "unlocked account"},
	"SERVICE_START": {"start", "started"}, "SERVICE_STOP": {"stop", "stopped"},
}

var (
	changeAttributes = verb{"change attributes of", "changed attributes of"}
	loadModule       = verb{"load module", "loaded module"}
	lockedOut        = verb{past: "was locked out"}
	refusedLogin     = verb{past: "was refused a login"}

	// loginVerbs are by an event's type. The other types say that a rule of time, place or number refused a login.
	loginVerbs = map[string]verb{
		"USER_LOGIN": logIn, "USER_AUTH": {"authenticate", "authenticated"}, "ANOM_LOGIN_FAILURES": lockedOut,
		"RESP_ACCT_LOCK": lockedOut, "RESP_ACCT_LOCK_TIMED": {past: "was locked out for a time"},
		"RESP_ACCT_REMOTE": {past: "was locked out of remote access"}, "RESP_ACCT_UNLOCK_TIMED": {past: "was unlocked"},
	}
	// auditVerbs are by the op of a CONFIG_CHANGE.
	auditVerbs = map[string]verb{
		"add_rule": {"add audit rule", "added audit rule"}, "remove_rule": {"remove audit rule", "removed audit rule"}, "set": {"set", "set"},
	}
)

// IsExecution reports whether the event is the start of a program.
func (ev *Event) IsExecution() bool {
	return ev.IsKernel() && (ev.Action == "execve" || ev.Action == "execveat")
}

// Argv returns the arguments of an execution. The kernel records only the path of one that failed.
func (ev *Event) Argv() []string {
	if argv := ev.Get("argv"); argv.Exists() {
		return Strings(argv)
	}
	return []string{strings.Clone(ev.ObjectText())}
}

func (ev *Event) kernelPhrase() phrase {
	object, op := ev.ObjectText(), ev.Get("op").Str
	p := phrase{object: words(object, after("to", ev.Get("target_path").Str)), place: words(after("with", ev.program()), ev.container())}
	switch {
	case ev.isLogin():
		p = phrase{verb: cmp.Or(loginVerbs[ev.EventType], refusedLogin), place: words(after("from", ev.Get("address").Str), p.place)}
	case ev.EventType == "USER_CMD":
		p.verb, p.object = run, cmp.Or(ev.Get("command").Str, object)
	case ev.EventType == "CONFIG_CHANGE":
		p.verb = cmp.Or(auditVerbs[op], verb{past: words("audit change:", op)})
	case ev.IsExecution():
		p = phrase{verb: run, object: Command(ev.Argv()), place: ev.container()}
	default:
		p.verb = cmp.Or(kernelVerbs[ev.Operation], kernelVerbs[ev.Action], verb{past: words(ev.Action, op)})
	}
	return p
}

func (ev *Event) program() string {
	if comm := ev.Get("comm").Str; comm != "" {
		return comm
	}
	_, name := path.Split(ev.Get("exe").Str)
	return name
}

func (ev *Event) container() string {
	if pod := ev.Pod(); pod != "" {
		return "in pod " + ev.Namespace() + "/" + pod
	}
	return after("in container", ShortID(ev.Get("container.id").Str))
}

// ShortID abbreviates a container's id as the runtimes' tools do.
func ShortID(id string) string { return id[:min(len(id), 12)] }
