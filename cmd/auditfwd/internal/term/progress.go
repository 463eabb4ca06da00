package term

import (
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	redrawInterval = 200 * time.Millisecond
	eraseLine      = "\r\x1b[K"
)

// Progress shows how far long work has come, on one line of a terminal. It writes nothing to
// any other output, or for work that ends at once. It is for use by one goroutine.
type Progress struct {
	out   io.Writer // nil when not a terminal
	label string
	due   time.Time
	drawn bool
}

// NewProgress returns a Progress on w, which is usually standard error.
func NewProgress(w io.Writer, label string) *Progress {
	p := &Progress{label: Clean(label), due: time.Now().Add(redrawInterval)}
	if IsTerminal(w) {
		p.out = w
	}
	return p
}

// Update says that done of total is done; a total of 0 is unknown. It is cheap enough to call
// for every entry.
func (p *Progress) Update(done, total uint64) {
	if p.out == nil || time.Now().Before(p.due) {
		return
	}
	line := fmt.Sprintf("%s %d", p.label, done)
	if total > 0 {
		share := min(1, float64(done)/float64(total))
		line = fmt.Sprintf("%s %s %3d%% %d/%d", p.label, Bar(share, 20), int(100*share), done, total)
	}
	// A line that wraps cannot be erased.
	fmt.Fprintf(p.out, "%s%.*s", eraseLine, Width(p.out)-1, line)
	p.due, p.drawn = time.Now().Add(redrawInterval), true
}

// Done erases the line.
func (p *Progress) Done() {
	if p.drawn {
		fmt.Fprint(p.out, eraseLine)
		p.drawn = false
	}
}

// Bar draws a share from 0 to 1 in width columns. It is full only when the share is whole.
func Bar(share float64, width int) string {
	filled := 0
	if share > 0 {
		filled = int(min(share, 1) * float64(width))
	}
	return strings.Repeat("█", filled) + strings.Repeat("░", width-filled)
}

// LogWriter returns w for a logger. On a terminal, each line first erases any progress shown there.
func LogWriter(w io.Writer) io.Writer {
	if IsTerminal(w) {
		return erasingWriter{w}
	}
	return w
}

type erasingWriter struct{ io.Writer }

func (w erasingWriter) Write(line []byte) (int, error) {
	// JSON logs leave C1 controls as they are.
	_, err := w.Writer.Write(AppendJSON([]byte(eraseLine), line))
	return len(line), err
}
