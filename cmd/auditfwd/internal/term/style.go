package term

import (
	"io"
	"os"

	xterm "golang.org/x/term"
)

// IsTerminal reports whether w is a terminal that understands escape sequences.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && os.Getenv("TERM") != "dumb" && xterm.IsTerminal(int(file.Fd()))
}

// Width is the number of columns of w, or 80 if it has none.
func Width(w io.Writer) int {
	if file, ok := w.(*os.File); ok {
		if columns, _, err := xterm.GetSize(int(file.Fd())); err == nil && columns > 0 {
			return columns
		}
	}
	return 80
}

// Style is a colour or a weight, as its ANSI parameter.
type Style string

// The styles.
const (
	Plain  Style = ""
	Bold   Style = "1"
	Dim    Style = "2"
	Red    Style = "31"
	Green  Style = "32"
	Yellow Style = "33"
)

// Painter styles text for one output. Its zero value leaves text plain.
type Painter struct{ colour bool }

// NewPainter returns a Painter that colours only for a terminal, and never when NO_COLOR is set.
func NewPainter(w io.Writer) Painter {
	return Painter{colour: os.Getenv("NO_COLOR") == "" && IsTerminal(w)}
}

// Paint styles text. Pad it first: the escape sequences take bytes but no columns.
func (p Painter) Paint(style Style, text string) string {
	if !p.colour || style == Plain || text == "" {
		return text
	}
	return "\x1b[" + string(style) + "m" + text + "\x1b[0m"
}
