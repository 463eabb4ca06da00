// Package sessions says who ran what in a pod. It pairs the execs that a node's kernel saw with the
// requests that the API server recorded, and names a user only where no other is possible.
//
// A node's clock may differ from the API server's by --clock-skew, or by up to a minute where two other
// sessions show the difference.
package sessions

import (
	"cmp"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/search"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// margin is how far outside the period events are read, to find the start of a session that runs into it.
	margin = 24 * time.Hour
	// maxBytes bounds what is held until the pairing.
	maxBytes = 256 << 20
	// overhead is roughly what a session, a request or a command takes beside its arguments.
	overhead = 320
)

// ErrTooMany is returned when the input's execs do not fit in memory.
var ErrTooMany = errors.New("the input has more than 256 MiB of sessions; narrow it with --since and --until, --namespace or --pod")

// Session is one exec, with all that was run in it.
type Session struct {
	// ID is detail.exec.id in its events.
	ID string `json:"id"`
	// User is nil unless it is certain. Candidates are those whose request it may be.
	User       *string  `json:"user"`
	Candidates []string `json:"candidates"`
	// Unknown says why the session could not be paired. Having no candidates then shows no bypass.
	Unknown string `json:"unknown,omitempty"`
	// ImpersonatedUser is whom User acted as.
	ImpersonatedUser string    `json:"impersonated_user,omitempty"`
	NodeID           string    `json:"node_id"`
	Namespace        string    `json:"namespace"`
	Pod              string    `json:"pod"`
	Container        string    `json:"container"`
	ContainerID      string    `json:"container_id"`
	Start            time.Time `json:"start"`
	Argv             []string  `json:"argv"`
	ArgvIncomplete   bool      `json:"argv_incomplete,omitempty"`
	Commands         []Command `json:"commands"`

	mayHaveNoRequest bool
	last             time.Time
	inScope          bool
	elsewhere        bool
	passed           testSet
}

// Command is one program that was started.
type Command struct {
	Time    time.Time     `json:"time"`
	Argv    []string      `json:"argv"`
	Outcome entry.Outcome `json:"outcome"`
}

// request is an exec request, from all its stages.
type request struct {
	user, impersonated string
	// server is the node whose clock gave its times.
	server    string
	pod       podName
	container string
	argv      []string
	// completed is zero if its end is not known.
	received, completed time.Time
	answered, refused   bool
	inScope             bool
	passed              testSet
}

type podName struct{ namespace, name string }

// testSet has a bit for each of the filter's tests of content and outcome.
type testSet uint32

// Finder gathers sessions and requests from events in any order.
type Finder struct {
	filter   *search.Filter
	seen     search.Recent
	sessions map[[2]string]*Session // by node and id
	requests map[uint64]*request
	// size is the bytes held, and sizeElsewhere those of pods that were not asked for.
	size, sizeElsewhere int
	// narrowed says that such pods have been given up, for lack of memory.
	narrowed bool
}

// NewFinder returns an empty Finder. The filter chooses what is reported. Pairing does not depend on it,
// or leaving out one user's request could put another's name on a session.
func NewFinder(filter *search.Filter) *Finder {
	return &Finder{filter: filter, sessions: map[[2]string]*Session{}, requests: map[uint64]*request{}}
}

// Add takes the next event.
func (f *Finder) Add(ev *search.Event) error {
	before := f.size
	switch {
	case f.narrowed && f.isElsewhere(ev):
	case !f.filter.Overlaps(ev.Timestamp.Add(-margin), ev.Timestamp.Add(margin)):
	case ev.IsRequest():
		if ev.Pod() != "" && slices.Contains(ev.Tags(), "pod-exec") {
			f.addRequest(ev)
		}
	case ev.IsKernel():
		if ev.Get("exec").Exists() && (ev.ID == "" || f.seen.Add(ev.Fingerprint())) {
			f.addKernelEvent(ev)
		}
	}
	if f.size > before && f.isElsewhere(ev) {
		f.sizeElsewhere += f.size - before
	}
	if f.size > maxBytes && !f.narrowed {
		f.narrow()
	}
	if f.size > maxBytes {
		return ErrTooMany
	}
	return nil
}

func (f *Finder) isElsewhere(ev *search.Event) bool {
	return ev.Pod() != "" && !f.filter.Scope.All(&ev.Event)
}

// narrow forgets the pods that were not asked for, which serve only to compare the clocks.
func (f *Finder) narrow() {
	maps.DeleteFunc(f.sessions, func(_ [2]string, s *Session) bool { return s.elsewhere })
	maps.DeleteFunc(f.requests, func(_ uint64, r *request) bool { return !r.inScope })
	f.size -= f.sizeElsewhere
	f.narrowed = true
}

func (f *Finder) addRequest(ev *search.Event) {
	key := ev.RequestKey()
	r := f.requests[key]
	if r == nil {
		_, query, _ := strings.Cut(ev.Get("request_uri").Str, "?")
		values, _ := url.ParseQuery(query) // the server too skips a malformed pair
		r = &request{
			user: strings.Clone(ev.SubjectMember("username").Str), server: strings.Clone(ev.Node()),
			pod:       podName{strings.Clone(ev.Namespace()), strings.Clone(ev.Pod())},
			container: strings.Clone(values.Get("container")), argv: search.Strings(ev.Get("argv")),
			received: ev.Start(), inScope: f.filter.Scope.All(&ev.Event),
		}
		f.requests[key] = r
		f.grow(r.argv)
	}
	setOnce(&r.impersonated, ev.Get("impersonated_user").Str)
	if ev.IsLastStage() {
		r.completed = ev.Timestamp
	}
	r.answered = r.answered || ev.Get("stage").Str != "RequestReceived"
	r.refused = r.refused || ev.Outcome == entry.Denied || ev.Outcome == entry.Failure
	r.passed |= f.test(ev)
}

