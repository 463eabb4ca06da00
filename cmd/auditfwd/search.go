package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/search"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/tag"
)

// logSpoolID begins the ids of entries that are read straight from a log, and so were never spooled.
const logSpoolID = "0000000000000000"

type searchCommand struct {
	investigation
	asJSON  bool
	countBy string

	out *bufio.Writer
	// interactive says that lines go to a terminal, where progress may be shown too.
	interactive bool
	lines       search.Lines
	printed     uint64
	document    []byte
}

func newSearchCommand() *cobra.Command {
	var tags strings.Builder
	for _, t := range tag.All {
		fmt.Fprintf(&tags, "\n  %-20s %s", t.Name, t.Description)
	}
	var s searchCommand
	cmd := &cobra.Command{
		Use:   "search [PATH...]",
		Short: "Say who did what, from a spool, an archive or a log",
		Long: `Search prints a line for each Kubernetes request or kernel event that matches:
when, where, who, what, and how it ended. It exits with 0 even if nothing matches.

` + searchInputHelp + "\n\nTags:" + tags.String(),
		Example: `  auditfwd search --k8s-log audit.log --action delete --object '*/secrets/*'
  auditfwd search --tag login-failed --since yesterday --count-by ip
  auditfwd search --user ana --since 14:00 --until 15:00 archive/
  auditfwd search --from siem --tag pod-exec --json`,
	}
	cmd.Flags().BoolVar(&s.asJSON, "json", false, "print each match as JSON; for a request, its last stage")
	cmd.Flags().StringVar(&s.countBy, "count-by", "", "print a table of counts by this `field`: "+strings.Join(search.Fields(), ", "))
	return s.bind(cmd, s.run)
}

func (s *searchCommand) run(filter *search.Filter, t *target, paths []string) (err error) {
	stdout := s.cmd.OutOrStdout()
	s.out, s.interactive = bufio.NewWriterSize(stdout, 64<<10), term.IsTerminal(stdout)
	s.lines = search.Lines{Painter: term.NewPainter(stdout), Width: s.width()}
	report := s.print
	var counter *search.Counter
	if s.cmd.Flags().Changed("count-by") {
		if counter, err = search.NewCounter(s.countBy); err != nil {
			return usageError(err)
		}
		report = func(ev *search.Event) error {
			counter.Add(ev)
			return nil
		}
	}
	found := search.New(filter, report)
	if err = s.read(t, paths, found.Add); err == nil {
		err = found.Close()
	}
	if err == nil && counter != nil {
		err = s.printCounts(counter)
	}
	if err = errors.Join(err, s.out.Flush()); err != nil {
		return err
	}
	return s.conclude(found.Matches, "match", "matches")
}

func (s *searchCommand) print(ev *search.Event) error {
	s.printed++
	if s.asJSON {
		_, _ = s.out.Write(s.fullDocument(ev))
	} else {
		_, _ = s.out.WriteString(s.lines.Format(ev))
	}
	if err := s.out.WriteByte('\n'); err != nil || !s.interactive { // a bufio.Writer keeps its first error
		return err
	}
	s.progress.Done()
	return s.out.Flush()
}

func (s *searchCommand) fullDocument(ev *search.Event) []byte {
	e := *ev.Entry
	spoolID, _, _ := strings.Cut(ev.ID, ":")
	if ev.ID == "" {
		spoolID, e.Seq = logSpoolID, s.printed
	}
	s.document = deliver.AppendFull(s.document[:0], &e, spoolID, ev.Node(), "")
	var compact bytes.Buffer
	if bytes.IndexByte(s.document, '\n') >= 0 && json.Compact(&compact, s.document) == nil { // from a store that indents
		return term.AppendJSON(nil, compact.Bytes())
	}
	return term.AppendJSON(nil, s.document)
}

// countReport is the output of "search --count-by --json".
type countReport struct {
	Field  string         `json:"field"`
	Counts []search.Count `json:"counts"`
	Other  uint64         `json:"other,omitempty"`
}

func (s *searchCommand) printCounts(counter *search.Counter) error {
	if s.asJSON {
		return writeJSON(s.out, countReport{s.countBy, counter.Counts(), counter.Other})
	}
	const countColumn = 16
	table := term.NewTable(">COUNT", strings.ToUpper(s.countBy))
	for _, row := range counter.Counts() {
		value := term.Clean(cmp.Or(row.Value, "(none)"))
		if !s.wide {
			value = term.Shorten(value, s.width()-countColumn)
		}
		table.Row(term.Cell{Text: count(row.Count)}, term.Cell{Text: value})
	}
	if counter.Other > 0 {
		table.Row(term.Cell{Text: count(counter.Other)}, term.Cell{Text: "(too many other values to list)", Style: term.Dim})
	}
	_, err := io.WriteString(s.out, table.Render(s.lines.Painter))
	return err
}
