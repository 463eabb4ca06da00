package reconcile

import (
	"crypto/ed25519"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
)

const maxKeysNamed = 20

// Seals is the Prover that checks the checkpoints of sealed spools.
type Seals struct {
	checker      *proof.Checker
	since, until time.Time
}

// NewSeals returns a Prover that trusts the given first keys, for the period of the Options.
func NewSeals(keys []ed25519.PublicKey, since, until time.Time) *Seals {
	return &Seals{proof.NewChecker(keys), since, until}
}

// Observe leaves out what was made for one destination alone, which is not sealed.
func (s *Seals) Observe(d *documents.Document) {
	if d.Seq != 0 {
		s.checker.AddDocument(proof.Document{JSON: d.JSON(), ECS: d.ECS, Shortened: d.Shortened || d.Partial || d.Flat, SpoolID: string(d.SpoolID), Seq: d.Seq})
	}
}

// Judge adds the node's proof.
func (s *Seals) Judge(n *Node) {
	p := s.checker.Proof(n.SpoolID, proof.Range{FirstSeq: n.FirstSeq, LastSeq: n.LastSeq, Start: s.since, End: s.until})
	n.Proof, n.Notes = p, append(n.Notes, p.Notes()...)
	for _, a := range p.Altered {
		n.Altered = append(n.Altered, Alteration{FirstSeq: a.FirstSeq, LastSeq: a.LastSeq, Start: a.Start, End: a.End, Text: a.Text})
	}
	switch {
	case len(p.Altered) > 0:
		n.Verdict = Altered
	case n.Verdict.Passes() && p.Suspect(n.Verdict == DeclaredLoss):
		n.Verdict = Unproved
	}
}

// Conclude adds to a finished report the keys that signed nothing, as after a spool was wiped.
func (s *Seals) Conclude(report *Report) {
	if err := s.checker.Close(); err != nil {
		report.Problems = append(report.Problems, Problem{Count: 1, Text: err.Error()})
		if report.Verdict.Passes() {
			report.Verdict = Unknown
		}
	}
	unused := s.checker.UnusedKeys()
	if len(unused) == 0 {
		return
	}
	report.Problems = append(report.Problems, Problem{Count: uint64(len(unused)), Text: "no checkpoint is signed with the key " +
		strings.Join(unused[:min(len(unused), maxKeysNamed)], ", ") + ": its node is silent or was wiped, or it is not the key that \"spool key\" printed"})
	if report.Verdict.Passes() {
		report.Verdict = Unproved
	}
}
