package reconcile

// content stands for what one copy of an entry says. Copies in one form are compared whole. A copy
// in the other schema, or one that was shortened, is compared by the parts that both have.
//
// It is a form and four hashes, in these bits. A part that was left out is 0.
type content uint64

const (
	ecsBit      content = 1 << 63
	omittedBits content = 7 << 60 // how many fields were emptied
	eventBits   content = 0xfff << 48
	rawBits     content = 0xfff << 36
	whoBits     content = 0xfff << 24
	wholeBits   content = 0xffffff
)

// contentParts are the hashes of an entry's source, run and time; its raw; its subject; and all of it.
type contentParts struct {
	event, raw, who, whole uint64
	ecs                    bool
	omitted                content
	// emptied has the bits of the parts that the copy lacks.
	emptied content
}

func (p *contentParts) omit(field []byte) {
	p.omitted = min(p.omitted+1, 7)
	switch string(field) {
	case "raw":
		p.emptied |= rawBits
	case "detail", "subject":
		if p.ecs || string(field) == "subject" { // ECS's user is made from both
			p.emptied |= whoBits
		}
	}
}

func (p *contentParts) content() content {
	part := func(hash uint64, bits content) content {
		return max(content(hash)&bits, bits&-bits) &^ p.emptied
	}
	c := p.omitted<<60 | part(p.event, eventBits) | part(p.raw, rawBits) | part(p.who, whoBits) | part(p.whole, wholeBits)
	if p.ecs {
		c |= ecsBit
	}
	return c
}

// differs reports whether two copies cannot be of one entry.
func (c content) differs(other content) bool {
	unequal := func(bits content) bool { return c&bits != 0 && other&bits != 0 && (c^other)&bits != 0 }
	switch {
	case (c^other)&(ecsBit|omittedBits) == 0:
		return c != other
	case (c^other)&ecsBit == 0 && unequal(whoBits):
		return true
	}
	return unequal(eventBits) || unequal(rawBits)
}
