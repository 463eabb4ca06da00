package ecs

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// kind is a field's type in an index.
type kind string

const (
	keyword kind = "keyword"
	long    kind = "long"
	boolean kind = "boolean"
	ip      kind = "ip"
	words   kind = "text"
	// instant is a time that the forwarder wrote, and date one that a source did, which may be none.
	instant kind = "instant"
	date    kind = "date"
	// unindexed is text of any length.
	unindexed kind = "unindexed"
	// stored is kept in the document, and not indexed, whatever its value.
	stored kind = "stored"
	// open is an object each of whose members becomes a keyword.
	open   kind = "open"
	nested kind = "object"
)

// maxMembers is the most members that an object of project may have.
const maxMembers = 18

// field is a part of a document. One tree of them describes a part both to an index and to project,
// so that the two cannot differ.
type field struct {
	// from is the member's name in the source's JSON. In name its dots are underscores, since an index
	// would take them for levels.
	from, name string
	kind       kind
	members    []field
}

// each returns a field for each of the names, which spaces separate.
func each(k kind, names string) (fields []field) {
	for name := range strings.FieldsSeq(names) {
		fields = append(fields, field{from: name, name: strings.ReplaceAll(name, ".", "_"), kind: k})
	}
	return fields
}

// dotted is each for names that keep their dots, because rules have them so.
func dotted(k kind, names string) []field {
	fields := each(k, names)
	for i := range fields {
		fields[i].name = fields[i].from
	}
	return fields
}

// object returns a field for each of the names, all with the given members.
func object(names string, members ...[]field) []field {
	fields := each(nested, names)
	for i := range fields {
		fields[i].members = slices.Concat(members...)
	}
	return fields
}

// index returns the place of a member, or -1. It looks from likely on first.
func (f *field) index(from string, likely int) int {
	for i := likely; i < len(f.members); i++ {
		if f.members[i].from == from {
			return i
		}
	}
	for i := range likely {
		if f.members[i].from == from {
			return i
		}
	}
	return -1
}

// project appends what value has of f, or of a list of f. Whoever is audited may have written the
// value, so whatever an index might refuse is left out: unknown members, values of another type,
// and all but the last of a repeated member.
func (w *writer) project(f *field, value *gjson.Result) {
	if !value.IsArray() {
		w.projectOne(f.name, f, value)
		return
	}
	list := w.begin(f.name, '[')
	value.ForEach(func(_, item gjson.Result) bool {
		w.projectOne("", f, &item)
		return true
	})
	w.end(list)
}

func (w *writer) projectOne(name string, f *field, value *gjson.Result) {
	switch {
	case f.kind == nested && value.IsObject():
		var found members
		found.read(f, value)
		w.projectMembers(name, f, &found)
	case f.kind == long && value.Type == gjson.Number:
		w.number(name, value.Raw)
	case f.kind == boolean && (value.Raw == "true" || value.Raw == "false"):
		w.literal(name, value.Raw)
	case (f.kind == keyword || f.kind == date) && value.Type == gjson.String && strings.HasSuffix(value.Raw[1:], `"`): // else it was cut
		w.anyText(name, value.Str)
	}
}

// members holds an object's values, in the order of a field's members.
type members [maxMembers]gjson.Result

func (m *members) read(f *field, value *gjson.Result) {
	next := 0 // A source mostly has its members in the field's order.
	value.ForEach(func(key, member gjson.Result) bool {
		if i := f.index(key.Str, next); i >= 0 {
			m[i] = member
			next = i + 1
		}
		return true
	})
}

func (w *writer) projectMembers(name string, f *field, found *members) {
	c := w.object(name)
	for i := range f.members {
		if found[i].Raw != "" {
			w.project(&f.members[i], &found[i])
		}
	}
	w.end(c)
}
