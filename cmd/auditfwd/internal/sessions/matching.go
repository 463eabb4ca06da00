package sessions

import "slices"

// maxRearranged bounds the search for one other way of pairing. Beyond it, that way is taken to exist,
// which can only add a candidate.
const maxRearranged = 256

// matching is a maximum matching of sessions, which go by their indexes, to the requests that fit them.
type matching struct {
	fits      [][]*request
	sessionOf map[*request]int
	requestOf []*request
}

func newMatching(fits [][]*request) *matching {
	m := &matching{fits: fits, sessionOf: map[*request]int{}, requestOf: make([]*request, len(fits))}
	// What a failed search has visited leads to no free request, and stays so until a search succeeds.
	visited := map[*request]bool{}
	for session := range fits {
		if m.augment(session, visited) {
			visited = map[*request]bool{}
		}
	}
	return m
}

// augment finds the session a request, moving others if need be, as in Kuhn's algorithm.
func (m *matching) augment(session int, visited map[*request]bool) bool {
	for _, r := range m.fits[session] {
		if _, taken := m.sessionOf[r]; !taken {
			m.sessionOf[r], m.requestOf[session] = session, r
			return true
		}
	}
	for _, r := range m.fits[session] {
		if visited[r] {
			continue
		}
		visited[r] = true
		if m.augment(m.sessionOf[r], visited) {
			m.sessionOf[r], m.requestOf[session] = session, r
			return true
		}
	}
	return false
}

// pairings says of each session which requests it has in some maximum matching, and whether it has none in some.
func (m *matching) pairings() []pairing {
	all := make([]pairing, len(m.fits))
	// A session with no request can take any that fits it, which leaves that one's session with none.
	var queue []int
	for session, r := range m.requestOf {
		if r == nil {
			all[session].mayHaveNone = true
			queue = append(queue, session)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, r := range m.fits[queue[0]] {
			if other := m.sessionOf[r]; !all[other].mayHaveNone {
				all[other].mayHaveNone = true
				queue = append(queue, other)
			}
		}
	}
	for session := range all {
		p := &all[session]
		p.candidates = slices.DeleteFunc(slices.Clone(m.fits[session]), func(r *request) bool {
			return !p.mayHaveNone && !m.canBeFreed(r, session, map[*request]bool{})
		})
	}
	return all
}

// canBeFreed reports whether r could go to the wanting session with no other session losing its request.
func (m *matching) canBeFreed(r *request, wanting int, visited map[*request]bool) bool {
	holder, taken := m.sessionOf[r]
	if !taken || holder == wanting || len(visited) >= maxRearranged {
		return true
	}
	visited[r] = true
	return slices.ContainsFunc(m.fits[holder], func(other *request) bool {
		return !visited[other] && m.canBeFreed(other, wanting, visited)
	})
}
