package collect

import (
	"bytes"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// claimPrefix goes before a name that outside text may not have. The entry is otherwise kept as it is:
// who tried is evidence.
const claimPrefix = "claimed:"

var (
	// alarmTypes are reserved in any case and as an action too, since searches often ignore case.
	alarmTypes = []string{entry.TypeLost, entry.TypeSeal, entry.TypeNodeSilent, entry.TypeNodeBack}
	// plainTypes are everyday words, so "start" stays free for applications.
	plainTypes = []string{entry.TypeStart, entry.TypeStop, entry.TypeHeartbeat, entry.TypeCheckpoint, entry.TypeFiltered}
)

// claims keeps outside text from posing as the forwarder's own entries. Every source's entries pass it.
type claims struct {
	// ownSubject has the run's id, which tells the notices that sources make from the text that they read.
	ownSubject []byte
}

func newClaims(self entry.Self) claims { return claims{self.Entry("", nil, time.Time{}).Subject} }

// disown returns e, or a copy without the reserved names that it has no right to.
func (c claims) disown(e *entry.Entry) *entry.Entry {
	source := resembles(e.Source, entry.SourceSelf)
	eventType := resembles(e.EventType, alarmTypes...) || slices.Contains(plainTypes, strings.TrimSpace(e.EventType))
	action := resembles(e.Action, alarmTypes...) || eventType && e.Action == e.EventType
	if !source && !eventType && !action || e.Source == entry.SourceSelf && bytes.Equal(e.Subject, c.ownSubject) {
		return e
	}
	renamed := *e
	if source {
		renamed.Source = claimPrefix + e.Source
	}
	if eventType {
		renamed.EventType = claimPrefix + e.EventType
	}
	if action {
		renamed.Action = claimPrefix + e.Action
	}
	return &renamed
}

func resembles(text string, names ...string) bool {
	for _, name := range names {
		// Most texts differ in their first letter, which is quick to see.
		differs := text != "" && text[0] > ' ' && text[0] < utf8.RuneSelf && text[0]|0x20 != name[0]|0x20
		if !differs && strings.EqualFold(strings.TrimSpace(text), name) {
			return true
		}
	}
	return false
}
