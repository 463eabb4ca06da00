package search

import (
	"bytes"
	"time"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// DocumentReader turns the documents that a destination received back into events.
type DocumentReader struct {
	entry entry.Entry
	event Event

	requests    *kube.Mapper
	parseKernel func(raw []byte)
	// subject, object and detail hold what was derived again from the source's text.
	subject, object, detail []byte
}

// NewDocumentReader returns a reader for one goroutine.
func NewDocumentReader() *DocumentReader {
	r := &DocumentReader{requests: kube.NewMapper("", nil, false)}
	r.parseKernel = collect.NewKernelParser(r.takeDerived)
	return r
}

// Event returns the document's event, which is valid until the next call.
func (r *DocumentReader) Event(d *documents.Document) *Event {
	e := &r.entry
	escapedRaw, known := d.LazyEntry(e)
	if !known || !e.Sealed {
		e.Mapping = mapping.Latest
	}
	r.event.Reset(e)
	r.event.DeferRaw(escapedRaw)
	r.event.NodeID, r.event.ID = string(d.NodeID), string(d.ID)
	hasText := (len(e.Raw) > 0 || escapedRaw != nil) && e.EventType != entry.TypeUnparsed
	e.DetailInRaw = hasText && r.event.IsRequest()
	if hasText && (d.Partial || d.ECS && !e.Sealed) {
		r.derive(d)
	}
	if len(e.Subject) == 0 {
		e.Subject = []byte("{}")
	}
	if len(e.Object) == 0 {
		e.Object = []byte(`""`)
	}
	return &r.event
}

// derive fills in the subject, object and detail of a document that does not have them.
func (r *DocumentReader) derive(d *documents.Document) {
	e, own := &r.entry, d.Get("auditfwd")
	switch {
	case r.event.IsRequest():
		r.requests.Map(r.event.LoadRaw(), time.Time{}, r.takeDerived)
	case r.event.IsKernel():
		r.detail = r.detail[:0]
		r.parseKernel(r.event.LoadRaw())
		if d.ECS && bytes.HasSuffix(r.detail, []byte("}")) {
			r.detail = appendEnrichment(r.detail, d.Tree)
			e.Detail = r.detail
		}
	case d.ECS:
		r.object, _ = entry.AppendBytes(r.object[:0], own.Get("object").Text())
		e.Subject, e.Object = own.Get("subject").Text(), r.object
	}
}

func (r *DocumentReader) takeDerived(derived *entry.Entry) {
	r.subject = append(r.subject[:0], derived.Subject...)
	r.object = append(r.object[:0], derived.Object...)
	r.detail = append(r.detail[:0], derived.Detail...)
	r.entry.Subject, r.entry.Object, r.entry.Detail = r.subject, r.object, r.detail
}

// ecsField is a member of a kernel event's detail, with its path in an ecs document or its own members.
type ecsField struct {
	name    string
	path    []string
	members []ecsField
}

func at(name string, path ...string) ecsField { return ecsField{name: name, path: path} }

// enrichment is what the node adds to a kernel event, and so cannot be derived from its text.
var enrichment = []ecsField{
	at("uid_name", "user", "name"), at("gid_name", "user", "group", "name"),
	at("auid_name", "user", "audit", "name"), at("euid_name", "user", "effective", "name"),
	at("unit", "systemd", "unit"),
	{name: "parent", members: []ecsField{
		at("pid", "process", "parent", "pid"), at("comm", "process", "parent", "name"), at("exe", "process", "parent", "executable"),
	}},
	{name: "container", members: []ecsField{
		at("id", "container", "id"), at("runtime", "container", "runtime"), at("name", "container", "name"),
		at("pod", "kubernetes", "pod", "name"), at("pod_uid", "kubernetes", "pod", "uid"), at("namespace", "kubernetes", "namespace"),
	}},
	{name: "exec", members: []ecsField{
		at("id", "process", "entry_leader", "entity_id"), at("argv", "process", "entry_leader", "args"),
		at("argv_incomplete", "auditfwd", "detail", "exec_argv_incomplete"), at("start", "process", "entry_leader", "start"),
	}},
}

// appendEnrichment adds to a detail object the members that it lacks.
func appendEnrichment(detail []byte, document documents.Tree) []byte {
	derived := len(detail) - 1
	detail = detail[:derived]
	for _, field := range enrichment {
		if !gjson.GetBytes(detail[:derived], field.name).Exists() {
			detail = field.append(detail, document)
		}
	}
	return append(detail, '}')
}

// append appends a comma and the member, if the document has it.
func (f ecsField) append(dst []byte, document documents.Tree) []byte {
	start := len(dst)
	dst = append(dst, `,"`+f.name+`":`...)
	value := len(dst)
	for _, member := range f.members {
		dst = member.append(dst, document)
	}
	if len(dst) > value {
		dst[value] = '{' // in place of the first comma
		return append(dst, '}')
	}
	for _, name := range f.path {
		document = document.Get(name)
	}
	if f.path == nil || document == nil {
		return dst[:start]
	}
	return append(dst, document.JSON()...)
}
