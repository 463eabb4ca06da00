package sessions

import (
	"math"
	"slices"
)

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
	cycles := m.cycles()
	for session := range all {
		p := &all[session]
		p.candidates = slices.DeleteFunc(slices.Clone(m.fits[session]), func(r *request) bool {
			return !p.mayHaveNone && cycles[m.holder(r)] != cycles[session]
		})
	}
	return all
}

// holder returns the session that has r. The index after the last session holds all free requests.
func (m *matching) holder(r *request) int {
	if session, taken := m.sessionOf[r]; taken {
		return session
	}
	return len(m.fits)
}

// cycles gives one number to holders that can pass their requests round with none losing by it. They
// are the strongly connected components, by Tarjan's algorithm, of "can take the request of".
func (m *matching) cycles() []int {
	free := len(m.fits)
	cycle, depth := make([]int, free+1), make([]int, free+1)
	var stack []int
	var visit func(int) int
	// visit returns the least depth on the stack that a holder leads to.
	visit = func(holder int) int {
		if depth[holder] != 0 {
			return depth[holder]
		}
		stack = append(stack, holder)
		depth[holder] = len(stack)
		least := len(stack)
		if holder == free { // Any request can become free.
			for session := range m.fits {
				least = min(least, visit(session))
			}
		} else {
			for _, r := range m.fits[holder] {
				least = min(least, visit(m.holder(r)))
			}
		}
		if least == depth[holder] {
			for _, member := range stack[least-1:] {
				cycle[member], depth[member] = holder, math.MaxInt
			}
			stack = stack[:least-1]
		}
		return least
	}
	visit(free)
	return cycle
}
