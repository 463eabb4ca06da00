package kube

import (
	"bytes"
	"slices"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/salvage"
)

// parseCut fills ev from an event that breaks off after its verb and user, as the largest do in a
// log service or at max_entry_size. Its whole members become ev.head.
func (ev *event) parseCut(text []byte) bool {
	in := scan.New(text)
	if !in.Enter('{') {
		return false
	}
	end := 0
	for _, ok := in.Key(); ok; _, ok = in.Key() {
		value, after := in.Value(), in.Pos()
		if value == nil || !in.AfterWholeValue() {
			break
		}
		if end = after; in.Peek() == '}' {
			return false // it is not cut, and so has some other fault
		}
	}
	// An event that ran into this one must not pass for its lost end.
	if end == 0 || bytes.Contains(text[1:], []byte(salvage.EventStart)) {
		return false
	}
	head := slices.Concat(text[:end], []byte("}"))
	if !ev.parse(head) || !ev.isEvent() || ev.user.name == nil {
		return false
	}
	if ev.head = head; !ev.ref.present {
		ev.ref = refFromURI(string(scan.Text(ev.requestURI)), string(scan.Text(ev.verb)))
	}
	return true
}

// readPart is read, for an event that may be cut.
func (ev *event) readPart(text []byte) bool { return ev.read(text) || ev.parseCut(text) }
