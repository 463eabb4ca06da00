package unwrap

import (
	"bytes"
	"slices"
)

// This file holds what is known of events and of wrappers, by the names and words that they use.

// How {"kind":"Event" and gzip begin in base64.
const (
	encodedEventStart = "eyJraW5kIjoiRXZlbnQi"
	encodedGzipStart  = "H4sI"
)

// encodedStarts are how JSON, a record and gzip begin in base64.
var encodedStarts = [...]string{"eyJ", "eyA", "ewo", "ew0", "W3s", "Wwo", "WyJ", "dHlwZT", "bm9kZT", encodedGzipStart}

// mayBeEvent reports whether text bears a mark of an audit event of either kind, or of the loss of one.
// The API server's own lines have auditID= and "verb", so those are no marks.
func mayBeEvent(text []byte) bool {
	return containsAny(text, `auditID"`, `auditID\`, `requestURI"`, `requestURI\`, "stageTimestamp", "requestReceivedTimestamp",
		"requestObject", "responseObject", "protoPayload", `"kind":"Event`, "AUDIT: id=",
		`"AuditId`, `"RequestUri`, `audit_id"`, `audit_id\`, `"auid`, `"AUID`, encodedEventStart,
		"audit(", "audit: ", "audit[", "kauditd", "auid=", "_AUDIT_TYPE")
}

// mayCarryEvent reports whether the escaped text of a JSON string is worth reading as a log.
func mayCarryEvent(text []byte) bool {
	const shortest = len(`{\"verb\":\"\",\"user\":{}}`)
	return len(text) >= shortest && containsAny(text, `auditID\`, `verb\`, `stageTimestamp\`, `\"kind\":\"Event`, "AUDIT: id=",
		"audit(", `_TRANSPORT\`, `"stream\`, " stdout P ", " stdout F ", " stderr P ", " stderr F ")
}

// mayHoldEvent reports whether a JSON value may have a payload in it.
func mayHoldEvent(value []byte) bool {
	const shortest = len(`{"verb":1,"user":1}`)
	return len(value) >= shortest && (mayBeEvent(value) || containsAny(value, `"verb"`, `verb\`) ||
		slices.ContainsFunc(encodedStarts[:], func(start string) bool { return containsAny(value, `"`+start) }))
}

// role is what a field's name says of its value.
type role uint8

const (
	roleOther role = iota
	// roleBody may hold anything that whoever is audited likes, objects too.
	roleBody
	// roleAuditedText may hold any text, in a structure that is fixed.
	roleAuditedText
	roleKind
	roleVersion
	roleLabels
	roleItems
	roleMessage
	roleStream
	roleOrigin
	roleHost
	roleTime
	rolePartial
	roleLastPart
	roleJournal
	// roleName and roleValue are the halves of a field that is written as a pair, as OTLP has them.
	roleName
	roleValue
)

// eventWeight is the weight of the fields that make an object an event, or too like one to look
// inside. A wrapper may well have a "user" and a "stage".
const eventWeight = 3

// traits is what the fields of an object so far say of it.
type traits struct {
	weight                                   int
	eventList, otherKind, versioned, journal bool
	// auditedPair is set if it is a pair whose name is that of a request or a command line.
	auditedPair bool
}

func (t *traits) noteName(name []byte) role {
	r, weight := roleOf(name)
	t.weight += weight
	t.versioned = t.versioned || r == roleVersion
	t.journal = t.journal || r == roleJournal
	return r
}

func (t *traits) noteValue(r role, value []byte) {
	switch {
	case r == roleName:
		t.auditedPair = t.auditedPair || namesAuditedText(value)
	case r != roleKind:
	case string(value) == "Event":
		t.weight++
	case string(value) == "EventList":
		t.eventList = true
	case string(value) != "List":
		t.otherKind = true
	}
}

func (t *traits) isEvent() bool { return t.weight >= eventWeight }

func (t *traits) isJournalEntry() bool { return t.journal }

func (t *traits) isResource() bool { return t.otherKind && t.versioned }

// isOpaque reports whether the object is read whole, if at all.
func (t *traits) isOpaque() bool { return t.isEvent() || t.isJournalEntry() || t.isResource() }

// isAudited reports whether whoever is audited fills a field with this role.
func (t *traits) isAudited(r role) bool {
	return r == roleBody || r == roleAuditedText || r == roleValue && t.auditedPair
}

func roleOf(name []byte) (r role, weight int) {
	switch string(name) {
	case "protoPayload":
		return roleBody, eventWeight
	case "requestObject", "responseObject":
		return roleBody, 2
	case "auditID", "verb", "requestURI", "objectRef":
		return roleAuditedText, 2
	case "user", "stage":
		return roleAuditedText, 1
	case "annotations", "userAgent", "impersonatedUser", "responseStatus", "sourceIPs":
		return roleAuditedText, 0
	case "err", "error", "URI", "audit-ID": // the API server's own lines, as JSON, quote requests in these
		return roleBody, 0
	case "kind":
		return roleKind, 0
	case "apiVersion":
		return roleVersion, 0
	case "labels":
		return roleLabels, 0
	case "items":
		return roleItems, 0
	case "log", "message", "MESSAGE":
		return roleMessage, 0
	case "stream", "source":
		return roleStream, 0
	case "container_id", "docker_id", "pod_id", "pod_uid", "pod_name", "pod", "container", "container_name",
		"file", "filename", "filepath", "path", "logStream", "logStreamName":
		return roleOrigin, 0
	case "host", "hostname", "HOST", "Hostname", "Computer":
		return roleHost, 0
	case "key", "field", "name":
		return roleName, 0
	case "value":
		return roleValue, 0
	case "time":
		return roleTime, 0
	case "logtag", "_p", "partial", "_partial", "partial_message":
		return rolePartial, 0
	case "partial_last":
		return roleLastPart, 0
	case "_TRANSPORT", "__CURSOR", "_AUDIT_TYPE":
		return roleJournal, 0
	}
	if namesAuditedText(name) {
		return roleBody, 0
	}
	return roleOther, 0
}

// namesAuditedText knows the names under which any schema keeps a request or a command line, however spelt.
func namesAuditedText(name []byte) bool {
	var space [128]byte
	folded := space[:0]
	for _, c := range name[:min(len(name), len(space))] {
		if isLetter(c) {
			folded = append(folded, c|0x20)
		}
	}
	// What is inside these has longer names once a shipper has flattened it.
	if containsAny(folded, "requestobject", "responseobject", "requestbody", "responsebody", "requestparameters", "annotations") {
		return true
	}
	for _, end := range [...]string{
		"useragent", "useragentoriginal", "requesturi", "username", "referer", "referrer",
		"cmd", "cmdline", "command", "commandline", "args", "argv", "proctitle", "processtitle", "execve",
	} {
		if bytes.HasSuffix(folded, []byte(end)) {
			return true
		}
	}
	return false
}
