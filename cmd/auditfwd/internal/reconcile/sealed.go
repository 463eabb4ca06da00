package reconcile

import (
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/internal/health"
)

const maxKeysNamed = 20

// prove returns the proofs by spool id, if there are keys.
func (r *Reconciler) prove(report *Report) map[string]*proof.Proof {
	if r.checker == nil {
		return nil
	}
	proofs, unused, err := r.checker.Judge()
	if err != nil {
		report.problem(err.Error())
	}
	if len(unused) > 0 {
		report.Caveats = append(report.Caveats, "No checkpoint in the input is signed with the key "+strings.Join(unused[:min(len(unused), maxKeysNamed)], ", ")+
			`: it is not a key that "spool key" printed, or its node made none in that time.`)
	}
	return proofs
}

// takeSources puts the signed sources in the place of the heartbeat's, which can only add a failure.
func (j *judgement) takeSources(signed []health.Source) {
	sources := append([]health.Source{}, signed...)
	for _, source := range j.Sources {
		if j.options.isFailing(source) {
			sources = slices.DeleteFunc(sources, func(s health.Source) bool { return s.Name == source.Name })
			sources = append(sources, source)
		}
	}
	j.Sources = sources
}

// takeProof lets a proof make the verdict worse. The counts can only choose how bad: they never make it
// better. It reports whether the proof has anything to say of the period.
func (n *Node) takeProof(p *proof.Proof, hasNotice bool) (inPeriod bool) {
	if p == nil { // only an account speaks of the stream
		p = proof.None()
	}
	n.Proof, n.Start, n.End = p, p.Start, p.End
	for _, a := range p.Altered {
		n.Altered = append(n.Altered, Alteration{a.FirstSeq, a.LastSeq, a.Start, a.End, a.Text})
	}
	n.Caveats = append(n.Caveats, p.Doubts()...)
	if p.End.IsZero() && p.Unsigned > 0 {
		n.Caveats = append(n.Caveats, "No checkpoint covers its entries yet. Check again after the next, which comes each minute by default.")
	}
	isExplained := hasNotice || n.inFlight || p.Has(proof.Shortened)
	switch {
	case len(p.Altered) > 0:
		n.Verdict = Altered
	case p.Has(proof.Unsealed, proof.Overdue, proof.OtherKey), p.Has(proof.NoCheckpoint) && !isExplained:
		n.Verdict = n.Verdict.atLeast(Unproved)
	case len(n.Caveats) > 0 && n.Verdict == Complete:
		n.Verdict = Uncovered
	}
	return len(p.Altered)+len(n.Caveats) > 0 || !p.End.IsZero()
}
