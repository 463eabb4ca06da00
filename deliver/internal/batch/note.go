package batch

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// A node's heartbeats know nothing of a hub's filters. So a batch from which those have left out relayed
// entries ends in a FILTERED entry that names them, or a receiver would take them for missing.

// maxNoteRanges ends a batch, so that its note is no larger than an ordinary entry may be.
const maxNoteRanges = 200

func (bl *Builder) noteFiltered(b *Batch, e *entry.Entry) {
	if e.Origin.IsRelayed() && b.read.Kind != plan.Urgent && bl.OwnEvents && bl.HasIDs {
		b.filtered = entry.AddRelayed(b.filtered, &e.Origin)
		b.Found.Note = len(b.filtered) > 0
	}
}

func (b *Batch) hasFullNote() bool {
	ranges := 0
	for i := range b.filtered {
		ranges += len(b.filtered[i].Ranges)
	}
	return ranges >= maxNoteRanges
}

// addNote adds the note once. It belongs to no one run, since a later run must make the same bytes.
func (bl *Builder) addNote(b *Batch) {
	if len(b.filtered) == 0 {
		return
	}
	text, err := json.Marshal(struct {
		Relayed []entry.Relayed `json:"relayed"`
	}{b.filtered})
	if err != nil {
		panic("BUG: ranges did not marshal: " + err.Error())
	}
	b.filtered = nil
	note := entry.Self{Hostname: b.NodeID, PID: -1}.Entry(entry.TypeFiltered, text, b.Found.End)
	bl.add(b, &note, fmt.Sprintf("%s:filtered-%d-%.6x", b.SpoolID, b.Found.Last, sha256.Sum256(text)))
}
