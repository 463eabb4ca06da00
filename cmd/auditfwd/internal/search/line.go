package search

import (
	"cmp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The most columns that these parts of a line take, unless lines have no limit.
const maxNode, maxUser = 16, 32

// Lines formats events for a person. Its columns widen as longer names come.
type Lines struct {
	Painter term.Painter
	// Width is the most columns of a line, or 0 for no limit.
	Width int

	nodeWidth, userWidth int
}

var outcomeStyles = map[entry.Outcome]term.Style{
	entry.Success: term.Green, entry.Denied: term.Red, entry.Failure: term.Yellow, entry.Unknown: term.Dim,
}

// Format returns the event as one line, without its end.
func (l *Lines) Format(ev *Event) string {
	user := words(cmp.Or(ShortUser(ev.User()), "(unknown)"), after("as", ShortUser(ev.actingAs())))
	when := entry.ClampTime(ev.Start()).UTC().Format(time.DateTime)
	node, user := l.column(ev.Node(), &l.nodeWidth, maxNode), l.column(user, &l.userWidth, maxUser)
	ending := term.Clean(ev.ending())

	p := ev.phrase()
	did := p.verb.past
	if p.verb.infinitive != "" && (ev.Outcome == entry.Denied || ev.Outcome == entry.Failure) {
		did = "tried to " + p.verb.infinitive
	} else if p.verb.infinitive != "" && ev.Outcome == entry.Unknown {
		did = "asked to " + p.verb.infinitive
	}
	const gap = "  "
	what, place := term.Clean(words(did, p.object)), term.Clean(p.place)
	if l.Width > 0 {
		room := l.Width - len(when) - l.nodeWidth - l.userWidth - columns(ending) - 4*len(gap)
		place = Shorten(place, max(room/2, room-columns(what)-1))
		what = Shorten(what, room-columns(place)-min(1, len(place)))
	}
	return l.Painter.Paint(term.Dim, when) + gap + node + gap + l.Painter.Paint(term.Bold, user) + gap +
		words(what, place) + gap + l.Painter.Paint(outcomeStyles[ev.Outcome], ending)
}

// column cleans, shortens and pads a text, and widens its column if need be.
func (l *Lines) column(text string, width *int, most int) string {
	text = term.Clean(text)
	if l.Width > 0 {
		text = Shorten(text, most)
	}
	*width = max(*width, min(columns(text), most))
	return text + strings.Repeat(" ", max(0, *width-columns(text)))
}

func columns(text string) int { return utf8.RuneCountInString(text) }

// Shorten replaces the middle of a text that is too wide with an ellipsis. The end of a path or a name
// often says the most.
func Shorten(text string, width int) string {
	if columns(text) <= width {
		return text
	}
	runes, kept := []rune(text), max(width, 1)-1
	return string(runes[:kept-kept/2]) + "…" + string(runes[len(runes)-kept/2:])
}
