package reconcile

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// plainName admits only what is safe in a command that will be pasted into a shell.
var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

func (j *judgement) note(format string, args ...any) {
	j.Notes = append(j.Notes, fmt.Sprintf(format, args...))
}

// explain says what the numbers cannot: what was not known, and what is needed.
func (j *judgement) explain() {
	slices.Sort(j.destinations)
	slices.Sort(j.names)
	if len(j.Gaps) > 0 {
		name := j.options.Destination
		if len(j.destinations) == 1 {
			name = cmp.Or(name, j.destinations[0])
		}
		if !plainName.MatchString(name) {
			name = "NAME"
		}
		j.Replay = fmt.Sprintf("auditfwd spool replay --destination %s --from-seq %d", name, j.Gaps[0].FirstSeq)
		j.explainGaps()
	}
	if !j.End.IsZero() && !j.beginsWithFirst && j.judged.first == j.known.first {
		j.note("The input has nothing from before seq %d, so the part of the period before %s is not judged; to judge it, give earlier entries too.",
			j.known.first, j.Start.Format(time.RFC3339))
	}
	if j.pending > 0 && j.beatTime.Equal(j.LastHeard) {
		j.note("When it was last seen, its spool held %d more entries to send.", j.pending)
	}
	if len(j.destinations) > 1 {
		j.note("The input is from several destinations (%s), and one may hide what another lacks; reconcile each by itself.", strings.Join(j.destinations, ", "))
	}
	if len(j.names) > 1 {
		j.note("Its entries came under several node ids (%s), as when a node is renamed or cloned.", strings.Join(j.names, ", "))
	}
}

func (j *judgement) explainGaps() {
	if slices.ContainsFunc(j.Gaps, func(g Gap) bool { return !g.Unaccounted && g.Count < (interval{g.FirstSeq, g.LastSeq}).size() }) && j.Filtered > 0 {
		j.note("Where filtered entries lie in a gap, the accounting shows how many are missing, but not which.")
	}
	var spans []interval
	for _, st := range j.steps {
		spans = append(spans, st.interval)
	}
	accounted := union(spans)
	var before, between, after bool
	for _, g := range j.Gaps {
		if g.Unaccounted && len(accounted) > 0 {
			isBefore, isAfter := g.FirstSeq < accounted.hull().first, g.LastSeq > accounted.hull().last
			before, between, after = before || isBefore, between || !isBefore && !isAfter, after || isAfter
		}
	}
	if len(accounted) == 0 {
		j.note("No HEARTBEAT or SEAL accounts for the gaps, so an entry that was filtered, or not taken, cannot be told from a lost one. " +
			"If the destination leaves entries out, set own_events = true or seal = true in its [[destination]] table (not in [spool]), and include those entries in the input.")
	}
	if before {
		j.note("The accounting in the input begins at seq %d, so earlier gaps may be filtered entries. Give the input from its beginning%s.",
			accounted.hull().first, j.advise("--since", j.indexOf(accounted.hull().first), time.Nanosecond))
	}
	if between {
		j.note("Some gaps lie where no count of filtered entries holds, so they may be such entries: a HEARTBEAT or SEAL is absent, " +
			"the node lost its cursors, or entries were resent under other filters. A replay accounts for them anew.")
	}
	if after {
		j.note("No HEARTBEAT or SEAL accounts for what follows seq %d, so later gaps may be filtered entries. Read again after the node's next heartbeat%s.",
			accounted.hull().last, j.advise("--until", j.indexOf(accounted.hull().last+1)-1, 0))
	}
	if j.Gaps[0].FirstSeq == j.known.first && j.options.Since.IsZero() && len(j.records) > 0 {
		if j.origin == 0 && j.copiedAt == 0 {
			j.note("Nothing says where the stream begins, so it is taken to begin at seq 1. For a destination that was added later, or a spool that was restored, a HEARTBEAT or SEAL would.")
		}
		j.note("If the store has let its oldest entries go, name the time that it keeps with --since.")
	}
}

// advise offers a flag that bounds the period at a record, if there is that record.
func (j *judgement) advise(flag string, index int, later time.Duration) string {
	if index < 0 || index >= len(j.records) {
		return ""
	}
	return fmt.Sprintf(", or use %s %s", flag, j.records[index].time().Add(later).Format(time.RFC3339Nano))
}
