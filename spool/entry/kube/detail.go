package kube

import (
	"strconv"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// AppendDetail appends the full schema's detail object for the event whose text is raw: {} if it is
// no event. It follows the latest mapping, and is safe for concurrent use.
func AppendDetail(dst, raw []byte) []byte { return appendDetail(dst, raw, mapping.Latest) }

// AppendEntryDetail is AppendDetail for an entry, by the mapping that made it.
func AppendEntryDetail(dst []byte, e *entry.Entry) []byte {
	if e.Derived != nil {
		return append(dst, e.Derived.Detail...)
	}
	return appendDetail(dst, e.Raw, e.Mapping)
}

func appendDetail(dst, raw []byte, version entry.Mapping) []byte {
	var ev event
	if !ev.readPart(raw) {
		return append(dst, "{}"...)
	}
	start := len(dst)
	dst = appendMember(dst, `,"audit_id":`, ev.auditID)
	dst = appendMember(dst, `,"stage":`, ev.stage)
	dst = appendMember(dst, `,"level":`, ev.level)
	if ev.code != 0 {
		dst = strconv.AppendInt(append(dst, `,"code":`...), int64(ev.code), 10)
	}
	dst = appendMember(dst, `,"subresource":`, ev.ref.subresource)
	dst = appendMember(dst, `,"api_group":`, ev.ref.apiGroup)
	dst = appendMember(dst, `,"request_uri":`, ev.requestURI)
	if ev.sourceIPs != nil {
		dst = appendStrings(append(dst, `,"source_ips":`...), ev.sourceIPs)
	}
	dst = appendMember(dst, `,"user_agent":`, ev.userAgent)
	dst = appendMember(dst, `,"impersonated_user":`, scan.Member(ev.impersonatedUser, "username"))
	dst = appendMember(dst, `,"decision":`, ev.annotations.decision)
	if version >= mapping.V2 {
		if ev.isLogin() {
			dst = appendMember(dst, `,"login_user":`, ev.annotations.loginUser)
			dst = appendMember(dst, `,"login_decision":`, ev.annotations.loginDecision)
		}
		dst = appendMember(dst, `,"generated_name":`, ev.generatedName())
		if ev.isDryRun() {
			dst = append(dst, `,"dry_run":true`...)
		}
		dst = ev.tags().AppendMember(ev.appendArgv(dst))
	}
	if ev.head != nil {
		dst = append(dst, `,"truncated":true`...)
	}
	if len(dst) == start {
		return append(dst, "{}"...)
	}
	dst[start] = '{'
	return append(dst, '}')
}

func appendMember(dst []byte, key string, value []byte) []byte {
	if !scan.IsString(value) || isEmpty(value) {
		return dst
	}
	return appendString(append(dst, key...), value)
}

// Users returns who made the request whose event is raw, and whom they impersonated, if anyone.
func Users(raw []byte) (caller, impersonated []byte) {
	var ev event
	if !ev.readPart(raw) {
		return nil, nil
	}
	return scan.Text(ev.user.name), scan.Text(scan.Member(ev.impersonatedUser, "username"))
}

// Namespace returns the namespace of the object in the Raw of an entry that a Mapper made.
func Namespace(raw []byte) []byte {
	var ev event
	if !ev.readPart(raw) {
		return nil
	}
	return scan.Text(ev.ref.namespace)
}
