package oracle

import "encoding/json"

// ParseECS reads a document of the ecs schema as the entry that it stands for.
func ParseECS(document []byte) (Entry, error) {
	var d struct {
		Event struct {
			ID, Original string
			Sequence     int
		}
		Auditfwd Entry
	}
	err := json.Unmarshal(document, &d)
	e := d.Auditfwd
	e.ID, e.Seq, e.Raw = d.Event.ID, d.Event.Sequence, d.Event.Original
	return e, err
}
