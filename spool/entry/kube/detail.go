package kube

import (
	"strconv"

	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/scan"
)

// AppendDetail appends the full schema's detail object for the event whose text is raw: {} if it is
// no event. It is safe for concurrent use.
func AppendDetail(dst, raw []byte) []byte {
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
	dst = appendMember(dst, `,"decision":`, scan.Member(ev.annotations, "authorization.k8s.io/decision"))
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
