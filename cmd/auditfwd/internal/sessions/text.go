package sessions

import (
	"cmp"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/search"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Text returns a heading for the session and a line for each command. A width of 0 cuts no command short.
func (s *Session) Text(p term.Painter, width int) string {
	who, style := s.who()
	var text strings.Builder
	text.WriteString(p.Paint(term.Dim, entry.ClampTime(s.Start).UTC().Format(time.DateTime)) + "  " + term.Clean(s.NodeID) + "  " +
		term.Clean(s.place()) + "  " + p.Paint(style, term.Clean(who)) + "\n")
	commands := s.Commands
	if len(commands) == 0 || !commands[0].Time.Equal(s.Start) { // The first event is not in the input.
		commands = append([]Command{{s.Start, s.Argv, entry.Success}}, commands...)
	}
	for _, c := range commands {
		layout := time.TimeOnly
		if day := 24 * time.Hour; !c.Time.Truncate(day).Equal(s.Start.Truncate(day)) {
			layout = time.DateTime
		}
		when, command, ending := "    "+c.Time.UTC().Format(layout)+"  ", term.Clean(search.Command(c.Argv)), ""
		if c.Outcome != entry.Success {
			ending = "  " + term.Clean(string(c.Outcome))
		}
		if width > 0 {
			command = term.Shorten(command, width-len(when)-len(ending))
		}
		text.WriteString(p.Paint(term.Dim, when) + command + p.Paint(term.Red, ending) + "\n")
	}
	return text.String()
}

func (s *Session) place() string {
	if s.Pod == "" {
		return "container " + search.ShortID(s.ContainerID)
	}
	return s.Namespace + "/" + s.Pod + " (" + cmp.Or(s.Container, search.ShortID(s.ContainerID)) + ")"
}

func (s *Session) who() (string, term.Style) {
	names := make([]string, len(s.Candidates))
	for i, name := range s.Candidates {
		names[i] = search.ShortUser(name)
	}
	switch {
	case s.User != nil && s.ImpersonatedUser != "":
		return names[0] + " as " + search.ShortUser(s.ImpersonatedUser), term.Bold
	case s.User != nil:
		return names[0], term.Bold
	case s.Unknown != "":
		return "unknown: " + s.Unknown, term.Yellow
	case len(names) == 0:
		return "no API request", term.Yellow
	case s.mayHaveNoRequest:
		names = append(names, "no API request")
	}
	return "uncertain: " + strings.Join(names, " or "), term.Yellow
}
