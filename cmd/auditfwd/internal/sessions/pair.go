package sessions

import (
	"path"
	"slices"
	"time"
)

// longestDelay is how long a node may take to start the process of a request.
const longestDelay = time.Minute

// pairing is what can be said of one session's request.
type pairing struct {
	candidates []*request
	// mayHaveNone means that other sessions could account for all its candidates.
	mayHaveNone bool
}

// pair returns a pairing for each session, which must be in the order of their starts.
//
// A request fits a session that has its pod, container and command, and that started while it was open.
// Pairs with no other possible partner show how far the two clocks differ. Each request starts one process, so
// only the ways of pairing that explain the most sessions are considered.
func pair(sessions []*Session, requests []*request, skew time.Duration) []pairing {
	slices.SortFunc(requests, func(a, b *request) int { return a.received.Compare(b.received) })
	byPod := map[podName][]*request{}
	for _, r := range requests {
		byPod[r.pod] = append(byPod[r.pod], r)
	}
	fits := make([][]*request, len(sessions))
	for i, s := range sessions {
		fits[i] = nearby(s, byPod[podName{s.Namespace, s.Pod}], skew+longestDelay)
	}
	clocks := compareClocks(sessions, fits, skew)
	for i, s := range sessions {
		fits[i] = slices.DeleteFunc(fits[i], func(r *request) bool { return !clocks.allow(s, r) })
	}
	return newMatching(fits).pairings()
}

// nearby returns the requests for a session's container and command that were received within reach of its start.
func nearby(s *Session, inPod []*request, reach time.Duration) (found []*request) {
	first, _ := slices.BinarySearchFunc(inPod, s.Start.Add(-reach), func(r *request, t time.Time) int { return r.received.Compare(t) })
	for _, r := range inPod[first:] {
		if r.received.Sub(s.Start) > reach {
			break
		}
		// A request need not name a pod's only container.
		if (r.container == s.Container || r.container == "" || s.Container == "") && s.mayRun(r.argv) {
			found = append(found, r)
		}
	}
	return found
}

// mayRun reports whether the session's first program may be the command that was asked for.
func (s *Session) mayRun(asked []string) bool {
	agree := func(asked, seen []string) bool {
		return slices.Equal(asked, seen) || s.ArgvIncomplete && hasPrefix(asked, seen)
	}
	if agree(asked, s.Argv) {
		return true
	}
	// For a script, the kernel records its interpreter, at most one option, and then the script's whole path.
	for script := 1; script <= 2 && script < len(s.Argv) && len(asked) > 0; script++ {
		if path.IsAbs(s.Argv[0]) && path.Base(s.Argv[script]) == path.Base(asked[0]) && agree(asked[1:], s.Argv[script+1:]) {
			return true
		}
	}
	return false
}

func hasPrefix(argv, prefix []string) bool {
	return len(argv) >= len(prefix) && slices.Equal(argv[:len(prefix)], prefix)
}