func (f *Finder) addKernelEvent(ev *search.Event) {
	exec := ev.Get("exec")
	s := f.sessions[[2]string{ev.Node(), exec.Get("id").Str}]
	if s == nil {
		s = &Session{
			ID: strings.Clone(exec.Get("id").Str), NodeID: strings.Clone(ev.Node()), ContainerID: strings.Clone(ev.Get("container.id").Str),
			Start: exec.Get("start").Time(), Argv: search.Strings(exec.Get("argv")), ArgvIncomplete: exec.Get("argv_incomplete").Bool(),
			Candidates: []string{}, Commands: []Command{},
		}
		f.sessions[[2]string{s.NodeID, s.ID}] = s
		f.grow(s.Argv)
	}
	// A container's first events may lack names.
	setOnce(&s.Namespace, ev.Namespace())
	setOnce(&s.Pod, ev.Pod())
	setOnce(&s.Container, ev.Get("container.name").Str)
	s.extendTo(ev.Timestamp)
	s.elsewhere = s.elsewhere || f.isElsewhere(ev)
	s.inScope = s.inScope || f.filter.MatchesNode(ev) && f.filter.Scope.All(&ev.Event)
	s.passed |= f.test(ev)
	if !ev.IsExecution() {
		return
	}
	command := Command{ev.Timestamp, ev.Argv(), entry.Outcome(strings.Clone(string(ev.Outcome)))}
	if s.ArgvIncomplete && command.Time.Equal(s.Start) && hasPrefix(command.Argv, s.Argv) {
		s.Argv, s.ArgvIncomplete = command.Argv, ev.Get("argv_incomplete").Bool()
	}
	if s.inScope || s.Pod == "" {
		s.Commands = append(s.Commands, command)
		f.grow(command.Argv)
	}
}

func (s *Session) extendTo(t time.Time) {
	if t.After(s.last) {
		s.last = t
	}
}

func setOnce(field *string, borrowed string) {
	if *field == "" {
		*field = strings.Clone(borrowed)
	}
}

func (f *Finder) grow(argv []string) {
	f.size += overhead
	for _, argument := range argv {
		f.size += len(argument) + 16
	}
}

func (f *Finder) test(ev *search.Event) (passed testSet) {
	for i, passes := range slices.Concat(f.filter.Content, f.filter.Outcome) {
		if passes(&ev.Event) {
			passed |= 1 << i
		}
	}
	return passed
}

// HasRequests reports whether any exec request was added.
func (f *Finder) HasRequests() bool { return len(f.requests) > 0 }

// Report is the answer.
type Report struct {
	// Sessions are those in which each filter matches an event or a candidate's request, oldest first.
	Sessions []*Session `json:"sessions"`
	// UnpairedRequests counts the accepted exec requests that match, and that fit no session.
	UnpairedRequests int `json:"unpaired_requests"`
}

// Report pairs all that was added. skew is how far two clocks may differ where the events do not show it.
func (f *Finder) Report(skew time.Duration) Report {
	all := slices.SortedFunc(maps.Values(f.sessions), func(a, b *Session) int {
		return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.ID, b.ID))
	})
	accepted := slices.DeleteFunc(slices.Collect(maps.Values(f.requests)), func(r *request) bool { return r.refused })
	everyTest := testSet(1)<<(len(f.filter.Content)+len(f.filter.Outcome)) - 1
	report, paired := Report{Sessions: []*Session{}}, map[*request]bool{}
	for i, p := range pair(all, accepted, skew) {
		s := all[i]
		s.Unknown = f.whyUnknown(s)
		s.name(p)
		for _, r := range p.candidates {
			paired[r] = true
			s.extendTo(r.completed) // An idle shell has no events.
			s.passed |= r.passed
		}
		if s.inScope && s.passed == everyTest && f.filter.Overlaps(s.Start, s.last) {
			slices.SortStableFunc(s.Commands, func(a, b Command) int { return a.Time.Compare(b.Time) })
			report.Sessions = append(report.Sessions, s)
		}
	}
	for _, r := range accepted {
		if r.inScope && r.passed == everyTest && f.filter.Includes(r.received) && !paired[r] {
			report.UnpairedRequests++
		}
	}
	return report
}

func (f *Finder) whyUnknown(s *Session) string {
	switch {
	case s.Pod == "":
		return "its pod is not known"
	case s.Start.Add(margin - anchorLife).Before(f.filter.Since): // Not all that bears on its start was read.
		return "it began long before --since"
	}
	return ""
}

func (s *Session) name(p pairing) {
	s.mayHaveNoRequest = p.mayHaveNone
	for _, r := range p.candidates {
		s.Candidates = append(s.Candidates, r.user)
		s.mayHaveNoRequest = s.mayHaveNoRequest || !r.answered // It may have been refused.
	}
	slices.Sort(s.Candidates)
	s.Candidates = slices.Compact(s.Candidates)
	if len(s.Candidates) != 1 || s.mayHaveNoRequest || s.Unknown != "" {
		return
	}
	s.User = &s.Candidates[0]
	impersonated := p.candidates[0].impersonated
	if !slices.ContainsFunc(p.candidates, func(r *request) bool { return r.impersonated != impersonated }) {
		s.ImpersonatedUser = impersonated
	}
}
