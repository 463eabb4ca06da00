package auditrecord

import "bytes"

// verdict is what a security module decided. A later constant outweighs an earlier one.
type verdict uint8

const (
	noVerdict verdict = iota
	// handedOver is seccomp asking another process, whose answer is not recorded.
	handedOver
	// perhapsDenied is a denial by an SELinux too old to say whether it was enforced.
	perhapsDenied
	denied
)

// decision is what a policy said, in the same two fields for every module.
type decision struct{ word, permissive string }

var (
	enforcedDenial   = decision{"denied", "0"}
	permissiveDenial = decision{"denied", "1"}
	grant            = decision{word: "granted"}
)

// decisions are by AppArmor's apparmor= and Smack's action=.
var decisions = map[string]decision{
	"DENIED": enforcedDenial, "KILLED": enforcedDenial, "denied": enforcedDenial,
	"ALLOWED": permissiveDenial,
	"AUDIT":   grant, "granted": grant,
}

// fanotifyDecisions are by resp=, the answer of a program such as fapolicyd: FAN_ALLOW or FAN_DENY.
var fanotifyDecisions = map[string]decision{"1": grant, "2": enforcedDenial}

// ipeDecision reads the action with which the matching rule ends.
func ipeDecision(s statement) decision {
	switch rule := s.get("rule"); {
	case bytes.HasSuffix(rule, []byte("action=ALLOW")):
		return grant
	case !bytes.HasSuffix(rule, []byte("action=DENY")):
		return decision{}
	case string(s.get("enforcing")) == "0":
		return permissiveDenial
	}
	return enforcedDenial
}

// decide gives the current record a module's decision, unless that is the zero value.
func (m *mapper) decide(d decision) {
	if d.word == "" {
		return
	}
	m.set("decision", []byte(d.word))
	m.set("permissive", []byte(d.permissive))
	if d == enforcedDenial {
		m.verdict = denied
	}
}

// oldDecisions are from when AppArmor had a type of record for each.
var oldDecisions = map[string]string{
	"APPARMOR_DENIED": "DENIED", "APPARMOR_KILL": "KILLED", "APPARMOR_ALLOWED": "ALLOWED", "APPARMOR_AUDIT": "AUDIT",
}

// readDecision reads SELinux's "avc:  denied  { read write } for", and returns the rest.
func (m *mapper) readDecision(text fields) fields {
	rest := text
	if word, _ := rest.next(); string(word) != "avc:" && string(word) != "uavc:" {
		return text
	}
	text = rest
	word, _ := rest.next()
	if string(word) != "denied" && string(word) != "granted" {
		return text
	}
	m.set("decision", word)
	if list, ok := cutPrefix(bytes.TrimLeft(rest, " "), "{"); ok {
		list, rest = cutByte(list, '}')
		m.set("permission", bytes.TrimSpace(list))
	}
	rest.words()
	return rest
}

// judge notes what the current record says of whether its event was allowed.
func (m *mapper) judge(typ *recordType) {
	switch {
	case typ.meaning.decides:
		m.verdict = max(m.verdict, m.accessVerdict(typ))
	case typ.kind == "SECCOMP":
		_, v := seccomp(m.statement)
		m.verdict = max(m.verdict, v)
	case typ.kind == "LANDLOCK_ACCESS":
		m.decide(enforcedDenial)
	case typ.kind == "IPE_ACCESS":
		m.decide(ipeDecision(m.statement))
	case typ.kind == "FANOTIFY":
		m.decide(fanotifyDecisions[string(m.statement.get("resp"))])
	case typ.kind == "ANOM_ABEND":
		m.failed = true // Its res=1 says only that the crash was logged.
	}
}

var (
	moduleDecision  = of("apparmor", "action")
	modulePermitted = of("denied_mask", "requested_mask", "denied", "requested", "mask", "capname")
)

func (m *mapper) accessVerdict(typ *recordType) verdict {
	if m.statement.find("decision") == nil { // not SELinux
		word := oldDecisions[typ.kind]
		if word == "" {
			word = string(moduleDecision(m.statement))
		}
		if d, ok := decisions[word]; ok {
			m.decide(d)
			m.set("permission", modulePermitted(m.statement))
		}
	}
	switch permissive := string(m.statement.get("permissive")); {
	case string(m.statement.get("decision")) != "denied":
		return noVerdict
	case permissive == "":
		return perhapsDenied
	case permissive == "0":
		return denied
	}
	return noVerdict
}

// seccompActions are by the high half of code=.
var seccompActions = map[uint64]struct {
	name    string
	verdict verdict
}{
	0x0000: {"kill", denied}, 0x8000: {"kill", denied}, 0x0003: {"trap", denied}, 0x0005: {"errno", denied},
	0x7fc0: {"notify", handedOver}, 0x7ff0: {"trace", handedOver}, 0x7ffc: {"log", noVerdict}, 0x7fff: {"allow", noVerdict},
}

func seccomp(s statement) (action string, v verdict) {
	code, _ := cutPrefix(s.get("code"), "0x")
	n, ok := value(code).number(16)
	if !ok {
		return "", handedOver
	}
	if known, ok := seccompActions[n>>16]; ok {
		return known.name, known.verdict
	}
	return "kill", denied // as the kernel does
}

func seccompAction(s statement) []byte {
	action, _ := seccomp(s)
	return []byte(action)
}
