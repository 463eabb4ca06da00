package auditrecord

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// savedEvent is an open event in a source's position.
type savedEvent struct {
	Text    []byte `json:"text"`
	Dropped int    `json:"dropped,omitempty"`
}

// State returns the open events, or nil. Committed together with a position in the input, it lets
// a later run go on from the middle of an event.
func (a *Assembler) State() json.RawMessage {
	if len(a.open) == 0 {
		return nil
	}
	saved := make([]savedEvent, len(a.open))
	for i, e := range a.open {
		saved[i] = savedEvent{e.text, e.dropped}
	}
	state, err := json.Marshal(saved)
	if err != nil {
		panic("BUG: bytes and numbers did not marshal: " + err.Error())
	}
	return state
}

// Restore replaces the open events by those of an earlier State.
func (a *Assembler) Restore(state json.RawMessage) error {
	*a = *NewAssembler(a.options)
	if len(state) == 0 {
		return nil
	}
	var saved []savedEvent
	if err := json.Unmarshal(state, &saved); err != nil {
		return fmt.Errorf("read the saved audit records: %w", err)
	}
	for _, s := range saved {
		var e *event
		for line := range bytes.SplitSeq(s.Text, []byte("\n")) {
			h, ok := parseHeader(line)
			if !ok {
				return fmt.Errorf("the saved audit record %s has no header", entry.AppendString(nil, string(line)))
			}
			if e == nil {
				e = a.begin(identity{string(h.node), h.stamp})
				e.dropped = s.Dropped
			}
			a.hold(e, a.typeNamed(h.typ).name, line, h.size)
		}
	}
	return nil
}
