package sessions

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func seconds(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }

// history is what happened in one pod, whose node's clock is ahead by offset.
type history struct {
	offset   time.Duration
	sessions []*Session
	requests []*request
	truth    map[*Session]string
}

// run adds an exec. With no user it is a probe, or bypasses the API server.
func (h *history) run(user, command string, at, delay, length float64) *Session {
	received := epoch.Add(seconds(at))
	s := &Session{Namespace: "shop", Pod: "web", Container: "app", Argv: strings.Fields(command), Start: received.Add(h.offset + seconds(delay))}
	h.sessions = append(h.sessions, s)
	if user != "" {
		h.requests = append(h.requests, &request{
			user: user, pod: podName{"shop", "web"}, container: "app", argv: s.Argv,
			received: received, completed: received.Add(seconds(delay + length)), answered: true,
		})
	}
	if h.truth == nil {
		h.truth = map[*Session]string{}
	}
	h.truth[s] = user
	return s
}

// verdicts returns whom each session is given to, in the order of their starts.
func (h *history) verdicts() (all []string) {
	slices.SortFunc(h.sessions, func(a, b *Session) int { return a.Start.Compare(b.Start) })
	for i, p := range pair(h.sessions, h.requests, 10*time.Second) {
		h.sessions[i].name(p)
		who, _ := h.sessions[i].who()
		all = append(all, who)
	}
	return all
}

func TestAUserIsNamedOnlyWhereNoOtherIsPossible(t *testing.T) {
	const none, either = "no API request", "uncertain: ana or bo"
	for name, c := range map[string]struct {
		play func(*history)
		want []string
	}{
		"different commands at once": {func(h *history) {
			h.run("ana", "sh", 0, 0.2, 100)
			h.run("bo", "bash", 0, 0.3, 100)
		}, []string{"ana", "bo"}},
		"one command at once": {func(h *history) {
			h.run("ana", "sh", 0, 0.4, 100)
			h.run("bo", "sh", 0.1, 0.2, 100)
		}, []string{either, either}},
		"one user twice": {func(h *history) {
			h.run("ana", "sh", 0, 0.2, 100)
			h.run("ana", "sh", 0, 0.3, 100)
		}, []string{"ana", "ana"}},
		"overlapping shells, with nothing to compare the clocks by": {func(h *history) {
			h.run("ana", "sh", 0, 0.2, 100)
			h.run("bo", "sh", 2, 0.2, 100)
		}, []string{either, either}},
		"overlapping shells, after two short commands": {func(h *history) {
			h.run("cy", "ls", -300, 0.2, 0.1)
			h.run("cy", "id", -200, 0.2, 0.1)
			h.run("ana", "sh", 0, 0.2, 100)
			h.run("bo", "sh", 2, 0.2, 100)
		}, []string{"cy", "cy", "ana", "bo"}},
		"a request that started nothing, some time after a probe with its command": {func(h *history) {
			h.offset = 0
			h.run("", "check", -30, 0, 0)
			h.run("cy", "check", 0, 0.2, 0.1)
			h.sessions = h.sessions[:1]
			h.run("ana", "id", 100, 0.2, 0.1)
			h.run("bo", "id", 130, 0.2, 0.1)
		}, []string{none, "ana", "bo"}},
		"a probe beside a request": {func(h *history) {
			h.run("ana", "check", 0, 0.2, 3)
			h.run("", "check", 1, 0, 0)
			h.run("", "check", 31, 0, 0)
		}, []string{"uncertain: ana or " + none, "uncertain: ana or " + none, none}},
		"a bypass while a shell is open": {func(h *history) {
			h.run("ana", "sh", 0, 0.2, 1000)
			h.run("", "sh", 90, 0, 0)
		}, []string{"ana", none}},
		"a bypass that could be a slow start": {func(h *history) {
			h.run("ana", "sh", 0, 0.2, 1000)
			h.run("", "sh", 20, 0, 0)
		}, []string{"uncertain: ana or " + none, "uncertain: ana or " + none}},
		"a node that has become slow": {func(h *history) {
			h.run("cy", "id", -200, 0.2, 0.1)
			h.run("ana", "sh", 0, 12, 100)
			h.run("bo", "sh", 10, 15, 100)
			h.run("cy", "bash", 10, 30, 100)
		}, []string{"cy", either, either, "cy"}},
		"a script": {func(h *history) {
			h.run("ana", "report -v", 0, 0.2, 1).Argv = []string{"/bin/sh", "-e", "/usr/bin/report", "-v"}
			h.run("bo", "report -q", 0, 0.3, 1).Argv = []string{"/bin/sh", "/usr/bin/other", "-q"}
		}, []string{"ana", none}},
		"another container": {func(h *history) { h.run("ana", "sh", 0, 0.2, 1).Container = "proxy" }, []string{none}},
		"clocks that are far apart": {func(h *history) {
			h.offset = -40 * time.Second
			h.run("ana", "id", 0, 0.2, 0.1)
			h.run("bo", "ls", 10, 0.2, 0.1)
			h.run("cy", "ps", 20, 0.2, 0.1)
		}, []string{"ana", "bo", "cy"}},
	} {
		t.Run(name, func(t *testing.T) {
			h := &history{offset: 4 * time.Second}
			c.play(h)
			if got := h.verdicts(); !slices.Equal(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

// Each session fits its own request and the next, but the last has no choice, and so none has.
func TestALongChainOfSessionsIsResolved(t *testing.T) {
	requests := make([]*request, 1000)
	fits := make([][]*request, len(requests))
	for i := range requests {
		requests[i] = &request{}
		fits[i] = requests[i:min(i+2, len(requests))]
	}
	for i, p := range newMatching(fits).pairings() {
		if !slices.Equal(p.candidates, requests[i:i+1]) {
			t.Fatalf("session %d has %d candidates", i, len(p.candidates))
		}
	}
}

func TestNoHistoryGivesAWrongName(t *testing.T) {
	var requested, named int
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		h := &history{offset: seconds(random.Float64()*18 - 9)}
		for at := random.Float64() * 10; at < 1200; at += 10 {
			h.run("", "check", at, 0, 0)
		}
		for i := range 60 {
			user := []string{"ana", "bo", "cy", "ana", "bo", "cy", ""}[random.IntN(7)]
			command := []string{"sh", "sh", "check", fmt.Sprint("cat ", i)}[random.IntN(4)]
			length := random.Float64()
			if command == "sh" {
				length *= 300
			}
			delay := 0.05 + 2*random.Float64()*random.Float64()
			if random.IntN(20) == 0 { // The node is overloaded.
				delay *= 20
			}
			h.run(user, command, random.Float64()*1200, delay, length)
		}
		h.verdicts()
		for s, user := range h.truth {
			switch {
			case s.User != nil && *s.User != user, user != "" && !slices.Contains(s.Candidates, user):
				t.Fatalf("seed %d: %q of %q at %v has the candidates %v", seed, s.Argv, user, s.Start, s.Candidates)
			case s.User != nil:
				named++
			}
		}
		requested += len(h.requests)
	}
	if t.Logf("%d of %d are named", named, requested); named < requested*3/4 {
		t.Error("too few")
	}
}
