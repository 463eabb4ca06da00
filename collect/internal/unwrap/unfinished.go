package unwrap

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// This file reads JSON that breaks off: at the bound on what is held, at a cut, or at a tear.

// level is an object or array that is open where some text ends. The first is the series of outermost values.
type level struct {
	position
	object    *object // nil for an array
	valueRole role    // of the last field
	// These are the offsets after its bracket, after its last finished value, and of its last value.
	inside, finished, current int
}

func (l level) isEvent() bool { return l.object != nil && l.object.isEvent() }

func (l level) hidesValue() bool {
	return l.object != nil && (l.object.kind() != wrapper || l.object.isAudited(l.valueRole))
}

// standIn is what takes the place of finished values that have been passed on.
func (l level) standIn() string {
	if l.object != nil {
		return `"":` + emptyList
	}
	return emptyList
}

// openLevels returns the levels of the text between two offsets, as far down as payloads are looked for.
func (d *document) openLevels(start, end int) (levels []level) {
	var insides [maxDepth + 1]int // of the bracket that is open at each depth, found in one pass and not in one for each
	for s, depth, i := new(scan.Stream), 0, start; i < end; i++ {
		if i = s.Next(d.text[:end], i); isContainer(d.text[i:end]) {
			insides[min(depth, maxDepth)], depth = i+1, depth+1
		} else if i < end && depth > 0 && (d.text[i] == '}' || d.text[i] == ']') {
			insides[min(depth-1, maxDepth)], depth = 0, depth-1
		}
	}
	l := level{position: series, inside: start}
	for inObject := false; ; {
		isOpen := l.split(d.text[:end], insides[len(levels)])
		at := l.item()
		if inObject { // the first byte of the last value is enough for its name to count
			l.object = describe(d.text[l.inside-1:min(l.current+1, end)], l.position)
			at = l.object.field(l.valueRole)
		}
		levels = append(levels, l)
		value := d.text[l.current:end]
		if !isOpen || !isContainer(value) || l.hidesValue() || l.depth == maxDepth-1 {
			return levels
		}
		l = level{position: at, inside: l.current + 1}
		inObject = value[0] == '{'
	}
}

// split finds the last value, and reports whether it is unfinished. If known, nextInside is that of the next level.
func (l *level) split(text []byte, nextInside int) (isOpen bool) {
	l.finished = l.inside
	for at := l.inside; ; {
		l.current = len(text) - len(bytes.TrimLeft(text[at:], ",: \t\r\n"))
		if l.current+1 == nextInside {
			return true
		}
		size, ended := new(scan.Stream).ValueEnd(text[l.current:])
		if !ended {
			return true
		}
		at = l.current + max(size, 1)
		if hasPrefix(text[at:], ":") {
			l.valueRole, _ = roleOf(unquoted(bytes.TrimSpace(text[l.current:at])))
		} else {
			l.finished = at
		}
		if isBlank(text[at:]) {
			return false
		}
	}
}

// findFinished lists the payloads in a level's finished values.
func (d *document) findFinished(l level) (found []payload, holds bool) {
	switch {
	case l.object == nil:
		return d.findInItems(d.text[l.inside:l.finished], l.position)
	case l.object.kind() == wrapper:
		return d.find(d.text[l.inside-1:l.finished], l.position)
	}
	return nil, false
}

// eventStart returns where an open event begins, so that its parser can read it as a cut one, if only an
// envelope lies between from and there. Otherwise it returns from.
func (d *document) eventStart(levels []level, from int) int {
	if l := levels[len(levels)-1]; l.isEvent() && l.inside > from && !hasEventID(d.text[from:l.inside]) {
		return l.inside - 1
	}
	return from
}

