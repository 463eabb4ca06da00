package search

import (
	"cmp"
	"math"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The most columns that these parts take of a line that is too long.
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
	const gap = "  "
	when := entry.ClampTime(ev.Start()).UTC().Format(time.DateTime)
	node := term.Clean(ev.Node())
	user := term.Clean(cmp.Or(ShortUser(ev.User()), "(unknown)"))
	as := term.Clean(after("as", ShortUser(ev.actingAs())))
	p := ev.phrase()
	did, object, place := term.Clean(p.verb.conjugate(ev.Outcome)), term.Clean(p.object), term.Clean(p.place)
	ending := term.Clean(ev.ending())

	room := math.MaxInt
	if l.Width > 0 {
		node = term.Shorten(node, maxNode)
		room = l.Width - len(when) - max(l.nodeWidth, term.Columns(node)) - term.Columns(ending) - 4*len(gap)
		user, as = share(user, as, max(maxUser, room-term.Columns(words(did, object, place))))
		room -= term.Columns(words(user, as))
		did = term.Shorten(did, max(room/2, room-term.Columns(words(object, place))-1))
		object, place = share(object, place, room-term.Columns(did)-1)
	}
	user, what := words(user, as), words(did, object, place)
	l.nodeWidth = max(l.nodeWidth, min(term.Columns(node), maxNode))
	l.userWidth = max(l.userWidth, min(term.Columns(user), maxUser))
	// A long line gives up its alignment before any of its text.
	userWidth := term.Columns(user) + min(l.userWidth-term.Columns(user), room-term.Columns(what))
	return strings.Join([]string{
		l.Painter.Paint(term.Dim, when), pad(node, l.nodeWidth), l.Painter.Paint(term.Bold, pad(user, userWidth)),
		what, l.Painter.Paint(outcomeStyles[ev.Outcome], ending),
	}, gap)
}

// share shortens two texts so that they fit the room with a space between. Each may take half of it,
// and whatever the other leaves.
func share(first, second string, room int) (string, string) {
	if first == "" || second == "" {
		return term.Shorten(first, room), term.Shorten(second, room)
	}
	second = term.Shorten(second, max(room/2, room-term.Columns(first)-1))
	return term.Shorten(first, room-term.Columns(second)-1), second
}

func pad(text string, width int) string {
	return text + strings.Repeat(" ", max(0, width-term.Columns(text)))
}
