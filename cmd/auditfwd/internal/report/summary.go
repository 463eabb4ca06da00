package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
)

// summary is what comes first: the verdict in plain words, and the sums behind it.
type summary struct {
	Verdict  reconcile.Verdict
	Headline string
	// Details are sentences that qualify the headline.
	Details                                   []string
	Received, Filtered, Lost, Missing, Proved uint64
	// Keyed means that checkpoints were checked.
	Keyed bool

	*fleet
	// having has the nodes with each kind of finding, whatever worse they have too.
	having map[reconcile.Verdict]map[string]bool
	// spanned has, by name, the nodes that have a span. sources has the names of theirs.
	spanned map[string]span
	sources map[string]bool
	// unsigned counts the entries after the nodes' last checkpoints. limits are what their proofs cannot show.
	unsigned uint64
	limits   []string
	// unaccounted is the part of Missing that a filter could explain.
	unaccounted uint64
	// unspooled counts the notices of losses that are not part of Lost.
	unspooled int
}

type span struct{ start, end time.Time }

func summarise(r *reconcile.Report, f *fleet) *summary {
	s := &summary{
		Verdict: r.Verdict, Keyed: r.Keyed, fleet: f,
		having: map[reconcile.Verdict]map[string]bool{}, spanned: map[string]span{}, sources: map[string]bool{},
	}
	for _, n := range f.nodes {
		s.add(n)
	}
	s.Headline = s.headline(r)
	s.explain(r)
	return s
}

func (s *summary) add(n *reconcile.Node) {
	s.Received, s.Filtered, s.Lost, s.Missing = s.Received+n.Received, s.Filtered+n.Filtered, s.Lost+n.Lost, s.Missing+n.Missing
	if n.Proof != nil {
		s.Proved += n.Proof.Proved
		s.unsigned += n.Proof.Unsigned
		for _, limit := range n.Proof.Limits {
			if !slices.Contains(s.limits, limit) {
				s.limits = append(s.limits, limit)
			}
		}
	}
	if !n.End.IsZero() {
		known, isKnown := s.spanned[nameOf(n)]
		if !isKnown || n.Start.Before(known.start) {
			known.start = n.Start
		}
		if n.End.After(known.end) {
			known.end = n.End
		}
		s.spanned[nameOf(n)] = known
		for _, source := range n.Sources {
			s.sources[source.Name] = true
		}
	}
	s.note(n, n.Verdict)
	for _, gap := range n.Gaps {
		if s.note(n, reconcile.Missing); gap.Unaccounted {
			s.unaccounted += gap.Count
		}
	}
	for _, loss := range n.Losses {
		if s.note(n, reconcile.DeclaredLoss); loss.FirstSeq == 0 {
			s.unspooled++
		}
	}
}

func (s *summary) note(n *reconcile.Node, finding reconcile.Verdict) {
	if s.having[finding] == nil {
		s.having[finding] = map[string]bool{}
	}
	s.having[finding][n.NodeID] = true
}

// those names the nodes that have a finding, by their number.
func (s *summary) those(finding reconcile.Verdict) string {
	switch some, all := len(s.having[finding]), len(s.names); {
	case all == 1:
		return "the node"
	case some == all:
		return "all " + number(all) + " nodes"
	default:
		return number(some) + " of " + number(all) + " nodes"
	}
}

// headline is the finding, and then what it is about. Nothing below it changes that answer.
func (s *summary) headline(r *reconcile.Report) string {
	sentences := []string{s.finding(r)}
	if len(s.spanned) > 0 {
		sentences = append(sentences, s.scope())
	}
	switch {
	case len(s.names) == 0:
	case !s.Keyed:
		sentences = append(sentences, "Entries were counted, not proved: no key was given.")
	case s.unsigned > 0:
		sentences = append(sentences, counted(s.unsigned, "later entry is", "later entries are")+" not yet signed.")
	}
	if s.Verdict == reconcile.Complete && slices.ContainsFunc(s.nodes, func(n *reconcile.Node) bool { return n.Proof != nil && n.Proof.Unanchored }) {
		sentences = append(sentences, "Earlier checkpoints are absent, so this holds only if the node's key has not been taken since.")
	}
	return strings.Join(sentences, " ")
}

func (s *summary) finding(r *reconcile.Report) string {
	who := s.those(s.Verdict)
	switch {
	case s.Verdict == reconcile.Altered:
		return fmt.Sprintf("The record of %s has been altered.", who)
	case s.Verdict == reconcile.Missing:
		return s.missing()
	case s.Verdict == reconcile.Unproved && slices.ContainsFunc(s.nodes, hasOtherKey):
		return fmt.Sprintf("The record of %s is not proved: the key is another's. %s", who, s.firstCaveat(r))
	case s.Verdict == reconcile.Unproved:
		return fmt.Sprintf("The record of %s lacks proof that it should have. %s", who, s.firstCaveat(r))
	case s.Verdict == reconcile.Uncovered && len(s.having[reconcile.Uncovered]) == 0:
		return "The record does not cover what was asked. " + s.firstCaveat(r)
	case s.Verdict == reconcile.Uncovered:
		return fmt.Sprintf("The record of %s does not cover what was asked. %s", who, s.firstCaveat(r))
	case s.Verdict == reconcile.DeclaredLoss && s.Keyed:
		return fmt.Sprintf("The record is not proved whole: %s declared losses.", who)
	case s.Verdict == reconcile.DeclaredLoss:
		return fmt.Sprintf("Nothing is missing, apart from the losses that %s declared.", who)
	case s.Verdict == reconcile.Complete && s.Keyed:
		return "Every entry arrived, and is proved to be as it was collected."
	case s.Verdict == reconcile.Complete && s.Filtered > 0:
		return fmt.Sprintf("Every entry of %s arrived, or was filtered on purpose.", who)
	case s.Verdict == reconcile.Complete:
		return fmt.Sprintf("Every entry of %s arrived.", who)
	case s.isPeriodEmpty(r):
		return "Nothing in the input was collected in the period, which goes by the time of collection and not by the events' own times."
	case len(s.names) == 0:
		return "There is no entry to judge."
	}
	return "It cannot be said whether every entry arrived."
}

