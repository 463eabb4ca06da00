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
		l.toLane("journal "+e["_STREAM_ID"]+e["CONTAINER_PARTIAL_ID"], from, func(lane *layer) {
			if lane.idle() && !partial && !hasEventMark(message) && containsAny(text, "auditID", "audit(") && !containsAny(message, "auditID") {
				l.emitDamaged(text, false) // the event is in a field that is not to be believed
			} else {
				lane.write(message, !partial)
			}
		})
	}
}

// journalFromExport reads an entry of journalctl -o export: lines of NAME=VALUE. A value that is not
// printable is a line with the name alone, then its size, its bytes and a line end. It returns nil for damage.
func journalFromExport(text []byte) journalEntry {
	e := journalEntry{}
	for len(text) > 0 {
		line, rest, _ := bytes.Cut(text, []byte("\n"))
		name, value, printable := bytes.Cut(line, []byte("="))
		value = bytes.TrimRight(value, " \t")
		if !printable {
			if len(rest) < sizeBytes || binary.LittleEndian.Uint64(rest) > uint64(len(rest)-sizeBytes) {
				return nil
			}
			end := sizeBytes + binary.LittleEndian.Uint64(rest)
			value, rest = rest[sizeBytes:end], rest[end:]
			if len(rest) > 0 && rest[0] != '\n' {
				return nil
			}
			rest = bytes.TrimPrefix(rest, []byte("\n"))
		}
		e.set(name, value)
		text = rest
	}
	return e
}
