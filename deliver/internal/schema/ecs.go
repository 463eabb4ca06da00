package schema

import (
	"github.com/auditfwd/auditfwd/deliver/internal/ecs"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// elasticCommon is the Elastic Common Schema, which is large enough for a package of its own.
type elasticCommon struct{}

func (elasticCommon) appendEntry(dst []byte, e *entry.Entry, origin Origin) []byte {
	return ecs.Append(dst, e, ecs.Identity{SpoolID: origin.SpoolID, NodeID: origin.NodeID, OwnID: origin.OwnID, Ahead: origin.Ahead})
}
