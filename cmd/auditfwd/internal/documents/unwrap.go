package documents

import "bytes"

// maxWrappings is enough for a page, its hit, and an entry that the hit holds as text.
const maxWrappings = 3

// textFields are where stores put an entry that they keep as text: VictoriaLogs, shippers and kcat.
var textFields = []string{"_msg", "message", "payload"}

// unwrap takes the entries that an object is, or holds. It was read by the parser of the given depth.
func (r *Reader) unwrap(t Tree, depth int) {
	switch {
	case isFlat(t):
		r.takeText(unflatten(t), depth, flat)
	case t.Get(recordID) != nil:
		r.takeText(fromFlatRecord(t), depth, converted)
	case isEntry(t), depth == maxWrappings:
		r.take(t, whole)
	case t.Get("_source") != nil:
		r.hits++
		r.takeStored(t.Get("_source"), depth)
	case t.Get("hits").Get("hits").Is('['):
		r.takePage(t, depth)
	case isEntry(t.Get("event")): // as Splunk's collector is sent it
		r.take(t.Get("event"), whole)
	case t.Get("result").Get("_raw") != nil: // as Splunk exports it
		r.unwrapText(t.Get("result").Get("_raw").Text(), depth)
	case t.Get("resourceLogs") != nil:
		r.takeRecords(fromOTLP, t, depth)
	case string(t.Get("data").Get("resultType").Text()) == "streams":
		r.takeRecords(fromLoki, t, depth)
	case len(t) > 1 && t[1].size == len(t)-1 && t.Get("create").Is('{'): // the line before each entry of a bulk request
	default:
		if text := enclosedText(t); text != nil {
			r.unwrapText(text, depth)
		} else {
			r.take(t, whole)
		}
	}
}

// takeStored takes a document as its store shows it. Whoever writes to the store chooses all of
// that, so no part of it is passed over as a wrapping.
func (r *Reader) takeStored(t Tree, depth int) {
	if text := enclosedText(t); text != nil && !isEntry(t) {
		r.takeText(text, depth, enclosed)
	} else {
		r.take(t, whole)
	}
}

// enclosedText returns the object that one of the textFields holds, or nil.
func enclosedText(t Tree) []byte {
	for _, name := range textFields {
		if text := t.Get(name).Text(); bytes.HasPrefix(text, []byte("{")) {
			return text
		}
	}
	return nil
}

// isEntry is true of whatever has an entry's fields, so that no forged one can pass for a wrapping.
func isEntry(t Tree) bool {
	for field := range t.Each {
		name, _, _ := bytes.Cut(field.Name(), []byte(".")) // a store takes a dot for nesting
		switch string(name) {
		case "node_id", "auditfwd", "subject", "action", "raw", "user":
			return true
		}
	}
	return false
}

func (r *Reader) takePage(t Tree, depth int) {
	if t.Get("timed_out").Is('t') || t.Get("_shards").Get("failed").Count() > 0 {
		r.Problem("the search timed out or some shards failed, so hits may be absent; search again")
	}
	total := t.Get("hits").Get("total")
	r.matches = max(r.matches, total.Count(), total.Get("value").Count())
	for hit := range t.Get("hits").Get("hits").Each {
		r.unwrapText(hit.JSON(), depth)
	}
}

func (r *Reader) takeRecords(convert func(export []byte, visit func(full []byte)) error, t Tree, depth int) {
	if err := convert(t.JSON(), func(full []byte) { r.takeText(full, depth, converted) }); err != nil {
		r.Problem("its log records cannot be read; export them again, as the store gives them")
	}
}

// parseWithin reads JSON that lies within what the parser of the given depth holds.
func (r *Reader) parseWithin(text []byte, depth int) (t Tree, ok bool) {
	t, err := r.parsers[depth+1].Parse(text)
	if ok = err == nil && len(t.JSON()) == len(bytes.TrimSpace(text)); !ok {
		r.Problem("what it holds is not valid JSON; " + whatIsRead)
	}
	return t, ok
}

func (r *Reader) unwrapText(text []byte, depth int) {
	if t, ok := r.parseWithin(text, depth); ok {
		r.unwrap(t, depth+1)
	}
}

func (r *Reader) takeText(text []byte, depth int, f form) {
	if t, ok := r.parseWithin(text, depth); ok {
		r.take(t, f)
	}
}

func (r *Reader) take(t Tree, f form) {
	r.summary.Documents++
	if err := r.document.read(t, f); err != nil {
		r.Problem(err.Error())
		return
	}
	r.visit(&r.document)
}
