package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
)

const (
	// A terminal shows its first textNodes nodes, and all the notable ones.
	textNodes = 20
	// textFindings is the most findings of one kind that it lists for a node.
	textFindings = 20
	// columnName keeps one long name from widening every row.
	columnName  = 48
	proseWidth  = 100
	screenLines = 24
)

var (
	verdictStyles = map[reconcile.Verdict]term.Style{
		reconcile.Complete: term.Green, reconcile.DeclaredLoss: term.Yellow, reconcile.Uncovered: term.Yellow, reconcile.Unknown: term.Yellow,
		reconcile.Unproved: term.Red, reconcile.Missing: term.Red, reconcile.Altered: term.Red,
	}
	kindStyles = map[reconcile.SpanKind]term.Style{reconcile.SpanLost: term.Yellow, reconcile.SpanMissing: term.Red, reconcile.SpanAltered: term.Red}
)

type terminal struct {
	strings.Builder
	term.Painter
	width int
}

// Text writes the report for a terminal. The verdict is the first line, and the last too of a report that may scroll.
func Text(w io.Writer, r *reconcile.Report, origin Origin) error {
	t := &terminal{Painter: term.NewPainter(w), width: min(term.Width(w), proseWidth)}
	f := newFleet(r, origin.Made)
	shown := f.nodes[:max(f.notable, min(textNodes, len(f.nodes)))]
	s := summarise(r, f)
	verdict := fmt.Sprintf("%s %s\n", t.Paint(verdictStyles[r.Verdict], verdictNames[r.Verdict]+":"), t.Paint(term.Bold, s.Headline))
	t.WriteString(verdict)
	for _, detail := range s.Details {
		t.prose(detail)
	}
	t.WriteString("\n")
	t.table(f, shown)
	for _, n := range shown {
		t.findings(n)
	}
	for _, problem := range r.Problems {
		fmt.Fprintf(t, "%s %s\n", t.Paint(term.Yellow, "not judged:"), describeProblem(problem))
	}
	for _, note := range clipNotes(slices.Concat(r.Caveats, r.Notes)) {
		fmt.Fprintf(t, "note: %s\n", note)
	}
	if strings.Count(t.String(), "\n") > screenLines {
		t.WriteString(verdict)
	}
	_, err := io.WriteString(w, strings.TrimRight(t.String(), "\n")+"\n")
	return err
}

func (t *terminal) table(f *fleet, shown []*reconcile.Node) {
	if len(shown) == 0 {
		return
	}
	table := term.NewTable("NODE", "VERDICT", ">RECEIVED", ">PROVED", ">FILTERED", ">LOST", ">MISSING", "SPAN (UTC)")
	for _, n := range shown {
		name, proof := clip(nameOf(n), columnName), term.Cell{Text: "-", Style: term.Dim}
		if f.isShared(n) {
			name += " (" + clip(n.SpoolID, columnName) + ")"
		}
		if n.Proof != nil {
			proof = countCell(proved(n), term.Plain)
		}
		heard := term.Cell{Text: spanOf(n)}
		if f.isSilent(n.NodeID) {
			heard = term.Cell{Text: heard.Text + ", then silent", Style: term.Yellow}
		}
		table.Row(term.Cell{Text: name}, term.Cell{Text: verdictNames[n.Verdict], Style: verdictStyles[n.Verdict]},
			countCell(n.Received, term.Plain), proof, countCell(n.Filtered, term.Plain), countCell(n.Lost, term.Yellow), countCell(n.Missing, term.Red), heard)
	}
	if more := len(f.nodes) - len(shown); more > 0 {
		table.Note(term.Dim, fmt.Sprintf("and %s more, all complete, which --json and --html list", number(more)))
	}
	t.WriteString(table.Render(t.Painter) + "\n")
}

func countCell(count uint64, style term.Style) term.Cell {
	if count == 0 {
		style = term.Dim
	}
	return term.Cell{Text: number(count), Style: style}
}

func (t *terminal) findings(n *reconcile.Node) {
	findings, omitted := findingsOf(n, textFindings)
	notes := notesOf(n)
	if len(findings)+len(notes) == 0 {
		return
	}
	fmt.Fprintf(t, "%s (spool %s)\n", t.Paint(term.Bold, nameOf(n)), cmp.Or(clip(n.SpoolID, maxName), "unknown"))
	for _, f := range findings {
		facts := f.When
		if f.Seq != "" {
			facts = "seq " + f.Seq + ", " + facts
		}
		if f.Count != "" {
			facts = "count " + f.Count + ", " + facts
		}
		fmt.Fprintf(t, "  %s %s: %s\n", t.Paint(kindStyles[f.Kind], kindNames[f.Kind]+":"), facts, f.Why)
	}
	if omitted != "" {
		fmt.Fprintf(t, "  %s\n", t.Paint(term.Dim, omitted))
	}
	for _, note := range notes {
		fmt.Fprintf(t, "  note: %s\n", note)
	}
	if n.Replay != "" {
		fmt.Fprintf(t, "  to resend what the node still holds, run on it:\n    %s\n", t.Paint(term.Bold, term.Clean(n.Replay)))
	}
	t.WriteString("\n")
}

// prose wraps a sentence of our own. Text from the input is never wrapped, so none can start a line.
func (t *terminal) prose(text string) {
	line := " "
	for word := range strings.FieldsSeq(text) {
		if line != " " && utf8.RuneCountInString(line+word) >= t.width {
			t.WriteString(line + "\n")
			line = " "
		}
		line += " " + word
	}
	t.WriteString(line + "\n")
}
