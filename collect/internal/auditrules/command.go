package auditrules

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/config"
)

// Locked is the value of -e that freezes rules and settings until the next boot.
const Locked = 2

// Stage says when a Command is sent.
type Stage int

// The stages.
const (
	BeforeRules Stage = iota
	// AfterRules is for commands that act on the directory watches that are then installed.
	AfterRules
	// Last is for the lock, after which the kernel takes nothing.
	Last
)

// command is a line that is no rule, such as "-b 8192", as a request to the kernel.
type command struct {
	origin
	stage   Stage
	typ     uint16
	payload []byte
}

// Send sends the commands of a stage, and returns the kernel's refusals.
func (s *Set) Send(stage Stage, request func(typ uint16, payload []byte) error) (refusals []config.Finding) {
	for _, c := range s.commands {
		if c.stage != stage {
			continue
		}
		if err := request(c.typ, c.payload); err != nil {
			refusals = append(refusals, c.fault(fmt.Sprintf("the kernel refused the line (%v)", err), correctTheLine))
		}
	}
	return refusals
}

// commandFlags says of each whether it takes a value.
var commandFlags = map[string]bool{
	"-b": true, "-e": true, "-f": true, "-r": true, "--backlog_wait_time": true, "-q": true, "-m": true, "-R": true, "--signal": true,
	"-D": false, "-i": false, "-c": false, "-t": false, "-l": false, "-s": false, "-v": false, "-h": false, "--help": false,
	"--loginuid-immutable": false, "--reset-lost": false, "--reset_backlog_wait_time_actual": false,
}

// statusWords has, for each of the kernel's numbers, its bit in the mask of struct audit_status
// and its place among that struct's words.
var statusWords = map[string]struct{ bit, index uint32 }{
	"-e": {unix.AUDIT_STATUS_ENABLED, 1}, "-f": {unix.AUDIT_STATUS_FAILURE, 2},
	"-r": {unix.AUDIT_STATUS_RATE_LIMIT, 4}, "-b": {unix.AUDIT_STATUS_BACKLOG_LIMIT, 5},
	"--reset-lost":                     {unix.AUDIT_STATUS_LOST, 6},
	"--backlog_wait_time":              {unix.AUDIT_STATUS_BACKLOG_WAIT_TIME, 9},
	"--reset_backlog_wait_time_actual": {unix.AUDIT_STATUS_BACKLOG_WAIT_TIME_ACTUAL, 10},
}

func (p *parser) command(o option) error {
	switch o.flag {
	case "-l", "-s", "-v", "-h", "--help": // These only print.
	case "-i":
		p.ignoring = true
	case "-c":
		p.continuing = true
	case "-D": // Others' rules are never deleted.
		p.rules = slices.DeleteFunc(p.rules, func(r rule) bool {
			key := r.find(unix.AUDIT_FILTERKEY)
			return o.value == "" || key != nil && strings.Contains(key.text, o.value)
		})
	case "--loginuid-immutable":
		const feature = 1 << unix.AUDIT_FEATURE_LOGINUID_IMMUTABLE
		p.send(BeforeRules, unix.AUDIT_SET_FEATURE, pack(unix.AUDIT_FEATURE_VERSION, feature, feature, feature))
	case "-m":
		p.send(BeforeRules, unix.AUDIT_USER, []byte("text="+o.value+"\x00"))
	case "-t":
		p.send(AfterRules, unix.AUDIT_TRIM, nil)
	case "-q":
		paths := strings.Split(o.value, ",")
		if len(paths) != 2 {
			return fmt.Errorf("-q takes two paths with a comma between, not %q", o.value)
		}
		p.send(AfterRules, unix.AUDIT_MAKE_EQUIV, append(pack(uint32(len(paths[0])), uint32(len(paths[1]))), paths[0]+paths[1]...))
	case "-R":
		return errors.New("a rules file cannot include another")
	case "--signal":
		return errors.New("auditfwd sends no signal to auditd")
	default:
		return p.setStatus(o)
	}
	return nil
}

func (p *parser) setStatus(o option) error {
	var n uint32
	if o.value != "" {
		var err error
		if n, err = number(o.value); err != nil || o.value[0] == '-' {
			return fmt.Errorf("%s takes a number, not %q", o.flag, o.value)
		}
	}
	if (o.flag == "-e" || o.flag == "-f") && n > 2 {
		return fmt.Errorf("%s takes at most 2, not %d", o.flag, n)
	}
	stage := BeforeRules
	if o.flag == "-e" {
		if p.off = nil; n == 0 {
			at := p.at
			p.off = &at
			return nil
		} else if n == Locked {
			stage = Last
		}
	}
	var status [11]uint32
	status[0], status[statusWords[o.flag].index] = statusWords[o.flag].bit, n
	p.send(stage, unix.AUDIT_SET, pack(status[:]...))
	return nil
}

func (p *parser) send(stage Stage, typ uint16, payload []byte) {
	p.commands = append(p.commands, command{p.at, stage, typ, payload})
}
