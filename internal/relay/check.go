package relay

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxIDSize bounds an own id and a run id.
const maxIDSize = 160

// Check returns an error unless e is fit for documents. Those copy ids and JSON as they are, so a sender
// could otherwise break a batch that has other nodes' entries, or write under another node's name.
func Check(e *entry.Entry) error {
	o := &e.Origin
	var field string
	switch {
	case !isNodeID(o.NodeID):
		field = "node id"
	case !isSpoolID(o.SpoolID), o.Seq == 0 && (e.Source != entry.SourceSelf || !isOwnID(o.OwnID)):
		field = "id"
	case len(o.Via)%spoolIDSize != 0 || !isHex(o.Via):
		field = "list of hubs"
	case !isToken(e.RunID):
		field = "run id"
	case !isJSON(e.Subject):
		field = "subject"
	case !isJSON(e.Object):
		field = "object"
	case !isObjectOrEmpty(e.Detail):
		field = "detail"
	case !isObjectOrEmpty([]byte(e.OperatorLabels)):
		field = "set of labels"
	case e.Derived != nil && !isDerivedFrom(e):
		field = "derived document"
	default:
		return nil
	}
	return fmt.Errorf("%w: its %s is malformed", ErrInvalid, field)
}

// Hubs returns the spool ids in an origin's Via.
func Hubs(via string) (ids []string) {
	for ; len(via) >= spoolIDSize; via = via[spoolIDSize:] {
		ids = append(ids, via[:spoolIDSize])
	}
	return ids
}

func isNodeID(id string) bool { return id != "" && len(id) <= MaxNodeID && utf8.ValidString(id) }

func isSpoolID(id string) bool { return len(id) == spoolIDSize && isHex(id) }

func isOwnID(id string) bool {
	spoolID, name, _ := strings.Cut(id, ":")
	return isSpoolID(spoolID) && isToken(name) && strings.Trim(name, "0123456789") != ""
}

func isHex(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return (r < '0' || r > '9') && (r < 'a' || r > 'f') })
}

// isToken reports whether text needs no escaping in JSON or a header.
func isToken(text string) bool {
	return len(text) <= maxIDSize && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}

func isJSON(text []byte) bool {
	return bytes.IndexByte(text, '\n') < 0 && bytes.IndexByte(text, '\r') < 0 && utf8.Valid(text) && json.Valid(text)
}

func isObjectOrEmpty(text []byte) bool {
	return len(text) == 0 || text[0] == '{' && text[len(text)-1] == '}' && isJSON(text)
}

// isDerivedFrom reports whether e's derived documents are well formed, and name no other node or entry.
func isDerivedFrom(e *entry.Entry) bool {
	d := e.Derived
	if !isObjectOrEmpty(d.Detail) || e.DetailInRaw == (len(d.Detail) == 0) || !isObjectOrEmpty(d.ECS) {
		return false
	}
	for rest := d.OTLP; len(rest) > 0; {
		_, _, size := protowire.ConsumeField(rest)
		if size < 0 {
			return false
		}
		rest = rest[size:]
	}
	doc := gjson.ParseBytes(d.ECS)
	says := func(object, name, want string) bool { return onlyMember(onlyMember(doc, object), name).Str == want }
	return len(d.OTLP) > 0 && says("host", "id", e.Origin.NodeID) && says("auditfwd", "node_id", e.Origin.NodeID) && says("event", "id", e.Origin.ID())
}

// onlyMember returns an object's member, unless a store could take another for it or for a part of it.
func onlyMember(object gjson.Result, name string) gjson.Result {
	alike := 0
	object.ForEach(func(key, _ gjson.Result) bool {
		if first, _, _ := strings.Cut(key.Str, "."); strings.EqualFold(first, name) {
			alike++
		}
		return true
	})
	if alike > 1 {
		return gjson.Result{}
	}
	return object.Get(name)
}
