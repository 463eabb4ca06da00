package term

import "strings"

// Cell is one field of a table. Its text is cleaned, so it may come from anywhere.
type Cell struct {
	Text  string
	Style Style
}

// Table lines up columns. text/tabwriter would count the bytes of colours as width.
type Table struct {
	rows  []row
	right map[int]bool
}

// row is either cells, or one note that stands outside the columns.
type row struct {
	cells []Cell
	note  bool
}

// NewTable returns a table with headings. One that starts with > aligns its column to the right.
func NewTable(headings ...string) *Table {
	t := &Table{right: map[int]bool{}}
	cells := make([]Cell, len(headings))
	for i, heading := range headings {
		heading, t.right[i] = strings.CutPrefix(heading, ">")
		cells[i] = Cell{heading, Bold}
	}
	t.Row(cells...)
	return t
}

// Row adds a row.
func (t *Table) Row(cells ...Cell) {
	for i := range cells {
		cells[i].Text = Clean(cells[i].Text)
	}
	t.rows = append(t.rows, row{cells: cells})
}

// Note adds an indented line under the last row.
func (t *Table) Note(style Style, text string) {
	t.rows = append(t.rows, row{cells: []Cell{{Clean(text), style}}, note: true})
}

// Render returns the table's lines.
func (t *Table) Render(p Painter) string {
	widths := map[int]int{}
	for _, r := range t.rows {
		for i, cell := range r.cells {
			if !r.note {
				widths[i] = max(widths[i], Columns(cell.Text))
			}
		}
	}
	var text strings.Builder
	for _, r := range t.rows {
		var line string
		for i, cell := range r.cells {
			painted, padding := p.Paint(cell.Style, cell.Text), strings.Repeat(" ", max(0, widths[i]-Columns(cell.Text)))
			switch {
			case r.note:
				line = "  " + painted
			case t.right[i]:
				line += padding + painted + "  "
			default:
				line += painted + padding + "  "
			}
		}
		text.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return text.String()
}
