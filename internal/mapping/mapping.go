// Package mapping names the versions of the rules that turn a source's text into fields.
//
// Some fields are stored with an entry. The others are derived from it at each delivery, and again
// when a document is proved: a Kubernetes event's detail, and nearly all of the ecs and OTLP schemas.
// So an entry keeps the version that made it, and code that derives a field follows that version.
//
// To change a derived field, add a version, make it Latest, and put the change behind a comparison
// with it. Raise the spool's format too, since an earlier release would derive the old values.
package mapping

import "github.com/auditfwd/auditfwd/spool/entry"

const (
	// V1 is the zero value. Entries from spool formats 1 and 2 have it, and so do the kinds of entry
	// whose mapping has never changed: the forwarder's own, applications' and unparsed text.
	V1 entry.Mapping = iota
	// V2 adds dry runs, generated names, logins and credentials to Kubernetes events, the flags of
	// openat2 and account lockouts to kernel events, and tags and execs to both.
	V2

	// Latest is what new Kubernetes and kernel events get.
	Latest = V2
)

// Number returns the version as documents give it, counted from 1.
func Number(version entry.Mapping) int64 { return int64(version) + 1 }

// FromNumber is the inverse of Number. It fails for a version that this program does not have.
func FromNumber(number int64) (version entry.Mapping, known bool) {
	if number < Number(V1) || number > Number(Latest) {
		return V1, false
	}
	return entry.Mapping(number - 1), true
}
