package documents

// members are those of an entry's fields that every document is asked for. One pass finds them all.
type members struct {
	// Both schemas name these alike, and ecs has them within auditfwd.
	nodeID, runID, source, eventType, action, result, outcome    Tree
	operation, category, object, input, rawBase64, sealed, ahead Tree

	id, seq, schema, timestamp, observedAt, raw, subject, detail, hostname, labels Tree
	omitted, auditfwd                                                              Tree
}

// read takes the first member of each name, as Get does.
func (m *members) read(object Tree) {
	*m = members{}
	for member := range object.Each {
		if place := m.place(member.Name()); place != nil && *place == nil {
			*place = member
		}
	}
}

func (m *members) place(name []byte) *Tree {
	switch string(name) {
	case "id":
		return &m.id
	case "seq":
		return &m.seq
	case "schema":
		return &m.schema
	case "timestamp":
		return &m.timestamp
	case "observed_at":
		return &m.observedAt
	case "raw":
		return &m.raw
	case "raw_base64":
		return &m.rawBase64
	case "subject":
		return &m.subject
	case "object":
		return &m.object
	case "detail":
		return &m.detail
	case "hostname":
		return &m.hostname
	case "labels":
		return &m.labels
	case "omitted":
		return &m.omitted
	case "auditfwd":
		return &m.auditfwd
	case "node_id":
		return &m.nodeID
	case "run_id":
		return &m.runID
	case "source":
		return &m.source
	case "event_type":
		return &m.eventType
	case "ahead":
		return &m.ahead
	case "action":
		return &m.action
	case "result":
		return &m.result
	case "outcome":
		return &m.outcome
	case "operation":
		return &m.operation
	case "category":
		return &m.category
	case "input":
		return &m.input
	case "sealed":
		return &m.sealed
	}
	return nil
}
