package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
)

const barWidth = 12

func newInspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "inspect",
		SuggestFor: []string{"status"},
		Short:      "Show the backlog, each destination's lag and each source's position",
		Long: `Inspect lists any problems first. It then shows how full the spool is, when it will
reach its cap, each destination's backlog and traffic, and each source's position.
On a terminal, a destination's bar is the share of the spool that it has received.

With --json, these fields describe each destination's traffic:
  bytes_today, bytes_total   bytes in both directions since 00:00 UTC, and in all
  bytes_per_event            bytes_today for each entry delivered today
  daily_budget, budget_left  0 and null without a budget
  drained_at                 when the backlog will be delivered, at its present rate
                             or within the budget; null if unknown
  blocked_by, blocked_bytes  the id and size of an entry that holds up the rest`,
		Example: `  auditfwd spool inspect
  auditfwd spool inspect --spool ./spool --json | jq '.destinations[] | {name, pending}'`,
	}
	asJSON := addJSONFlag(cmd)
	return onSpool(cmd, func(cmd *cobra.Command, t *target, _ []string) error {
		status, err := t.status()
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		if *asJSON {
			return writeJSON(out, status)
		}
		view := inspection{Status: &status, now: time.Now(), painter: term.NewPainter(out), bars: term.IsTerminal(out)}
		_, err = io.WriteString(out, view.String())
		return err
	})
}

// inspection is a status as a person reads it.
type inspection struct {
	*auditfwd.Status
	now     time.Time
	painter term.Painter
	bars    bool
}

func (v *inspection) String() string {
	sections := []string{v.summary().Render(v.painter)}
	if len(v.Destinations) > 0 {
		sections = append(sections, v.destinations().Render(v.painter), v.traffic().Render(v.painter))
	}
	if len(v.Sources) > 0 {
		sections = append(sections, v.sources().Render(v.painter))
	}
	return strings.Join(sections, "\n")
}

func (v *inspection) summary() *term.Table {
	table := new(term.Table)
	row := func(label string, style term.Style, format string, args ...any) {
		table.Row(term.Cell{Text: label, Style: term.Bold}, term.Cell{Text: fmt.Sprintf(format, args...), Style: style})
	}
	problems := v.problems()
	for _, p := range problems {
		row("Problem", p.Style, "%s", p.Text)
	}
	row("Spool", term.Plain, "%s (id %s, node %s)", v.Dir, v.SpoolID, cmp.Or(v.NodeID, "unknown"))
	switch {
	case v.Fault != "":
		row("State", term.Red, "running, but cannot write")
	case v.Running && v.Full:
		row("State", term.Yellow, "running; sources are waiting for room")
	case v.Running:
		row("State", term.Green, "running")
	default:
		row("State", term.Yellow, "not running")
	}
	if v.Entries == 0 {
		row("Entries", term.Plain, "none held; %s collected so far", count(v.LastSeq))
	} else {
		row("Entries", term.Plain, "%s (seq %d-%d), the oldest collected %s", count(v.Entries), v.FirstSeq, v.LastSeq, v.ago(v.Oldest))
	}
	use := humanize.IBytes(uint64(v.BytesOnDisk))
	if v.MaxSize > 0 {
		use += " of " + humanize.IBytes(uint64(v.MaxSize))
	}
	if v.MaxEntries > 0 {
		use += fmt.Sprintf(", %s of %s entries", count(v.Entries), count(v.MaxEntries))
	}
	row("Used", term.Plain, "%s%.0f%%: %s", v.bar(v.Fullness()), 100*v.Fullness(), use)
	style, outlook := v.outlook(len(problems) == 0)
	row("Outlook", style, "%s", outlook)
	return table
}

