package unwrap

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// journalEntry has the fields of an entry of systemd's journal that say what its message is. Only
// journald can set one whose name starts with an underscore.
type journalEntry map[string]string

func (e journalEntry) set(name, value []byte) {
	switch name := string(name); name {
	case "MESSAGE", "message":
		if _, twice := e["MESSAGE"]; twice {
			e["damaged"] = "true"
		}
		e["MESSAGE"] = string(value)
	case "_TRANSPORT", "_HOSTNAME", "_UID", "_AUDIT_TYPE", "_AUDIT_TYPE_NAME", "_AUDIT_ID", "_SOURCE_REALTIME_TIMESTAMP",
		"_STREAM_ID", "_LINE_BREAK", "SYSLOG_IDENTIFIER", "CONTAINER_ID", "CONTAINER_PARTIAL_ID", "CONTAINER_PARTIAL_MESSAGE":
		e[name] = string(value)
	}
}

// journalFromJSON reads an entry of journalctl -o json, where text that is not printable is an array of bytes.
func journalFromJSON(object []byte) journalEntry {
	e := journalEntry{}
	for name, value := range scan.Children(object[1:]) {
		var unprintable []byte
		if value[0] == '"' || value[0]-'0' <= 9 {
			e.set(unquoted(name), scan.Unescape(unquoted(value)))
		} else if value[0] == '[' && json.Unmarshal(value, &unprintable) == nil {
			e.set(unquoted(name), unprintable)
		}
	}
	return e
}

// takeJournal reads an entry, whose whole text is given too.
func (l *layer) takeJournal(e journalEntry, text []byte, from source) {
	from = from.within(source{" " + e["CONTAINER_ID"] + " " + e["SYSLOG_IDENTIFIER"], e["_HOSTNAME"]})
	sent, hasMessage := e["MESSAGE"]
	// A record is one line, whatever its sender put in it.
	message := []byte(strings.ReplaceAll(strings.TrimRight(sent, "\n"), "\n", " "))
	number, name := e["_AUDIT_TYPE"], e["_AUDIT_TYPE_NAME"]
	isRecord := number != "" || e["_TRANSPORT"] == "audit"
	micros, err := strconv.ParseUint(e["_SOURCE_REALTIME_TIMESTAMP"], 10, 64)
	switch {
	case !hasMessage, e["damaged"] != "", isRecord && (l.format != Kernel || err != nil || e["_AUDIT_ID"] == "" || number+name == ""):
		l.emitDamaged(text, false)
	case isRecord:
		known := typeName(cmp.Or(number, name))
		if strings.HasPrefix(known, "UNKNOWN[") && name != "" && name != "AUDIT"+number {
			known = name
		}
		_, body, _ := bytes.Cut(message, []byte(" ")) // journald puts the type's name first
		l.emit(fmt.Appendf(nil, "type=%s msg=audit(%d.%03d:%s): %s", known, micros/1e6, micros/1e3%1e3, e["_AUDIT_ID"], body), from.host, false)
	case l.format == Kernel && cmp.Or(e["_UID"], "0") != "0":
		l.emitOther(text, 1, true) // any user can log a line that looks like a record
	default:
		partial := e["CONTAINER_PARTIAL_MESSAGE"] == "true" || e["_LINE_BREAK"] == "line-max"
		l.toLane("journal "+e["_STREAM_ID"]+e["CONTAINER_PARTIAL_ID"], from, true, func(lane *layer) {
			if lane.idle() && !partial && !hasEventMark(message) && containsAny(text, "auditID", "audit(") && !containsAny(message, "auditID") {
				l.emitDamaged(text, false) // the event is in a field that is not to be believed
			} else {
				lane.write(message, !partial)
			}
		})
	}
}

// export is an entry of journalctl -o export so far: lines of NAME=VALUE, which a blank line ends. A value
// that is not printable is a line with the name alone, then 8 bytes of size, the bytes and a line end.
type export struct {
	entry journalEntry
	text  []byte // up to the limit on a line
	// These are of the binary field being read, whose value begins with its size.
	name, value []byte
	missing     int64
}

const sizeBytes = 8

var exportLine = grammar(`([A-Z0-9_]+)(=|$)`)

// takeExportLine reports whether line belongs to an entry.
func (u *Unwrapper) takeExportLine(line []byte, whole bool) bool {
	x := &u.export
	if len(x.text) == 0 && (!hasPrefix(line, "_") || !containsAny(line, "=")) {
		return false
	}
	field := exportLine.FindSubmatch(line)
	if field == nil || !whole {
		u.endExport()
		return false
	}
	if len(x.text) == 0 {
		u.top.end()
		x.entry = journalEntry{}
	}
	x.text = u.appendHeld(u.appendHeld(x.text, line), []byte("\n"))
	if len(field[2]) > 0 {
		x.entry.set(field[1], bytes.TrimRight(line[len(field[0]):], " \t"))
	} else {
		x.name, x.value, x.missing = bytes.Clone(line), nil, sizeBytes
	}
	return true
}

// writeBinaryField takes a piece with its line end, which here is data.
func (u *Unwrapper) writeBinaryField(piece []byte) {
	for x := &u.export; len(piece) > 0 && x.missing > 0; {
		n := min(int64(len(piece)), x.missing)
		x.value = u.appendHeld(x.value, piece[:n])
		piece = piece[n:]
		x.missing -= n
		switch {
		case x.missing > 0:
		case len(x.value) > sizeBytes:
			x.text = u.appendHeld(x.text, x.value)
			x.entry.set(x.name, bytes.TrimSuffix(x.value[sizeBytes:], []byte("\n")))
		case binary.LittleEndian.Uint64(x.value) < 1<<32:
			x.missing = int64(binary.LittleEndian.Uint64(x.value)) + 1
		default: // they were text after all
			piece = append(x.value, piece...)
			x.entry["damaged"] = "true"
			u.endExport()
		}
	}
	for line := range bytes.Lines(bytes.ReplaceAll(piece, []byte{0}, []byte("\n"))) {
		u.top.write(bytes.CutSuffix(line, []byte("\n")))
	}
}

func (u *Unwrapper) appendHeld(held, text []byte) []byte {
	return append(held, text[:min(len(text), u.bounds.held-len(held))]...)
}

func (u *Unwrapper) endExport() {
	x := u.export
	u.export = export{}
	if x.missing > 0 {
		x.text = u.appendHeld(x.text, x.value)
		x.entry["damaged"] = "true"
	}
	if len(x.text) > 0 {
		u.top.takeJournal(x.entry, bytes.TrimSuffix(x.text, []byte("\n")), source{})
	}
}
