// Package report puts a reconciliation into words: for a terminal, and as a page for an auditor.
// Both are made from the same sentences, so they cannot disagree.
//
// Names and notes are written by whoever is being audited. Each passes through term.Clean, and on the
// page through html/template as well.
package report

import (
	"fmt"
	"math/big"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
)

// Origin says where a report comes from.
type Origin struct {
	// Input names what was read.
	Input   string
	Made    time.Time
	Version string
	// Warnings were given while the input was read. The terminal has shown them already.
	Warnings []string
}

var verdictNames = map[reconcile.Verdict]string{
	reconcile.Complete:     "complete",
	reconcile.DeclaredLoss: "declared loss",
	reconcile.Uncovered:    "uncovered",
	reconcile.Unknown:      "unknown",
	reconcile.Unproved:     "unproved",
	reconcile.Missing:      "missing",
	reconcile.Altered:      "altered",
}

// The most characters of a name and of a note that are shown.
const maxName, maxNote = 253, 1000

// clip cleans text, and cuts it to so many characters.
func clip(text string, most int) string {
	clean := []rune(term.Clean(text))
	if len(clean) > most {
		return string(clean[:most-1]) + "…"
	}
	return string(clean)
}

func clipNotes(notes []string) (clipped []string) {
	for _, note := range notes {
		clipped = append(clipped, clip(note, maxNote))
	}
	return clipped
}

func nameOf(n *reconcile.Node) string {
	if strings.TrimSpace(n.NodeID) == "" {
		return "(no name)"
	}
	return clip(n.NodeID, maxName)
}

func number[N int | uint64](n N) string { return humanize.BigComma(new(big.Int).SetUint64(uint64(n))) }

// counted writes a number with the words for one, or for any other.
func counted[N int | uint64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return number(n) + " " + many
}

func moment(t time.Time) string {
	if t.IsZero() {
		return "an unknown time"
	}
	return t.UTC().Format(time.DateTime)
}

// period leaves out of its end what the start has said.
func period(start, end time.Time) string {
	from, to := moment(start), moment(end)
	day, _, _ := strings.Cut(from, " ")
	switch {
	case start.IsZero() && end.IsZero():
		return "unknown"
	case start.IsZero():
		return "before " + to
	case end.IsZero():
		return "from " + from
	case from == to:
		return from
	}
	return from + " to " + strings.TrimPrefix(to, day+" ")
}

// seqRange has no commas, so that its numbers can be copied into a command.
func seqRange(first, last uint64) string {
	switch {
	case first == 0 && last == 0:
		return ""
	case first == last:
		return fmt.Sprint(first)
	}
	return fmt.Sprintf("%d-%d", first, last)
}
