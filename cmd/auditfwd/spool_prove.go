package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/spool"
)

// spoolProof is what the checkpoints show of one spool id. A spool that was copied has several.
type spoolProof struct {
	SpoolID string `json:"spool_id"`
	*proof.Proof
	Altered []proof.Finding `json:"altered"`
	// first is the oldest entry on disk.
	first uint64
}

// proveSpool also reads what was delivered but is still on disk, since an epoch can only be proved whole.
func proveSpool(ctx context.Context, sp *spool.Spool, keys []proof.Key) ([]spoolProof, error) {
	checker, r, end := proof.NewChecker(keys, time.Time{}, time.Time{}), sp.NewReader(1), sp.Info().Next
	defer r.Close()
	r.ReadFreed()
	proofs := []spoolProof{}
	var stream spool.Stream
	for r.Position() < end && ctx.Err() == nil {
		e, err := r.Next()
		if _, isGap := errors.AsType[*spool.Gap](err); isGap {
			continue
		} else if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if e.Seq >= stream.End {
			stream = sp.StreamOf(e.Seq)
			proofs = append(proofs, spoolProof{SpoolID: stream.ID, first: e.Seq})
		}
		checker.Add(stream.ID, e)
	}
	byID, _, err := checker.Judge()
	for i := range proofs {
		p := &proofs[i]
		p.Proof = byID[p.SpoolID]
		p.Altered = append([]proof.Finding{}, p.Proof.Altered...)
	}
	return proofs, errors.Join(err, ctx.Err())
}

// lacksProof allows for what any spool lacks: the entries that it has freed, and its next checkpoint.
func (p *spoolProof) lacksProof() bool {
	return slices.ContainsFunc(p.Unproved, func(f proof.Finding) bool {
		isExpected := f.Reason == proof.Open || f.Reason == proof.BeforeSealing || f.Reason == proof.BeginsLate
		return !isExpected && (f.Reason != proof.Incomplete || f.FirstSeq >= p.first)
	})
}

func (p *spoolProof) describe(text *strings.Builder) {
	for _, a := range p.Altered {
		fmt.Fprintf(text, "seq %d-%d: %s\n", a.FirstSeq, a.LastSeq, term.Clean(a.Text))
	}
	for _, note := range p.Doubts() {
		text.WriteString(term.Clean(note) + "\n")
	}
	if p.LastSeq > 0 {
		fmt.Fprintf(text, "The last checkpoint of %s is seq %d, made at %s with the key %s.\n",
			p.SpoolID, p.LastSeq, p.SealedAt.Format(time.RFC3339), p.KeyID)
	}
}
