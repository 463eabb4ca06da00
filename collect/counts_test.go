package collect

import (
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestEachKnownKindIsCountedAsItselfAndTheRestTogether(t *testing.T) {
	check := func(labels entry.Labels, want EventKind) {
		t.Helper()
		if got := kindOf(&entry.Entry{Labels: labels}).kind(); got != want {
			t.Errorf("%+v is counted as %+v", labels, got)
		}
	}
	for _, source := range knownSources {
		for _, action := range knownActions {
			for _, outcome := range knownOutcomes {
				check(entry.Labels{Source: source, Action: action, Outcome: outcome}, EventKind{source, action, outcome})
			}
		}
	}
	check(entry.Labels{Source: "vault", Action: "unseal", Outcome: "maybe"}, EventKind{"app", "other", entry.Unknown})
}
