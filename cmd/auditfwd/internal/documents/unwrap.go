package documents

import (
	"bytes"
	"cmp"
	"slices"
)

// maxWrappings is enough for a page, its hit, and an entry that the hit holds as text.
const maxWrappings = 3

// textFields are where stores put an entry that they keep as text: VictoriaLogs, shippers and kcat.
var textFields = []string{"_msg", "message", "payload"}

// companions has, for each member that may hold an entry, those that the store or its export puts beside it.
// Their values are not checked.
var companions = map[string][]string{
	"_source": {"_index", "_type", "_id", "_score", "_routing", "_ignored", "_version", "_seq_no", "_primary_term", "sort", "fields", "highlight"},
	"hits":    {"took", "timed_out", "terminated_early", "num_reduce_phases", "_shards", "_clusters", "_scroll_id", "pit_id"},
	"event":   {"time", "host", "source", "sourcetype", "index"},
	"result":  {"preview", "offset", "lastrow"},
	"_msg":    {"_time", "_stream", "_stream_id"},
	"message": {"@timestamp", "@version"},
	"payload": {"topic", "partition", "offset", "tstype", "ts", "broker", "key", "headers"},
}

// formWithin returns enclosed if t has anything but one holder and its companions.
func formWithin(t Tree, holder string) form {
	if countOthers(t, companions[holder]...) > 1 {
		return enclosed
	}
	return 0
}

// countOthers counts the members that have none of the names.
func countOthers(t Tree, names ...string) int {
	others := 0
	for member := range t.Each {
		if !slices.Contains(names, string(member.Name())) {
			others++
		}
	}
	return others
}

// unwrap takes the entries that an object is, or holds. It was read by the parser of the given depth,
// and f is what the wrappings around it have shown.
func (r *Reader) unwrap(t Tree, depth int, f form) {
	switch {
	case isFlat(t):
		r.takeText(unflatten(t), depth, f|flat, nil)
	case t.Get(recordID) != nil:
		r.takeRecord(fromVictoriaLogs(t), depth, f)
	case isEntry(t), depth == maxWrappings:
		r.take(t, f, nil)
	case t.Get("_source") != nil:
		r.hits++
		r.takeStored(t.Get("_source"), depth, f|formWithin(t, "_source"))
	case t.Get("hits").Get("hits").Is('['):
		r.takePage(t, depth, f)
	case isEntry(t.Get("event")): // as Splunk's collector is sent it
		r.take(t.Get("event"), f|formWithin(t, "event"), nil)
	case t.Get("result").Get("_raw") != nil: // as Splunk exports it
		r.unwrapText(t.Get("result").Get("_raw").Text(), depth, f|formWithin(t, "result"))
	case t.Get("resourceLogs") != nil:
		r.takeRecords(fromCollector, t, depth, f)
	case string(t.Get("data").Get("resultType").Text()) == "streams":
		r.takeRecords(fromLoki, t, depth, f)
	case isBulkAction(t):
	default:
		if holder := textHolder(t); holder != "" {
			r.unwrapLine(t, holder, depth, f)
		} else {
			r.take(t, f, nil)
		}
	}
}

// unwrapLine takes the entry that a store or a shipper keeps as the text of a dated line.
func (r *Reader) unwrapLine(t Tree, holder string, depth int, f form) {
	outer := r.wrappingTime
	stored, _ := t.Get("_time").Time()
	shipped, _ := t.Get("@timestamp").Time()
	r.wrappingTime = cmp.Or(outer, stored, shipped)
	r.unwrapText(t.Get(holder).Text(), depth, f|formWithin(t, holder))
	r.wrappingTime = outer
}

// takeStored takes a document as its store shows it. Whoever writes to the store chooses all of
// that, so no part of it is passed over as a wrapping.
func (r *Reader) takeStored(t Tree, depth int, f form) {
	if holder := textHolder(t); holder != "" && !isEntry(t) {
		r.takeText(t.Get(holder).Text(), depth, enclosed, nil)
	} else {
		r.take(t, f, nil)
	}
}

// textHolder returns the one of the textFields that holds an object, or "".
func textHolder(t Tree) string {
	for _, name := range textFields {
		if bytes.HasPrefix(t.Get(name).Text(), []byte("{")) {
			return name
		}
	}
	return ""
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

// isBulkAction is true of the line before each entry of a bulk request.
func isBulkAction(t Tree) bool {
	action := t.Get("create")
	return action.Is('{') && countOthers(t) == 1 && countOthers(action, "_index", "_id") == 0
}

func (r *Reader) takePage(t Tree, depth int, f form) {
	if t.Get("timed_out").Is('t') || t.Get("_shards").Get("failed").Count() > 0 {
		r.Problem("the search timed out or some shards failed, so hits may be absent; search again")
	}
	found := t.Get("hits")
	total, hits := found.Get("total"), found.Get("hits")
	r.matches = max(r.matches, total.Count(), total.Get("value").Count())
	if formWithin(t, "hits") == enclosed || countOthers(found, "total", "max_score") > 1 {
		f |= enclosed
		if countOthers(hits) == 0 { // no document would show it
			r.Problem("it is a page with no hits, and with fields that are not a search's; " + whatIsRead)
		}
	}
	for hit := range hits.Each {
		r.unwrapText(hit.JSON(), depth, f)
	}
}

func (r *Reader) takeRecord(record logRecord, depth int, f form) {
	record.readEntry()
	r.takeText(record.full(), depth, f|flat, &record)
}

func (r *Reader) takeRecords(read func(export []byte, visit func(logRecord)) error, t Tree, depth int, f form) {
	if err := read(t.JSON(), func(record logRecord) { r.takeRecord(record, depth, f) }); err != nil {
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

func (r *Reader) unwrapText(text []byte, depth int, f form) {
	if t, ok := r.parseWithin(text, depth); ok {
		r.unwrap(t, depth+1, f)
	}
}

func (r *Reader) takeText(text []byte, depth int, f form, record *logRecord) {
	if t, ok := r.parseWithin(text, depth); ok {
		r.take(t, f, record)
	}
}

func (r *Reader) take(t Tree, f form, record *logRecord) {
	r.summary.Documents++
	if err := r.document.read(t, f, record); err != nil {
		r.Problem(err.Error())
		return
	}
	r.document.wrappingTime = r.wrappingTime
	r.visit(&r.document)
}
