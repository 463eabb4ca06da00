package deliver

import (
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/filter"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// AppendFull appends e as a destination with the full schema receives it, with no newline. ownID
// is the id of an entry that has no sequence number.
func AppendFull(dst []byte, e *entry.Entry, spoolID, nodeID, ownID string) []byte {
	return schema.Append(dst, config.SchemaFull, e, schema.Origin{SpoolID: spoolID, NodeID: nodeID, OwnID: ownID})
}

// AppendECS is AppendFull for the ecs schema.
func AppendECS(dst []byte, e *entry.Entry, spoolID, nodeID, ownID string) []byte {
	return schema.Append(dst, config.SchemaECS, e, schema.Origin{SpoolID: spoolID, NodeID: nodeID, OwnID: ownID})
}

// NewFilter returns a function, for one goroutine, that reports whether a destination with these
// settings receives an event.
func NewFilter(settings config.Delivery) (func(*entry.Entry) bool, error) {
	f, err := filter.New(settings)
	if err != nil {
		return nil, err
	}
	return f.Keep, nil
}
