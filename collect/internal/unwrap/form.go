package unwrap

import (
	"bytes"
	"regexp"
	"unicode/utf8"
)

// Form is a guess at what unparsed text is, in words for an operator. It quotes none of the text.
type Form struct{ Name, Remedy string }

var (
	interpretedStamp = regexp.MustCompile(`msg=audit\(\d+[/.-]\d+[/.-]\d+ `)
	journalShort     = regexp.MustCompile(`(^|audit(\[\d+\])?: )[A-Z][A-Z0-9_]+ (\w+=|avc:)`)
)

// Identify guesses why text is not an event of this format.
func (f Format) Identify(text []byte) Form {
	if f == Kernel {
		return identifyAsKernel(text)
	}
	return identifyAsKubernetes(text)
}

func identifyAsKubernetes(text []byte) Form {
	switch start := startOf(text); {
	case containsAny(start, `"protoPayload`):
		return Form{"Google Cloud audit logs (GKE), which have a schema of their own",
			"GKE does not give the API server's own events; read these with a tool for Cloud Logging"}
	case containsAny(start, `"AuditId`, `"RequestUri`):
		return Form{"rows of Azure's AKSAudit table, which renames an event's fields",
			"send the kube-audit category to a storage account or an event hub, and read that"}
	case containsAny(start, "msg=audit(", " audit(", "_AUDIT_TYPE", " auid=") && !containsAny(start, "auditID"):
		return Form{"Linux audit records", `read this file with type = "auditd-log", or --audit-log`}
	case containsAny(start, "auditID: ", "apiVersion: ", "kind: Event"):
		return Form{"YAML", "convert it to JSON"}
	case hasEventMark(start) && !isJSON(text):
		return Form{"an event that is cut, torn, or in a wrapping that is not known",
			"one after a crash is to be expected; if there are many, raise the line limit of whatever passed them on, or read the API server's own log"}
	case hasEventMark(start):
		return Form{"JSON that is like an audit event, with fields missing, renamed or of the wrong type",
			"have the shipper pass the event on unchanged, or read the API server's own log"}
	}
	return identifyOther(text, "check that this is the API server's audit log")
}

func identifyAsKernel(text []byte) Form {
	switch start := startOf(text); {
	case containsAny(start, "auditID", "audit.k8s.io", "AUDIT: id="):
		return Form{"Kubernetes audit events", `read this file with type = "k8s-log", or --k8s-log`}
	case interpretedStamp.Match(start):
		return Form{"the output of ausearch -i, which has lost the time zone, the numbers and the quotes", "use ausearch --raw"}
	case containsAny(start, "callbacks suppressed", "audit_lost=", "backlog limit exceeded", "rate limit exceeded", "queue overflow"):
		return Form{"the kernel's warning that it dropped audit records", `read the kernel itself with type = "auditd-netlink", or run auditd`}
	case containsAny(start, "_TRANSPORT", "__CURSOR"):
		return Form{"journal entries that lack the record or its time and serial, or that root did not send",
			"use journalctl _TRANSPORT=audit -o json --all, with every field"}
	case journalShort.Match(start) && !containsAny(start, "audit("):
		return Form{"the short output of journalctl, or the journal passed to syslog, which has lost each record's time and serial",
			"use journalctl _TRANSPORT=audit -o json --all"}
	case hasPrefix(start, "NODE,EVENT,"), hasPrefix(start, "At "):
		return Form{"a report of ausearch", "use ausearch --raw"}
	case containsAny(start, "audit(", "auid="):
		return Form{"a record that is torn, is quoted in another message, or is in a wrapping that is not known",
			"one after a crash is to be expected; if there are many, read auditd's own log"}
	}
	return identifyOther(text, "check that this is auditd's log")
}

func identifyOther(text []byte, remedy string) Form {
	start := startOf(text)
	control := bytes.ContainsFunc(start, func(r rune) bool { return r < '\t' })
	switch {
	case control || !utf8.Valid(start[:max(0, len(start)-utf8.UTFMax)]) && len(start) == len(text):
		return Form{"binary data, such as an archive or a journal file", "unpack or export it as text"}
	case isJSON(text):
		return Form{"JSON with no audit event in it", remedy}
	case jsonStart.Match(start), containsAny(start, `":`):
		return Form{"JSON that is cut or damaged", remedy}
	}
	return Form{"text with no audit event in it", remedy}
}

func startOf(text []byte) []byte { return text[:min(len(text), 4096)] }
