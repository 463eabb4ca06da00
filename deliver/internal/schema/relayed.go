package schema

import (
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// atOrigin returns a relayed entry as its own node had it.
func atOrigin(e *entry.Entry, here Origin) (entry.Entry, Origin) {
	o, own := e.Origin, *e
	own.Seq, own.Origin = o.Seq, entry.Origin{}
	return own, Origin{SpoolID: o.SpoolID, NodeID: o.NodeID, OwnID: o.OwnID, Ahead: o.Ahead || here.Ahead}
}

// appendRelayed appends the document that e's own node would have made.
func appendRelayed(dst []byte, kind config.Schema, e *entry.Entry, here Origin) []byte {
	switch {
	case e.Derived != nil && kind == config.SchemaECS:
		return append(dst, e.Derived.ECS...)
	case e.Derived != nil && kind == OTLP:
		return append(dst, e.Derived.OTLP...)
	}
	own, origin := atOrigin(e, here)
	return Append(dst, kind, &own, origin)
}
