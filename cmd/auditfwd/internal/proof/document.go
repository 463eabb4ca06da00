package proof

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"slices"
	"strings"
	"time"
	"unsafe"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Document is an entry in the full or the ecs schema, as a destination received it.
type Document struct {
	JSON           []byte
	ECS, Shortened bool
	SpoolID        string
	Seq            uint64
}

// AddDocument reads the entry back from d and adds it. Fields that are derived from others are not in
// its leaf, so the entry is also written again, and d must say all that this does.
func (c *Checker) AddDocument(d Document) {
	doc, read, write := parse(d.JSON), readFull, deliver.AppendFull
	if d.ECS {
		read, write = readECS, deliver.AppendECS
	}
	e := entry.Entry{Seq: d.Seq}
	nodeID, sealed := read(doc, &e)
	e.Sealed, e.DetailInRaw = sealed.Exists(), sealed.Get("detail_in_raw").Bool()
	version, canRewrite := mapping.FromNumber(sealed.Get("v").Int())
	e.Mapping = version
	e.Reduced = d.Shortened || sealed.Get("reduced").Bool() || e.Sealed && !canRewrite
	if e.Sealed && !e.Reduced {
		c.rewritten = write(c.rewritten[:0], &e, d.SpoolID, nodeID, "")
		if !bytes.Equal(c.rewritten, d.JSON) {
			if path, differs := difference(parse(c.rewritten), doc, d.ECS, 0); differs {
				c.refute(d.SpoolID, &e, "the field "+strings.Join(path, ".")+" does not agree with the rest of its entry")
				return
			}
		}
	}
	// The hasher remembers these, and d's memory is only lent.
	for _, text := range [...]*string{&e.Source, &e.Hostname, &e.RunID, &e.Input.Name, &e.Input.Path, &e.Input.Peer, &e.OperatorLabels} {
		*text = strings.Clone(*text)
	}
	c.Add(d.SpoolID, &e)
}

func parse(json []byte) gjson.Result {
	return gjson.Parse(unsafe.String(unsafe.SliceData(json), len(json)))
}

// readShared reads the members that both schemas have under one name, and passes on the others.
func readShared(object gjson.Result, e *entry.Entry, other func(name string, value gjson.Result)) (nodeID string, sealed gjson.Result) {
	var exact []byte
	object.ForEach(func(name, value gjson.Result) bool {
		switch name.Str {
		case "node_id":
			nodeID = value.Str
		case "sealed":
			sealed = value
		case "run_id":
			e.RunID = value.Str
		case "source":
			e.Source = value.Str
		case "event_type":
			e.EventType = value.Str
		case "action":
			e.Action = value.Str
		case "result":
			e.Result = value.Str
		case "outcome":
			e.Outcome = entry.Outcome(value.Str)
		case "operation":
			e.Operation = value.Str
		case "category":
			e.Category = value.Str
		case "input":
			e.Input = entry.Input{Name: value.Get("name").Str, Path: value.Get("path").Str, Peer: value.Get("peer").Str}
		case "raw_base64":
			exact, _ = base64.StdEncoding.DecodeString(value.Str) // what is wrong here shows when it is written again
		default:
			other(name.Str, value)
		}
		return true
	})
	if exact != nil {
		e.Raw = exact
	}
	return nodeID, sealed
}

func readFull(doc gjson.Result, e *entry.Entry) (nodeID string, sealed gjson.Result) {
	return readShared(doc, e, func(name string, value gjson.Result) {
		switch name {
		case "timestamp":
			e.Timestamp = readTime(value)
		case "observed_at":
			e.ObservedAt = readTime(value)
		case "hostname":
			e.Hostname = value.Str
		case "subject":
			e.Subject = []byte(value.Raw)
		case "object":
			e.Object = []byte(value.Raw)
		case "detail":
			e.Detail = []byte(value.Raw)
		case "labels":
			e.OperatorLabels = value.Raw
		case "raw":
			e.Raw = []byte(value.Str)
		}
	})
}

func readECS(doc gjson.Result, e *entry.Entry) (nodeID string, sealed gjson.Result) {
	var own gjson.Result
	doc.ForEach(func(name, value gjson.Result) bool {
		switch name.Str {
		case "@timestamp":
			e.Timestamp = readTime(value)
		case "event":
			e.ObservedAt, e.Raw = readTime(value.Get("created")), []byte(value.Get("original").Str)
		case "host":
			e.Hostname = value.Get("name").Str
		case "auditfwd":
			own = value
		}
		return true
	})
	nodeID, sealed = readShared(own, e, func(string, gjson.Result) {})
	e.Subject, e.Object, e.Detail = []byte(sealed.Get("subject").Str), []byte(sealed.Get("object").Str), []byte(sealed.Get("detail").Str)
	e.OperatorLabels = sealed.Get("labels").Str
	return nodeID, sealed
}

// readTime gives the zero time for text that is none, which then differs when it is written again.
func readTime(value gjson.Result) time.Time {
	t, _ := time.Parse(time.RFC3339Nano, value.Str)
	return t
}

type member struct {
	name  string
	value gjson.Result
}

// membersOf returns an array's items, or an object's members by name.
func membersOf(container gjson.Result) []member {
	members := make([]member, 0, 8)
	container.ForEach(func(name, value gjson.Result) bool {
		members = append(members, member{name.Str, value})
		return true
	})
	slices.SortStableFunc(members, func(a, b member) int { return cmp.Compare(a.name, b.name) })
	return members
}

// difference finds a value in want that got lacks or contradicts, however either is spelt. Stores add
// members, so got may have more: at the top, and with open set in any object. It may not repeat one.
func difference(want, got gjson.Result, open bool, depth int) (path []string, differs bool) {
	switch {
	case want.Raw == got.Raw:
		return nil, false
	case want.Type != gjson.JSON || got.Type != gjson.JSON:
		return nil, want.Type != got.Type || want.Str != got.Str || want.Num != got.Num
	case want.IsArray() != got.IsArray():
		return nil, true
	}
	wanted, rest := membersOf(want), membersOf(got)
	if want.IsObject() && (open || depth == 0) {
		rest = slices.DeleteFunc(rest, func(m member) bool {
			_, found := slices.BinarySearchFunc(wanted, m.name, func(w member, name string) int { return cmp.Compare(w.name, name) })
			return !found
		})
	}
	for i := range max(len(wanted), len(rest)) {
		switch {
		case i == len(rest) || i < len(wanted) && wanted[i].name < rest[i].name:
			return named(wanted[i].name, nil), true
		case i == len(wanted) || wanted[i].name != rest[i].name:
			return named(rest[i].name, nil), true
		}
		if path, differs := difference(wanted[i].value, rest[i].value, open, depth+1); differs {
			return named(wanted[i].name, path), true
		}
	}
	return nil, false
}

// named puts a member's name before a path. Audited text can choose names, so a long one is cut.
func named(name string, path []string) []string {
	const longest = 64
	if name == "" {
		return path
	}
	return append([]string{strings.ToValidUTF8(name[:min(len(name), longest)], "")}, path[:min(len(path), 8)]...)
}
