package unwrap

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strconv"
)

// journalEntry is an entry of systemd's journal, which keeps a record's header in fields of its own.
// Only journald can set a field whose name starts with an underscore.
type journalEntry struct {
	message                           []byte
	transport, uid, host              string
	auditType, typeName, serial, time string
	stream, splitLine, container, tag string
	partial                           bool
}

func (e *journalEntry) set(name string, value []byte) {
	switch name {
	case "MESSAGE", "message":
		e.message = append([]byte{}, value...)
	case "_TRANSPORT":
		e.transport = string(value)
	case "_HOSTNAME":
		e.host = string(value)
	case "_UID":
		e.uid = string(value)
	case "_AUDIT_TYPE":
		e.auditType = string(value)
	case "_AUDIT_TYPE_NAME":
		e.typeName = string(value)
	case "_AUDIT_ID":
		e.serial = string(value)
	case "_SOURCE_REALTIME_TIMESTAMP":
		e.time = string(value)
	case "_STREAM_ID":
		e.stream = string(value)
	case "CONTAINER_ID":
		e.container = string(value)
	case "SYSLOG_IDENTIFIER":
		e.tag = string(value)
	case "CONTAINER_PARTIAL_ID":
		e.splitLine = string(value)
	case "CONTAINER_PARTIAL_MESSAGE", "_LINE_BREAK":
		e.partial = e.partial || string(value) == "true" || string(value) == "line-max"
	}
}

// journalFromJSON reads an entry of journalctl -o json, where text that is not printable is an array of bytes.
func journalFromJSON(text []byte, object span) *journalEntry {
	e := new(journalEntry)
	messages := 0
	for c := range children(text, object, 1) {
		name, value := string(text[c.name.start+1:c.name.end-1]), text[c.start:c.end]
		if name == "MESSAGE" || name == "message" {
			messages++
		}
		var unprintable []byte
		switch {
		case value[0] == '"':
			e.set(name, appendUnescaped(nil, value[1:len(value)-1]))
		case isDigit(value[0]):
			e.set(name, value)
		case value[0] == '[' && json.Unmarshal(value, &unprintable) == nil:
			e.set(name, unprintable)
		}
	}
	if messages > 1 {
		e.message = nil
	}
	return e
}

// takeJournal reads an entry, whose whole text is given too.
func (l *layer) takeJournal(e *journalEntry, text []byte, from source) {
	from = from.within(source{e.container + " " + e.tag, e.host})
	// A record is one line, whatever its sender put in it.
	oneLine := func() []byte { return bytes.ReplaceAll(bytes.TrimRight(e.message, "\n"), []byte("\n"), []byte(" ")) }
	micros, err := strconv.ParseUint(e.time, 10, 64)
	switch {
	case e.message == nil:
		l.emit(text, false)
	case e.auditType != "" || e.transport == "audit":
		if l.format != Kernel || err != nil || e.serial == "" || e.auditType == "" && e.typeName == "" {
			l.emit(text, false)
			return
		}
		_, body, _ := bytes.Cut(oneLine(), []byte(" ")) // journald puts the type's name first
		record := appendType(nil, cmp.Or(e.auditType, e.typeName))
		if bytes.Contains(record, []byte("UNKNOWN[")) && e.typeName != "" && e.typeName != "AUDIT"+e.auditType {
			record = appendType(nil, e.typeName)
		}
		l.emitFrom(from.host, fmt.Appendf(record, "audit(%d.%03d:%s): %s", micros/1e6, micros/1e3%1e3, e.serial, body), false)
	case l.format == Kernel && e.uid != "" && e.uid != "0":
		l.emitOrSkip(text, true, 1) // any user can log a line that looks like a record
	default:
		lane := l.lane("journal "+e.stream+e.splitLine, from)
		if lane.idle() && !e.partial && !mayBeEvent(e.message) && (mayCarryEvent(text) || containsAny(text, `"auditID"`)) &&
			!mayCarryEvent(escapeQuotes(e.message)) {
			l.emit(text, false) // it is in a field that is not to be believed
		} else {
			lane.write(oneLine(), !e.partial)
		}
	}
}

// export reads journalctl -o export: lines of NAME=VALUE, and a blank line after each entry. A value
// that is not printable is a line with the name alone, then 8 bytes of size, the bytes and a line end.
type export struct {
	layer *layer
	entry journalEntry
	text  []byte // of the entry so far, up to the limit

	name    string // of the binary value being read
	value   []byte // its size and then its bytes, up to the limit
	missing int64
}

const sizeBytes = 8

func (x *export) open() bool { return len(x.text) > 0 }

func (x *export) inBinary() bool { return x.missing > 0 }

// take reports whether line belongs to an entry.
func (x *export) take(line []byte, whole bool) bool {
	if !x.open() && (x.layer.depth > 0 || !hasPrefix(line, "_")) {
		return false
	}
	name, value, isText := bytes.Cut(line, []byte("="))
	if len(name) == 0 || len(bytes.TrimLeft(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_")) > 0 || !whole || !isText && !x.open() {
		x.end()
		return false
	}
	x.keep(line)
	x.keep([]byte("\n"))
	if isText {
		x.entry.set(string(name), bytes.TrimRight(value, " \t"))
	} else {
		x.name = string(name)
		x.value = nil
		x.missing = sizeBytes
	}
	return true
}

// writeBinary takes a piece with its line end, which here is data.
func (x *export) writeBinary(piece []byte) {
	for len(piece) > 0 && x.inBinary() {
		n := int(min(int64(len(piece)), x.missing))
		x.value = append(x.value, piece[:min(n, max(0, sizeBytes+x.layer.bounds.line-len(x.value)))]...)
		piece = piece[n:]
		x.missing -= int64(n)
		if x.missing > 0 {
			return
		}
		switch size := binary.LittleEndian.Uint64(x.value); {
		case len(x.value) > sizeBytes:
			x.keep(x.value)
			x.entry.set(x.name, bytes.TrimSuffix(x.value[sizeBytes:], []byte("\n")))
		case size < 1<<32:
			x.missing = int64(size) + 1
		default:
			piece = append(x.value, piece...) // they were text after all
			x.entry.message, x.value = nil, nil
			x.end()
		}
	}
	x.layer.writeLines(bytes.ReplaceAll(piece, []byte{0}, []byte("\n")))
}

func (x *export) keep(text []byte) {
	x.text = append(x.text, text[:min(len(text), x.layer.bounds.line-len(x.text))]...)
}

func (x *export) end() {
	if x.open() {
		if x.inBinary() {
			x.keep(x.value)
			x.entry.message = nil
		}
		x.layer.takeJournal(&x.entry, bytes.TrimSuffix(x.text, []byte("\n")), x.layer.source)
		*x = export{layer: x.layer, text: emptied(x.text)}
	}
}