// emitTorn passes on the lines that were run together by tears. Unless the last is whole and has a payload, they are one.
func (d *document) emitTorn() {
	starts := []int{d.header.size}
	last := d.header.size
	for len(starts) <= maxTears && !isWhole(d.text[last:]) {
		last = d.appendedLine(last)
		starts = append(starts, last)
	}
	if !isWhole(d.text[last:]) {
		last = len(d.text)
	}
	appended, holds := d.findInItems(d.text[last:], series)
	if !holds {
		appended = nil
		starts = []int{d.header.size, len(d.text)}
	}
	for i, end := range starts[1:] {
		rest := d.emitBeforeDamage(starts[i], end)
		if damaged := d.text[rest:end]; len(bytes.Trim(damaged, ",]} \t\r\n")) > 0 {
			d.emitOther(compacted(damaged), 1, d.header.logged && rest == 0)
		}
	}
	d.emitPayloads(appended)
}

// emitBeforeDamage passes on the whole payloads between two offsets, and returns where the rest begins.
func (d *document) emitBeforeDamage(start, end int) (rest int) {
	d.distrustOldCount()
	if start > d.header.size { // the first line's header stays with it
		rest = start
	}
	valid := start + validLength(d.text[start:end])
	if isWhole(d.text[start:valid]) && bytes.ContainsAny(d.text[valid:end], `}"`) {
		return rest // values that are followed by more of an object are from within something whose start is lost
	}
	levels := d.openLevels(start, valid)
	for _, l := range levels {
		if found, holds := d.findFinished(l); holds && !hasEventID(d.text[rest:l.inside]) {
			d.emitPayloads(found)
			rest = l.finished
		}
	}
	return d.eventStart(levels, rest)
}

// appendedLine returns where a line was appended to the one that begins at torn, or the size of the text.
//
// What a server wrote is valid JSON up to a tear, whatever its clients sent, so a syntax error proves that
// the tear has been passed. Only a tear just where a value is due makes no error. If that is within a body,
// an appended event and a quoted one are the same bytes, and the line stays whole.
func (d *document) appendedLine(torn int) int {
	const serverEventStart = `{"kind":"Event",`
	valid := torn + validLength(d.text[torn:])
	levels := d.openLevels(torn, valid)
	innermost := levels[len(levels)-1]
	value, start := d.text[innermost.current:valid], 0
	if innermost.hidesValue() && !innermost.object.journal {
		start = bytes.Index(value, []byte(serverEventStart))
	}
	if innermost.object != nil && innermost.valueRole != roleBody && start >= 0 && isJSON(value[start:]) {
		return innermost.current + start
	}
	if valid < len(d.text) && valid-len(`{"`) > torn && hasSuffix(d.text[:valid], `{"`) {
		return valid - len(`{"`) // the torn string took these for its end
	}
	// The appended line may have a header, which has none of these.
	if i := bytes.IndexAny(d.text[valid:], `{}"`); i >= 0 && d.text[valid+i] == '{' {
		return valid + i
	}
	return len(d.text)
}

func isWhole(text []byte) bool { return wholeLength(text) == len(text) }

// wholeLength returns how much of text is a series of whole objects and arrays.
func wholeLength(text []byte) int {
	for rest := text; ; {
		rest = bytes.TrimLeft(rest, ", \t\r\n")
		in := scan.New(rest)
		if !isContainer(rest) || in.Value() == nil {
			return len(text) - len(rest)
		}
		rest = rest[in.Pos():]
	}
}

// validLength returns how much of such a series comes before a syntax error. It is the library that says
// where one is. It does not tell an error in the last byte from the text's end, nor see one beyond its depth.
func validLength(text []byte) int {
	whole := wholeLength(text)
	var syntax *json.SyntaxError
	if !isContainer(text[whole:]) || !errors.As(json.Unmarshal(text[whole:], new(json.RawMessage)), &syntax) {
		return whole
	}
	if end := whole + int(syntax.Offset); end < len(text) && !strings.HasSuffix(syntax.Error(), "exceeded max depth") {
		return end - 1
	}
	return len(text)
}
