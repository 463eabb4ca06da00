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
	// origin is a digest of what tells the writer from others whose parts stand in the same log.
	origin uint32
	ending ending
}

// laneName names the lane for a part. Parts of two writers must not be joined: a secret of one could
// end up in a harmless member of the other's event.
func (f find) laneName() string {
	if f.origin == 0 {
		return f.stream.String()
	}
	return f.stream.String() + strconv.FormatUint(uint64(f.origin), 16)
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
	case r == roleOrigin:
		c.origin += crc32.ChecksumIEEE(text) // a sum, as members come in any order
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
	c := f.carrier
	if c.message.start < d.handed || c.message.end == c.message.start || c.stream == noStream && c.ending == unstated {
		return
	}
	part := find{span: c.message, kind: foundPart, stream: c.stream, origin: c.origin, ending: c.ending}
	if i := slices.IndexFunc(d.finds[f.firstFind:], func(found find) bool { return found.span == c.message }); i >= 0 {
		d.finds[f.firstFind+i] = part
	} else if f.holders == 0 {
		d.replaceFinds(f, part)
	}
}

// takePart takes text for this lane.
func (l *layer) takePart(text []byte, e ending) {
	l.writeLines(text)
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
