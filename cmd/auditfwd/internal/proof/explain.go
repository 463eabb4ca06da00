package proof

import (
	"fmt"
	"slices"
)

var explanations = map[Reason]string{
	Open:          "they follow the last checkpoint",
	Incomplete:    "part of their epoch was filtered, lost or shortened, or is not here",
	BeforeSealing: "they were collected before sealing began",
	NoCheckpoint:  "the checkpoint of their epoch is absent or does not hold",
	Unsealed:      "sealing was turned off when they were collected",
	Overdue:       "they follow the last checkpoint, and the next is long overdue",
}

// Notes returns a sentence for each thing that is not proved.
func (p *Proof) Notes() []string {
	var sums []Unproved
	for _, u := range p.Unproved {
		if i := slices.IndexFunc(sums, func(sum Unproved) bool { return sum.Reason == u.Reason }); i >= 0 {
			sums[i].Count, sums[i].LastSeq = sums[i].Count+u.Count, u.LastSeq
		} else {
			sums = append(sums, u)
		}
	}
	var notes []string
	for _, sum := range sums {
		notes = append(notes, fmt.Sprintf("Counted but not proved: %d of the entries from seq %d to %d, as %s.",
			sum.Count, sum.FirstSeq, sum.LastSeq, explanations[sum.Reason]))
	}
	if absent := p.AbsentEpochs; len(absent) > 0 {
		var count uint64
		for _, epochs := range absent {
			count += uint64(epochs.Last-epochs.First) + 1
		}
		notes = append(notes, fmt.Sprintf("No checkpoint was seen for %d of the epochs from %d to %d, so nothing shows what they held.",
			count, absent[0].First, absent[len(absent)-1].Last))
	}
	return notes
}

// Suspect reports whether entries lack a proof that an honest node would have given. A declared loss
// can take a checkpoint with it; a filter cannot.
func (p *Proof) Suspect(declaredLoss bool) bool {
	return slices.ContainsFunc(p.Unproved, func(u Unproved) bool {
		return u.Reason == Unsealed || u.Reason == Overdue || u.Reason == NoCheckpoint && !declaredLoss
	})
}
