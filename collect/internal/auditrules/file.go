package auditrules

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/elastic/go-libaudit/v2/rule"
)

// Setting is a line of a rules file that sets one of the kernel's numbers, such as "-b 8192".
type Setting struct {
	Flag  string
	Value uint32
}

// The flags of settings.
const (
	BacklogLimit    = "-b"
	BacklogWaitTime = "--backlog_wait_time"
	RateLimit       = "-r"
	FailureMode     = "-f"
	Enabled         = "-e"
)

// Locked is the value of Enabled that freezes rules and settings until the next boot.
const Locked = 2

// The kernel's mask of system calls ends here; the bits after it stand for classes of calls.
const syscallLimit = 2032

var (
	words = regexp.MustCompile(`(?:\\ |\S)+`)
	test  = regexp.MustCompile(`^(\w+)(<=|>=|&=|!=|=|<|>|&)(.+)$`)
)

// parse reads auditctl's syntax. go-libaudit's own reader knows no settings, and silently drops
// the rest of a line after a stray word.
func (s *Set) parse(name, text string) error {
	for i, line := range strings.Split(strings.TrimPrefix(text, "\uFEFF"), "\n") {
		args := words.FindAllString(line, -1)
		if len(args) == 0 || args[0][0] == '#' {
			continue
		}
		origin := fmt.Sprintf("%s:%d", name, i+1)
		if err := s.parseLine(origin, args); err != nil {
			return fmt.Errorf("%s: %w", origin, err)
		}
	}
	return nil
}

func (s *Set) parseLine(origin string, args []string) error {
	switch args[0] {
	case "-D", "-i", "-c":
		// Others' rules are never deleted, and a rule that the kernel refuses never stops the rest.
		return nil
	case BacklogLimit, BacklogWaitTime, RateLimit, FailureMode, Enabled:
		return s.parseSetting(args)
	}
	t := template{origin: origin}
	for ; len(args) > 0 && args[0][0] != '#'; args = args[2:] {
		if len(args[0]) > 2 && args[0][0] == '-' && args[0][1] != '-' {
			args = append([]string{args[0][:2], args[0][2:]}, args[1:]...)
		}
		value := ""
		if len(args) > 1 {
			value = strings.ReplaceAll(args[1], `\ `, " ")
		}
		if err := t.set(args[0], value); err != nil {
			return err
		}
		if value == "" {
			return fmt.Errorf("%s needs a value", args[0])
		}
	}
	if err := t.complete(); err != nil {
		return err
	}
	if _, err := t.build(0); err != nil {
		return err
	}
	s.templates = append(s.templates, t)
	return nil
}

func (s *Set) parseSetting(args []string) error {
	if len(args) != 2 {
		return fmt.Errorf("%s takes one number, on a line of its own", args[0])
	}
	n, err := strconv.ParseUint(args[1], 10, 31)
	switch {
	case err != nil:
		return fmt.Errorf("%s takes a number, not %q", args[0], args[1])
	case args[0] == Enabled && n == 0:
		return errors.New("-e 0 would turn auditing off; remove the line")
	case (args[0] == Enabled || args[0] == FailureMode) && n > 2:
		return fmt.Errorf("%s takes at most 2, not %d", args[0], n)
	}
	s.Settings = append(s.Settings, Setting{args[0], uint32(n)})
	return nil
}

func (t *template) set(flag, value string) error {
	switch flag {
	case "-a", "-A":
		t.List, t.Action, _ = strings.Cut(value, ",")
		if t.List == "always" || t.List == "never" {
			t.List, t.Action = t.Action, t.List
		}
		if t.Type = rule.AppendSyscallRuleType; flag == "-A" {
			t.Type = rule.PrependSyscallRuleType
		}
	case "-w":
		if !filepath.IsAbs(value) {
			return fmt.Errorf("-w takes an absolute path, not %q", value)
		}
		t.watched = value
	case "-p":
		t.Filters = append(t.Filters, filter("perm", "=", value))
	case "-k":
		t.Keys = append(t.Keys, value)
	case "-S":
		for name := range strings.SplitSeq(value, ",") {
			if n, err := strconv.Atoi(name); err == nil && (n < 0 || n >= syscallLimit) {
				return fmt.Errorf("no system call has the number %d", n)
			}
			t.Syscalls = append(t.Syscalls, name)
		}
	case "-F", "-C":
		parts := test.FindStringSubmatch(value)
		if parts == nil {
			return fmt.Errorf("%s takes a test such as uid!=0, not %q", flag, value)
		}
		spec := filter(parts[1], parts[2], parts[3])
		if flag == "-C" {
			spec.Type = rule.InterFieldFilterType
		}
		if spec.LHS == "key" {
			t.Keys = append(t.Keys, spec.RHS) // The kernel takes several keys only as one field.
		} else {
			t.Filters = append(t.Filters, spec)
		}
	default:
		return fmt.Errorf("%q is not supported; a rule is made of -a, -A, -w, -p, -S, -F, -C and -k, and a setting of -b, -e, -f, -r or --backlog_wait_time", flag)
	}
	return nil
}

// complete spells out what -w implies.
func (t *template) complete() error {
	switch {
	case t.watched == "" && t.Type == 0:
		return errors.New("a rule needs -a, -A or -w")
	case t.watched == "":
		return nil
	case t.Type != 0:
		return errors.New("-w cannot go with -a or -A; use -F path= or -F dir=")
	}
	t.List, t.Action = "exit", "always"
	for _, f := range t.Filters {
		if f.LHS == "perm" {
			return nil
		}
	}
	t.Filters = append(t.Filters, filter("perm", "=", "rwxa"))
	return nil
}
