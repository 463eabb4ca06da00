package auditrecord

import (
	"strings"

	"github.com/elastic/go-libaudit/v2/auparse"
)

type recordType struct {
	name string
	// alone marks a type from user space, whose record is a whole event.
	alone bool
}

// typeNamed interns the type, which need not be one that we know.
func (a *Assembler) typeNamed(text []byte) recordType {
	if typ, ok := a.types[string(text)]; ok {
		return typ
	}
	const longestName, mostTypes = 64, 1024
	typ := recordType{name: strings.ToValidUTF8(string(text[:min(len(text), longestName)]), "\uFFFD")}
	if n, err := auparse.GetAuditMessageType(typ.name); err == nil {
		typ.alone = n == auparse.AUDIT_USER ||
			n >= auparse.AUDIT_USER_AUTH && n <= auparse.AUDIT_LAST_DAEMON ||
			n >= auparse.AUDIT_ANOM_LOGIN_FAILURES && n <= auparse.AUDIT_LAST_USER_MSG2
	}
	if len(a.types) < mostTypes && len(text) <= longestName {
		a.types[string(text)] = typ
	}
	return typ
}