// isPeriodEmpty reports whether the input was read and has entries, but none in the period that was asked for.
func (s *summary) isPeriodEmpty(r *reconcile.Report) bool {
	hasPlace := func(p reconcile.Problem) bool { return p.Place != "" }
	return window(r) != "" && r.Documents > 0 && s.Received == 0 && !slices.ContainsFunc(r.Problems, hasPlace)
}

func hasOtherKey(n *reconcile.Node) bool { return n.Proof != nil && n.Proof.Has(proof.OtherKey) }

// firstCaveat is that of the worst node that has one.
func (s *summary) firstCaveat(r *reconcile.Report) string {
	for _, n := range s.nodes {
		if len(n.Caveats) > 0 {
			return clip(nameOf(n), columnName) + ": " + clip(n.Caveats[0], maxNote)
		}
	}
	return strings.Join(clipNotes(r.Caveats), " ")
}

// scope names the nodes that have a span, their sources, and the span that they all share.
func (s *summary) scope() string {
	var nodes, sources []string
	var start, end time.Time
	for name, span := range s.spanned {
		nodes = append(nodes, clip(name, columnName))
		if start.IsZero() || span.start.After(start) {
			start = span.start
		}
		if end.IsZero() || span.end.Before(end) {
			end = span.end
		}
	}
	for name := range s.sources {
		sources = append(sources, clip(name, columnName))
	}
	when := period(start, end) + " UTC"
	if end.Before(start) {
		when = "none that all nodes share, as the table shows"
	} else if len(nodes) > 1 {
		when += " for all, and more for some"
	}
	return fmt.Sprintf("Nodes: %s. Sources: %s. Span: %s.", list(nodes), cmp.Or(list(sources), "not reported"), when)
}

func list(names []string) string {
	const most = 4
	slices.Sort(names)
	if len(names) > most {
		return strings.Join(names[:most-1], ", ") + " and " + number(len(names)-most+1) + " more"
	}
	return strings.Join(names, ", ")
}

func (s *summary) missing() string {
	if s.Missing == 0 {
		return fmt.Sprintf("Part of the record of %s is missing.", s.those(reconcile.Missing))
	}
	return fmt.Sprintf("%s missing from %s.", counted(s.Missing, "entry is", "entries are"), s.those(reconcile.Missing))
}

func (s *summary) say(format string, args ...any) {
	s.Details = append(s.Details, fmt.Sprintf(format, args...))
}

func (s *summary) explain(r *reconcile.Report) {
	if s.Verdict != reconcile.Missing && len(s.having[reconcile.Missing]) > 0 {
		s.say("%s", s.missing())
	}
	if s.unaccounted > 0 {
		s.say("For %s of them there is no accounting, so a filter may have left them out.", number(s.unaccounted))
	}
	if len(s.having[reconcile.DeclaredLoss]) > 0 {
		var losses []string
		if s.Lost > 0 {
			losses = append(losses, counted(s.Lost, "entry", "entries")+" lost")
		}
		if s.unspooled > 0 {
			losses = append(losses, counted(s.unspooled, "loss", "losses")+" of events that never became entries")
		}
		if who := s.those(reconcile.DeclaredLoss); losses != nil {
			s.say("%s declared %s.", sentence(who), strings.Join(losses, ", and "))
		}
	}
	if len(r.Problems) > 0 && len(s.names) > 0 && !s.isPeriodEmpty(r) {
		s.say("Some of the input could not be judged.")
	}
	if judged := window(r); judged != "" {
		s.say("The period that was asked for is %s.", judged)
	}
	if s.Keyed && s.Verdict != reconcile.Complete && len(s.names) > 0 {
		s.say("Checkpoints prove %s of the %s entries received.", number(s.Proved), number(s.Received))
	}
	s.Details = append(s.Details, s.limits...)
	silent := 0
	for name := range s.names {
		if s.isSilent(name) {
			silent++
		}
	}
	if silent > 0 {
		s.say("%s silent more than an hour before the end of the record.", counted(silent, "node fell", "nodes fell"))
	}
}

// sentence gives one of our own phrases a capital.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	return strings.ToUpper(text[:1]) + text[1:]
}

// window is the time that was judged, if it was narrowed.
func window(r *reconcile.Report) string {
	if r.Since.IsZero() && r.Until.IsZero() {
		return ""
	}
	return period(r.Since, r.Until) + " UTC"
}

func describeProblem(p reconcile.Problem) string {
	text := clip(p.Text, maxNote)
	if p.Place != "" {
		text = clip(p.Place, maxNote) + ": " + text
	}
	if p.Count > 1 {
		text += fmt.Sprintf(" (%s times)", number(p.Count))
	}
	return text
}
