package unwrap

import (
	"hash/crc32"
	"slices"
	"strconv"
)

// This file joins the parts of a line that a container runtime split, where each is in a JSON wrapper.

// dockerPart is the size at which Docker splits a line.
const dockerPart = 16 << 10

type stream uint8

const (
	noStream stream = iota
	stdout
	stderr
)

func (s stream) String() string { return [...]string{"unnamed", "stdout", "stderr"}[s] }

// ending is what a wrapper says of whether its text ends a line.
type ending uint8

const (
	unstated ending = iota
	// byNewline is Docker's own way: a part that ends a line has the line end. Shippers may trim that.
	byNewline
	goesOn
	endsLine
)

// carrier is what an object says of the line that it carries.
type carrier struct {
	message span
	// likeDocker counts the members that are as Docker writes them: message, stream, and time after any attributes.
	likeDocker int
	stream     stream
	origin     origin
	ending     ending
}

// origin has digests of what tells a writer, and its machine, from others in the same log. Each is a
// sum, as members come in any order.
type origin struct{ writer, host uint32 }

func (o *origin) add(other origin) { o.writer, o.host = o.writer+other.writer, o.host+other.host }

// origin returns what the open containers have said so far.
func (d *document) origin() (o origin) {
	for i := range d.frames {
		o.add(d.frames[i].origin)
	}
	return o
}

// sourceOf returns what the line's header, and the wrappers of a find, say of its text.
func (d *document) sourceOf(f find) source {
	name := func(digest uint32) string {
		if digest == 0 {
			return ""
		}
		return " " + strconv.FormatUint(uint64(digest), 16)
	}
	return d.layer.source.within(d.header.source).within(source{name(f.origin.writer), name(f.origin.host)})
}

// note takes the value of an object's nth member.
func (c *carrier) note(r role, n int, text []byte, at span, isString bool) {
	switch value := string(text[:min(len(text), 8)]); {
	case r == roleMessage && isString && (c.message == span{} || len(text) > c.message.end-c.message.start):
		if c.message = at; n == 1 {
			c.likeDocker++
		}
	case r == roleStream && (value == "stdout" || value == "stderr"):
		if c.stream = stdout; value == "stderr" {
			c.stream = stderr
		}
		if n == 2 {
			c.likeDocker++
		}
	case r == roleOrigin, r == roleStream:
		c.origin.writer += crc32.ChecksumIEEE(text)
	case r == roleHost:
		c.origin.host += crc32.ChecksumIEEE(text)
	case r == roleTime && n <= 4 && c.likeDocker == 2 && c.ending == unstated:
		c.ending = byNewline
	case r == rolePartial && value == "F", r == roleLastPart && value == "true":
		c.ending = endsLine
	case r == rolePartial && (value == "P" || value == "true") && c.ending != endsLine:
		c.ending = goesOn
	}
}

// noteCarrier makes the message of an object that has closed a find, if it is from a program's output.
func (d *document) noteCarrier(f *frame) {
	c, whole := f.carrier, d.origin()
	for i := f.firstFind; i < len(d.finds); i++ {
		if int(d.finds[i].depth) == len(d.frames) {
			d.finds[i].origin = whole // with the members that came after it
		}
	}
	if c.message.start < d.handed || c.message.end == c.message.start || c.stream == noStream && c.ending == unstated {
		return
	}
	part := find{span: c.message, kind: foundPart, stream: c.stream, origin: whole, ending: c.ending}
	if i := slices.IndexFunc(d.finds[f.firstFind:], func(found find) bool { return found.span == c.message }); i >= 0 {
		d.finds[f.firstFind+i] = part
	} else if f.holders == 0 {
		d.replaceFinds(f, part)
	}
}

// takePart takes text for this lane.
func (l *layer) takePart(text []byte, e ending) {
	l.writeString(text)
	if !l.inLine() || e == goesOn {
		return
	}
	split := e == byNewline || len(text) >= dockerPart
	// A line that is longer still is not read again for each part.
	if l.onward == nil && len(l.line) <= 4*dockerPart {
		if shape := shapeOf(l.line); shape != notJSON {
			split = shape == openJSON
		}
	}
	if e == endsLine || !split {
		l.endLine()
	}
}