// problems lists whatever needs the operator's attention, in the order in which events flow.
func (v *inspection) problems() (problems []term.Cell) {
	add := func(style term.Style, format string, args ...any) {
		problems = append(problems, term.Cell{Text: fmt.Sprintf(format, args...), Style: style})
	}
	for _, s := range v.Sources {
		if s.Problem != "" {
			add(term.Red, "source %s is failing: %s", s.Name, s.Problem)
		}
		if s.Unparsed > 0 {
			add(term.Yellow, "source %s has input that it cannot parse", s.Name)
		}
	}
	if v.Fault != "" {
		add(term.Red, "the spool cannot be written: %s", v.Fault)
	}
	for _, d := range v.Destinations {
		switch {
		case d.State == auditfwd.StateOrphaned:
			continue
		case d.State == auditfwd.StateOverBudget:
			add(term.Yellow, "destination %s has spent its daily_budget, and waits until 00:00 UTC", d.Name)
		case d.State == auditfwd.StateDown:
			add(term.Red, "destination %s is down: %s", d.Name, cmp.Or(d.LastError, "it has not responded"))
		case d.LastError != "":
			add(term.Yellow, "destination %s is failing: %s", d.Name, d.LastError)
		}
		if d.Rejected > 0 {
			add(term.Red, `destination %s has rejected entries; list them with "auditfwd spool dump --rejected"`, d.Name)
		}
	}
	return problems
}

// outlook says when the cap will begin to cost something.
func (v *inspection) outlook(healthy bool) (term.Style, string) {
	consequence, stuck, configured := "eviction begins", false, false
	if v.WhenFull == config.Wait {
		consequence = "collection stops"
	}
	for _, d := range v.Destinations {
		if d.State == auditfwd.StateOrphaned {
			continue
		}
		if d.Cursor+1 < v.FirstSeq {
			return term.Red, "at the cap: the oldest entries are being evicted; " + d.Name + " will be told which; to keep more, set a larger max_size in [spool]"
		}
		configured, stuck = true, stuck || (d.LastError != "" || d.State == auditfwd.StateOverBudget) && d.Pending > 0
	}
	switch {
	case v.Full && v.WhenFull == config.Wait:
		return term.Red, "at the cap: collection has stopped until entries are delivered, or max_size in [spool] is raised"
	case v.FullAt != nil:
		return term.Yellow, fmt.Sprintf("at this rate %s in about %s", consequence, span(v.FullAt.Sub(v.now)))
	case !configured:
		return term.Yellow, "no destination is configured, so entries stay until the cap"
	case stuck:
		return term.Yellow, "a backlog is building; it is too early to tell when " + consequence
	case !v.Running:
		return term.Yellow, "nothing is collected or delivered until the forwarder runs"
	case !healthy:
		return term.Yellow, `"auditfwd doctor" suggests remedies for the problems above`
	}
	return term.Green, "nothing is stuck"
}

func (v *inspection) destinations() *term.Table {
	table := term.NewTable("DESTINATION", "STATE", ">PENDING", "OLDEST", ">LOST", ">REJECTED", "LAST SUCCESS", "")
	styles := map[auditfwd.State]term.Style{
		auditfwd.StateUp: term.Green, auditfwd.StateRetrying: term.Yellow, auditfwd.StateDown: term.Red, auditfwd.StateOrphaned: term.Dim,
		auditfwd.StateOverBudget: term.Yellow,
	}
	alarming := func(n uint64) term.Cell {
		if n > 0 {
			return term.Cell{Text: count(n), Style: term.Red}
		}
		return term.Cell{Text: "0"}
	}
	for _, d := range v.Destinations {
		oldest := "-"
		if d.OldestPending != nil {
			oldest = span(v.now.Sub(*d.OldestPending))
		}
		table.Row(term.Cell{Text: d.Name}, term.Cell{Text: string(d.State), Style: styles[d.State]}, term.Cell{Text: count(d.Pending)},
			term.Cell{Text: oldest}, alarming(d.Lost), alarming(d.Rejected), term.Cell{Text: v.ago(d.LastSuccess)},
			term.Cell{Text: v.bar(1 - float64(d.Pending)/float64(max(v.Entries, 1))), Style: styles[d.State]})
		switch {
		case d.State == auditfwd.StateOrphaned:
			table.Note(term.Dim, "no longer configured; drop it with: auditfwd spool forget --destination "+d.Name)
		case d.FailingSince != nil:
			table.Note(styles[d.State], fmt.Sprintf("failing since %s (%s): %s", d.FailingSince.UTC().Format(time.RFC3339), v.ago(d.FailingSince), d.LastError))
		}
		if d.BlockedBy != "" {
			table.Note(term.Red, describeObstacle(d))
		}
	}
	return table
}

