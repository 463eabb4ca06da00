package report

import (
	"embed"
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
)

//go:embed page.html page.css
var templates embed.FS

// Doctype is how a page starts.
const Doctype = "<!doctype html>"

const (
	// A section shows its first unfolded nodes, and the notable ones as far as they fill a group. The
	// others are folded in groups, which a browser still searches but need not lay out or print.
	unfolded  = 50
	groupSize = 250
	// pageFindings is the most findings of one kind that the page lists for a node.
	pageFindings = 100
)

type page struct {
	*summary
	Origin
	Window, Tally, Extent string
	Documents             uint64
	Problems, Notes       []string
	Ticks                 []tick
	// Later is where the timelines' scale ends.
	Later           float64
	Legend          []reconcile.SpanKind
	Nodes, Findings []group
}

type group struct {
	Rows  []*row
	Tally string
	// Folded is set for a group that a reader has to open.
	Folded bool
}

func (g group) First() *row { return g.Rows[0] }
func (g group) Last() *row  { return g.Rows[len(g.Rows)-1] }

// row is a node with its texts made safe.
type row struct {
	*reconcile.Node
	Index                                int
	Name, Spool, Span, Evidence, Command string
	Shared, Silent                       bool
	Bars                                 []bar
	Findings                             []finding
	Omitted                              string
	Remarks                              []string
}

// Detailed reports whether the row has an entry among the findings.
func (r *row) Detailed() bool { return len(r.Findings)+len(r.Remarks) > 0 }

// HTML writes a page that is whole in itself: it loads nothing, and has no script.
func HTML(w io.Writer, r *reconcile.Report, origin Origin) error {
	t, err := template.New("page.html").Funcs(template.FuncMap{
		"number": number[uint64], "moment": moment, "sentence": sentence, "clean": term.Clean, "words": strings.Fields,
		"verdict": func(v reconcile.Verdict) string { return sentence(verdictNames[v]) },
		"kind":    func(k reconcile.SpanKind) string { return sentence(kindNames[k]) },
	}).ParseFS(templates, "*")
	if err != nil {
		return err
	}
	return t.Execute(w, newPage(r, origin))
}

func newPage(r *reconcile.Report, origin Origin) *page {
	a, f := newAxis(r, origin.Made), newFleet(r, origin.Made)
	p := &page{
		summary: summarise(r, f), Origin: origin, Window: window(r), Documents: r.Documents,
		Notes: clipNotes(slices.Concat(r.Caveats, origin.Warnings, r.Notes)),
		Ticks: a.ticks(), Later: percent(timedCells), Extent: period(a.start, a.end),
		Legend: []reconcile.SpanKind{
			reconcile.SpanReceived, reconcile.SpanFiltered, reconcile.SpanLost, reconcile.SpanMissing, reconcile.SpanAltered, reconcile.SpanStopped, unheard,
		},
	}
	for _, problem := range r.Problems {
		p.Problems = append(p.Problems, describeProblem(problem))
	}
	var rows, detailed []*row
	for i, n := range f.nodes {
		line := &row{
			Node: n, Index: i + 1, Name: nameOf(n), Spool: clip(n.SpoolID, maxName), Shared: f.isShared(n), Silent: f.isSilent(n.NodeID),
			Span: spanOf(n), Evidence: evidence(n), Command: term.Clean(n.Replay), Bars: a.bars(n), Remarks: notesOf(n),
		}
		line.Findings, line.Omitted = findingsOf(n, pageFindings)
		if rows = append(rows, line); line.Detailed() {
			detailed = append(detailed, line)
		}
	}
	p.Nodes, p.Findings, p.Tally = grouped(rows, f), grouped(detailed, f), tally(rows)
	return p
}

// grouped takes rows in the fleet's order.
func grouped(rows []*row, f *fleet) (groups []group) {
	shown := min(unfolded, len(rows))
	for shown < min(groupSize, len(rows)) && rows[shown].Index <= f.notable {
		shown++
	}
	if shown > 0 {
		groups = append(groups, group{Rows: rows[:shown]})
	}
	for part := range slices.Chunk(rows[shown:], groupSize) {
		groups = append(groups, group{Rows: part, Tally: tally(part), Folded: true})
	}
	return groups
}

// tally says how many rows have each verdict, worst first.
func tally(rows []*row) string {
	var parts []string
	for len(rows) > 0 {
		first, same := rows[0], 1
		for same < len(rows) && rows[same].standing() == first.standing() {
			same++
		}
		parts, rows = append(parts, number(same)+" "+first.standing()), rows[same:]
	}
	return strings.Join(parts, ", ")
}

func (r *row) standing() string {
	if r.Silent && r.Verdict == reconcile.Complete {
		return "complete but silent"
	}
	return verdictNames[r.Verdict]
}
