package report

import (
	"fmt"
	"slices"
	"strings"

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
	// unproved means that keys were given, and do not prove everything.
	unproved    bool
	onlyCounted uint64
	// unaccounted is the part of Missing that a filter could explain.
	unaccounted uint64
	// unspooled counts the notices of losses that are not part of Lost.
	unspooled int
}

func summarise(r *reconcile.Report, f *fleet) *summary {
	s := &summary{Verdict: r.Verdict, fleet: f, having: map[reconcile.Verdict]map[string]bool{}}
	for _, n := range f.nodes {
		s.add(n)
	}
	s.Headline = s.headline()
	s.explain(r)
	return s
}

func (s *summary) add(n *reconcile.Node) {
	s.Received, s.Filtered, s.Lost, s.Missing = s.Received+n.Received, s.Filtered+n.Filtered, s.Lost+n.Lost, s.Missing+n.Missing
	if s.Proved, s.onlyCounted = s.Proved+proved(n), s.onlyCounted+onlyCounted(n); n.Proof != nil {
		s.Keyed, s.unproved = true, s.unproved || n.Proof.Status != proof.Proved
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

func (s *summary) headline() string {
	switch {
	case s.Verdict == reconcile.Altered:
		return fmt.Sprintf("The record of %s has been altered.", s.those(reconcile.Altered))
	case s.Verdict == reconcile.Missing:
		return s.missing()
	case s.Verdict == reconcile.Unproved && len(s.having[reconcile.Unproved]) > 0:
		return fmt.Sprintf("The record of %s lacks proof that it should have.", s.those(reconcile.Unproved))
	case s.Verdict == reconcile.Unproved:
		return "The record lacks proof that it should have."
	case s.Verdict == reconcile.Complete && s.unproved:
		return fmt.Sprintf("Every entry of %s is accounted for, but not all are proved unchanged.", s.those(reconcile.Complete))
	case s.Verdict == reconcile.DeclaredLoss && s.unproved:
		return fmt.Sprintf("Nothing is missing, apart from the losses that %s declared, but not all is proved unchanged.", s.those(reconcile.DeclaredLoss))
	case s.Verdict == reconcile.DeclaredLoss:
		return fmt.Sprintf("Nothing is missing, apart from the losses that %s declared.", s.those(reconcile.DeclaredLoss))
	case s.Verdict == reconcile.Complete && s.Filtered > 0:
		return fmt.Sprintf("Every entry of %s arrived, or was filtered on purpose.", s.those(reconcile.Complete))
	case s.Verdict == reconcile.Complete:
		return fmt.Sprintf("Every entry of %s arrived.", s.those(reconcile.Complete))
	case len(s.names) == 0:
		return "There is no entry to judge."
	}
	return "It cannot be said whether every entry arrived."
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
	if len(r.Problems) > 0 && len(s.names) > 0 {
		s.say("Some of the input could not be judged.")
	}
	if len(s.names) == 0 {
		return
	}
	switch {
	case !s.Keyed:
		s.say("Entries were counted, not proved: no key was given to check them against checkpoints.")
	case !slices.ContainsFunc(s.nodes, vouchedFor):
		s.say("Entries were counted, not proved: no checkpoint vouches for any event.")
	case !s.unproved:
		s.say("Signed checkpoints prove that every entry received is as it was collected.")
	case s.onlyCounted == 0:
		s.say("Signed checkpoints prove the entries received, but some epochs are absent or not proved.")
	default:
		s.say("Signed checkpoints prove %s of the %s entries received; %s only counted.", number(s.Proved), number(s.Received), counted(s.onlyCounted, "was", "were"))
	}
	if len(s.names) == 1 {
		s.say("Nothing is known of the time after the node was last heard from, at %s UTC.", moment(s.names[s.nodes[0].NodeID].lastHeard))
		return
	}
	s.say("Nothing is known of the time after each node was last heard from.")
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