func describeObstacle(d auditfwd.DestinationStatus) string {
	why := "it fails even when it is sent alone"
	if d.State == auditfwd.StateOverBudget {
		why = "it does not fit into what is left of daily_budget"
	}
	return fmt.Sprintf("entry %s (%s) is blocking delivery: %s", d.BlockedBy, humanize.Bytes(uint64(d.BlockedBytes)), why)
}

// traffic is in powers of 1000, as links are sold.
func (v *inspection) traffic() *term.Table {
	table := term.NewTable("TRAFFIC", ">TODAY (UTC)", ">PER EVENT", ">BUDGET LEFT", "BACKLOG DRAINED")
	for _, d := range v.Destinations {
		perEvent, left, drained := "-", "no budget", "-"
		if d.BytesPerEvent != nil {
			perEvent = humanize.Bytes(uint64(*d.BytesPerEvent))
		}
		if d.BudgetLeft != nil {
			left = humanize.Bytes(uint64(*d.BudgetLeft)) + " of " + humanize.Bytes(uint64(d.DailyBudget))
		}
		if d.DrainedAt != nil {
			drained = "in about " + span(d.DrainedAt.Sub(v.now))
		} else if d.Pending > 0 {
			drained = "not known"
		}
		table.Row(term.Cell{Text: d.Name}, term.Cell{Text: humanize.Bytes(uint64(d.BytesToday))}, term.Cell{Text: perEvent}, term.Cell{Text: left}, term.Cell{Text: drained})
	}
	return table
}

func (v *inspection) sources() *term.Table {
	table := term.NewTable("SOURCE", "STATE", ">EVENTS", "LAST EVENT", "POSITION")
	for _, s := range v.Sources {
		state, events, last := term.Cell{Text: "stopped"}, "-", "-"
		if s.Problem != "" {
			state = term.Cell{Text: "failing", Style: term.Red}
		} else if s.Running {
			state = term.Cell{Text: "running", Style: term.Green}
		}
		if s.Type != "" { // only a running forwarder knows these
			events, last = count(s.Events), v.ago(s.LastEvent)
		}
		table.Row(term.Cell{Text: s.Name}, state, term.Cell{Text: events}, term.Cell{Text: last}, term.Cell{Text: describePosition(s)})
		if s.Problem != "" {
			table.Note(term.Red, s.Problem)
		}
		if s.Unparsed > 0 {
			table.Note(term.Yellow, count(s.Unparsed)+" unparsed; the latest looks like "+s.UnparsedForm)
		}
		if s.Skipped > 0 {
			table.Note(term.Dim, "lines skipped as not audit events: "+count(s.Skipped))
		}
	}
	return table
}

func describePosition(s auditfwd.SourceStatus) string {
	var position struct {
		Path   string `json:"path"`
		Offset uint64 `json:"offset"`
		Logs   []struct {
			Offset uint64 `json:"offset"`
		} `json:"logs"`
	}
	switch {
	case json.Unmarshal(s.Position, &position) != nil || position.Path == "":
		return "-"
	case position.Logs != nil:
		for _, log := range position.Logs {
			position.Offset += log.Offset
		}
		return "logs: " + count(uint64(len(position.Logs))) + ", at " + count(position.Offset) + " bytes in all"
	case position.Path == "-":
		return "byte " + count(position.Offset) + " of standard input"
	case strings.HasSuffix(s.Name, ":"+position.Path):
		return "byte " + count(position.Offset)
	}
	return "byte " + count(position.Offset) + " of " + position.Path
}

func (v *inspection) bar(share float64) string {
	if !v.bars {
		return ""
	}
	return term.Bar(share, barWidth) + " "
}

func (v *inspection) ago(t *time.Time) string {
	if t == nil {
		return "never"
	}
	return span(v.now.Sub(*t)) + " ago"
}

func count(n uint64) string { return humanize.Comma(int64(n)) }

// span writes a duration in the one unit that suits it.
func span(d time.Duration) string {
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%ds", max(d, 0)/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%dm", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%dh", d/time.Hour)
	}
	return fmt.Sprintf("%dd", d/(24*time.Hour))
}
