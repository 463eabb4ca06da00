// Package ecs writes entries in the Elastic Common Schema, under the names that Auditbeat and
// Elastic's Kubernetes integration use, and describes the documents to an index.
//
// Each field has one type, whatever an event holds, so that no audited text can make an index refuse
// an entry or grow new fields. What is left out for that is still in event.original.
package ecs

import (
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const version = "8.11.0"

// Identity is what names an entry beyond its own fields.
type Identity struct {
	SpoolID, NodeID string
	// OwnID is the id of an entry that has no sequence number.
	OwnID string
	// Ahead marks a copy that is sent ahead of its turn.
	Ahead bool
}

// event is the part of ECS's event that depends on the source. Categories and types are JSON.
type event struct{ kind, module, dataset, action, categories, types string }

// Append appends e as one document.
func Append(dst []byte, e *entry.Entry, id Identity) []byte {
	w := writer{out: append(dst, '{')}
	w.time("@timestamp", e.Timestamp)
	w.literal("ecs", `{"version":"`+version+`"}`)
	w.literal("agent", `{"type":"auditfwd"}`)
	isKernel := e.Source == entry.SourceAuditd && e.EventType != entry.TypeUnparsed
	var ev event
	var request requestDetail
	switch {
	case e.DetailInRaw:
		ev, request = w.kubernetes(e)
	case isKernel:
		ev = w.kernel(e)
	default:
		ev = w.other(e)
	}
	c := w.object("host")
	w.text("name", e.Hostname)
	w.text("id", id.NodeID)
	if isKernel {
		w.literal("os", `{"type":"linux"}`)
	}
	w.end(c)
	w.labels(e.OperatorLabels)
	rawIsExact := w.event(e, id, &ev)

	c = w.object("auditfwd")
	w.ownFields(e, id)
	if e.DetailInRaw {
		w.requestDetail(&request)
	} else {
		w.remainder(e, isKernel)
	}
	if e.Sealed {
		w.sealed(e)
	}
	if id.Ahead {
		w.literal("ahead", "true")
	}
	if !rawIsExact {
		w.member("raw_base64")
		w.out = append(base64.StdEncoding.AppendEncode(append(w.out, '"'), e.Raw), '"')
	}
	w.end(c)
	return append(w.out, '}')
}

func (w *writer) event(e *entry.Entry, id Identity, ev *event) (rawIsExact bool) {
	c := w.object("event")
	if e.Seq == 0 {
		w.text("id", id.OwnID)
	} else {
		w.member("id")
		w.out = strconv.AppendUint(append(append(append(w.out, '"'), id.SpoolID...), ':'), e.Seq, 10)
		w.out = strconv.AppendUint(append(w.out, `","sequence":`...), e.Seq, 10)
	}
	w.time("created", e.ObservedAt)
	w.text("kind", ev.kind)
	w.text("module", ev.module)
	w.text("dataset", ev.dataset)
	w.text("action", ev.action)
	w.literal("category", ev.categories)
	w.literal("type", ev.types)
	if e.Outcome == entry.Denied {
		w.text("outcome", string(entry.Failure))
	} else {
		w.text("outcome", string(e.Outcome))
	}
	w.member("original")
	w.out, rawIsExact = entry.AppendBytes(w.out, e.Raw)
	w.end(c)
	return rawIsExact
}

// ownFields appends the full schema's fields that ECS has no name for.
func (w *writer) ownFields(e *entry.Entry, id Identity) {
	w.text("node_id", id.NodeID)
	w.text("run_id", e.RunID)
	w.text("source", e.Source)
	w.text("event_type", e.EventType)
	w.text("action", e.Action)
	w.text("object", asText(parse(e.Object)))
	w.text("result", e.Result)
	w.text("outcome", string(e.Outcome))
	w.text("operation", e.Operation)
	w.text("category", e.Category)
	c := w.object("input")
	w.text("name", e.Input.Name)
	w.text("path", e.Input.Path)
	w.text("peer", e.Input.Peer)
	w.end(c)
}

// sealed appends what a receiver needs to compute the entry's leaf: as text, the JSON that the other
// fields are made from. The receiver writes the document again and compares, so a change to what a
// document says needs a new version of the mapping.
func (w *writer) sealed(e *entry.Entry) {
	c := w.object("sealed")
	w.member("v")
	w.out = strconv.AppendInt(w.out, mapping.Number(e.Mapping), 10)
	w.text("subject", string(e.Subject))
	w.text("object", string(e.Object))
	w.text("labels", e.OperatorLabels)
	if e.DetailInRaw {
		w.literal("detail_in_raw", "true")
	} else {
		w.text("detail", string(e.Detail))
	}
	if e.Reduced {
		w.literal("reduced", "true")
	}
	w.end(c)
}

// other describes an application's entry, the forwarder's own, or text that was not understood.
func (w *writer) other(e *entry.Entry) event {
	subject := parse(e.Subject)
	c := w.object("user")
	w.text("name", asText(subject.Get("username")))
	w.text("id", known(asText(subject.Get("uid"))))
	w.end(c)
	c = w.object("process")
	w.number("pid", known(asText(subject.Get("pid"))))
	w.end(c)
	ev := event{kind: "event", module: "auditfwd", dataset: "auditfwd.app", action: e.Action}
	switch {
	case e.Source == entry.SourceSelf:
		ev.dataset = "auditfwd.self"
	case e.EventType == entry.TypeUnparsed:
		ev.kind, ev.dataset = "pipeline_error", "auditfwd.unparsed"
	}
	return ev
}

// known returns an id, unless it is the -1 of an unknown one.
func known(id string) string {
	if id == "-1" {
		return ""
	}
	return id
}

var lossField = sync.OnceValue(func() *field {
	return &object("loss", each(keyword, "reason note"), each(long, "count first_seq last_seq unconfirmed"), each(date, "outage_start outage_end"))[0]
})

// remainder appends what no other field has taken of an entry's subject and detail. A value with
// parts becomes its JSON text, since the next entry may have text in its place.
func (w *writer) remainder(e *entry.Entry, isKernel bool) {
	if !isKernel && string(e.Subject) != "{}" {
		w.text("subject", parse(e.Subject).Raw)
	}
	if e.IsLoss() {
		w.project(lossField(), new(parse(e.Raw)))
	}
	c := w.object("detail")
	var named kernelDetail
	parse(e.Detail).ForEach(func(key, value gjson.Result) bool {
		switch {
		case isKernel && key.Str == "container":
			if value.Get("inherited").Bool() {
				w.literal("container_inherited", "true")
			}
		case isKernel && key.Str == "exec":
			if value.Get("argv_incomplete").Bool() {
				w.literal("exec_argv_incomplete", "true")
			}
		case isKernel && named.place(key.Str) != nil:
		case value.Type == gjson.String || value.Type == gjson.JSON:
			w.text(key.Str, asText(value))
		default:
			w.literal(key.Str, value.Raw)
		}
		return true
	})
	w.end(c)
}

// labels appends the operator's labels. ECS allows no dot in a name.
func (w *writer) labels(json string) {
	if !strings.Contains(json, ".") {
		w.literal("labels", json)
		return
	}
	c := w.object("labels")
	names := make([]string, 0, 16)
	gjson.Parse(json).ForEach(func(key, value gjson.Result) bool {
		name := strings.ReplaceAll(key.Str, ".", "_")
		for slices.Contains(names, name) {
			name += "_"
		}
		names = append(names, name)
		w.anyText(name, value.Str)
		return true
	})
	w.end(c)
}
