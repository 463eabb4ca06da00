package kube

import (
	"bytes"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxIdleBuffer is the largest buffer that a Mapper keeps from one text to the next.
const maxIdleBuffer = 1 << 20

// Mapper turns an API server's audit text into entries. It is for one goroutine.
type Mapper struct {
	hostname string
	screen   screen

	event                  event
	entry                  entry.Entry
	subject, object, spare []byte
}

// NewMapper returns a Mapper. A nil policy keeps every event.
func NewMapper(hostname string, policy *Policy, redactSecrets bool) *Mapper {
	return &Mapper{hostname: hostname, screen: screen{policy: policy, redact: redactSecrets}}
}

// Map calls emit for each entry in text, and returns how many events the policy left out. The text
// is a JSON event, whole or cut, a line of the legacy format or an EventList. Anything else but white
// space becomes one UNPARSED entry, which holds only a summary if m redacts or its policy removes bodies.
// An entry borrows from text and from m, and is valid until emit returns.
func (m *Mapper) Map(text []byte, now time.Time, emit func(*entry.Entry)) (filtered int) {
	return m.MapWhile(text, now, func(e *entry.Entry) bool {
		emit(e)
		return true
	})
}

// MapWhile is Map, but leaves the rest of an EventList unread once emit returns false.
func (m *Mapper) MapWhile(text []byte, now time.Time, emit func(*entry.Entry) bool) (filtered int) {
	ev := &m.event
	pass := func(e *entry.Entry) (more bool) {
		if e == nil {
			filtered++
		}
		return e == nil || emit(e)
	}
	switch valid := ev.parse(text); {
	case valid && ev.isEvent() && !ev.isRewritten(), !valid && (ev.parseLegacy(text) || ev.parseCut(text)):
		pass(m.eventEntry(text, now))
	case valid && ev.isList():
		items := scan.New(ev.items)
		for more := items.Enter('['); more && items.Item(); {
			if item := items.Value(); ev.read(item) && !ev.isRewritten() {
				more = pass(m.eventEntry(item, now))
			} else {
				more = pass(m.unparsedEntry(item, now))
			}
		}
	case len(bytes.Trim(text, " \t\r\n")) > 0:
		pass(m.unparsedEntry(text, now))
	}
	m.releaseAfter(text)
	return filtered
}

// MapEvent is Map for one whole event, in JSON or the legacy format. For any other text it emits
// nothing and returns false.
func (m *Mapper) MapEvent(text []byte, now time.Time, emit func(*entry.Entry)) (filtered int, ok bool) {
	defer m.releaseAfter(text)
	if !m.event.read(text) || m.event.isRewritten() {
		return 0, false
	}
	e := m.eventEntry(text, now)
	if e == nil {
		return 1, true
	}
	emit(e)
	return 0, true
}

// isRewritten reports whether a shipper has flattened the event, or copied a few of its members into a
// wrapper. Its entry would not say who did it. Only intake asks: what is spooled keeps its meaning.
func (ev *event) isRewritten() bool { return ev.foreign && !ev.user.present }

func (m *Mapper) releaseAfter(text []byte) {
	if len(text) > maxIdleBuffer {
		*m = *NewMapper(m.hostname, m.screen.policy, m.screen.redact)
	}
}

func (m *Mapper) unparsedEntry(text []byte, now time.Time) *entry.Entry {
	m.entry = entry.Unparsed(entry.SourceK8s, m.hostname, m.screen.unparsed(text), now)
	return &m.entry
}

// eventEntry returns the entry for m.event, whose text is raw, or nil if the policy leaves it out.
func (m *Mapper) eventEntry(raw []byte, now time.Time) *entry.Entry {
	ev := &m.event
	raw, keep := m.screen.event(ev, raw)
	if !keep {
		return nil
	}

	m.subject = append(m.subject[:0], `{"username":`...)
	m.subject = appendString(m.subject, ev.user.name)
	if ev.user.groups != nil {
		m.subject = appendStrings(append(m.subject, `,"groups":`...), ev.user.groups)
	}
	m.subject = append(m.subject, '}')

	m.setObject(ev.ref.namespace, ev.ref.resource, ev.ref.name)

	verb := verbLabel(scan.Text(ev.verb))
	m.entry = entry.Entry{
		Labels: entry.Labels{
			Source: entry.SourceK8s, EventType: verb, Action: verb,
			Result: entry.ResultFailure, Outcome: ev.outcome(), Hostname: m.hostname,
		},
		Timestamp: m.eventTime(now), ObservedAt: now,
		Subject: m.subject, Object: m.object, DetailInRaw: true, Mapping: mapping.Latest, Raw: raw,
	}
	if ev.code/100 == 2 {
		m.entry.Result = entry.ResultSuccess
	}
	return &m.entry
}

// setObject joins those of the string members that are not empty.
func (m *Mapper) setObject(parts ...[]byte) {
	m.object = append(m.object[:0], '"')
	for _, part := range parts {
		if isEmpty(part) {
			continue
		}
		if len(m.object) > 1 {
			m.object = append(m.object, '/')
		}
		m.object = append(m.object, part[1:len(part)-1]...)
	}
	m.object = append(m.object, '"')
	if !scan.IsPlain(m.object) {
		m.object, m.spare = appendString(m.spare[:0], m.object), m.object
	}
}

// verbLabel allocates only for a verb that the API server does not itself define.
func verbLabel(verb []byte) string {
	for _, known := range [...]string{
		"get", "list", "watch", "update", "create", "patch", "delete", "deletecollection", "post", "put", "head",
	} {
		if string(verb) == known {
			return known
		}
	}
	return string(bytes.Runes(verb)) // each byte that is not UTF-8 becomes U+FFFD
}

// isEmpty reports whether a string member is absent or "".
func isEmpty(value []byte) bool { return len(value) <= len(`""`) }

// appendString writes a JSON string again as entries need it: UTF-8, and safe for a terminal.
func appendString(dst, value []byte) []byte {
	if len(value) > 0 && scan.IsPlain(value) {
		return append(dst, value...)
	}
	var unescaped [512]byte
	if bytes.IndexByte(value, '\\') >= 0 {
		value = scan.AppendText(unescaped[:0], value)
	} else if len(value) > 0 {
		value = value[1 : len(value)-1]
	}
	if len(value) > maxIdleBuffer { // growing by steps would leave several times its size as garbage
		dst = slices.Grow(dst, len(value)+len(value)/8)
	}
	dst, _ = entry.AppendBytes(dst, value)
	return dst
}

// appendStrings does the same for an array that is not empty. A null in it becomes "".
func appendStrings(dst, array []byte) []byte {
	if scan.ArePlain(array) {
		return append(dst, array...)
	}
	items := scan.New(array)
	items.Enter('[')
	for separator := byte('['); items.Item(); separator = ',' {
		value := items.Value()
		if !scan.IsString(value) {
			value = nil
		}
		dst = appendString(append(dst, separator), value)
	}
	return append(dst, ']')
}
