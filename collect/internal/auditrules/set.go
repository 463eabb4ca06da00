// Package auditrules turns watches and a rules file into kernel audit rules, and keeps them installed
// without ever touching anyone else's.
package auditrules

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/config"
)

// Set is what one source asks of the kernel.
type Set struct {
	rules    []rule
	commands []command
	badLines []config.Finding
}

// origin is where a rule or a command was asked for.
type origin struct {
	place string
	// tolerant is set after -i, which makes a failure a warning.
	tolerant bool
}

const correctTheLine = "correct the line, and restart auditfwd"

func (o origin) fault(detail, remedy string) config.Finding {
	return config.Finding{Check: "rules", OK: o.tolerant, Detail: o.place + ": " + detail, Remedy: remedy}
}

// Load reads the source's rules file. A bad line is no error, but one of the findings of each Plan.
func Load(src config.Source) (*Set, error) {
	set := new(Set)
	if src.RulesFile != "" {
		text, err := os.ReadFile(src.RulesFile)
		if err != nil {
			return nil, fmt.Errorf("rules_file: %w", err)
		}
		set.parse(src.RulesFile, string(text))
	}
	for _, watch := range src.Watches {
		set.rules = append(set.rules, watchRules(watch)...)
	}
	return set, nil
}

// Empty reports whether the set asks for nothing.
func (s *Set) Empty() bool { return len(s.rules)+len(s.commands) == 0 }

// BadLines lists the lines of the rules file that could not be read.
func (s *Set) BadLines() []config.Finding { return slices.Clone(s.badLines) }

// Plan is a Set fitted to the filesystem as it is at one moment.
type Plan struct {
	rules []rule
	// Findings name what cannot be installed, or would not record what it seems to.
	Findings []config.Finding
}

// Plan fits the rules to the filesystem.
func (s *Set) Plan() *Plan {
	p, views := &Plan{Findings: s.BadLines()}, sync.OnceValues(readViews)
	planned := map[string]bool{}
	for _, written := range s.rules {
		for _, r := range p.followLinks(written) {
			r = r.settled()
			if form := r.form(); p.reachable(r, views) && !planned[form] {
				planned[form], p.rules = true, append(p.rules, r)
			}
		}
	}
	return p
}

func (p *Plan) note(finding config.Finding) {
	if !slices.Contains(p.Findings, finding) {
		p.Findings = append(p.Findings, finding)
	}
}

// followLinks deals with the kernel's watching a symbolic link, and not what it points to.
func (p *Plan) followLinks(r rule) []rule {
	if r.watch == noWatch {
		return []rule{r}
	}
	path := r.tests[0].text
	target, err := filepath.EvalSymlinks(path)
	if _, notLink := os.Readlink(path); err != nil || notLink != nil {
		return []rule{r}
	}
	if r.watch == watchAsWritten {
		p.note(origin{r.place, true}.fault(path+" is a symbolic link, so changes to "+target+" are not recorded by this rule", "watch that too, if they matter"))
		return []rule{r}
	}
	return []rule{r.watching(unix.AUDIT_WATCH, target), r.fixed()}
}

// settled watches a directory with all below it, and anything else by its name.
func (r rule) settled() rule {
	if r.watch == noWatch {
		return r
	}
	if info, err := os.Stat(r.tests[0].text); err == nil && info.IsDir() {
		r = r.watching(unix.AUDIT_DIR, r.tests[0].text)
	}
	return r.fixed()
}

func (r rule) watching(field uint32, path string) rule {
	r.tests = append([]test{equalText(field, path)}, r.tests[1:]...)
	return r
}

func (r rule) fixed() rule {
	r.watch = noWatch
	return r
}

// reachable reports whether the kernel can find the directories to which it ties a rule. It looks
// for them among this process's mounts, so a rule that it takes can still miss the host's files.
func (p *Plan) reachable(r rule, views func() (*views, error)) bool {
	for _, t := range r.tests {
		if !namesFile(t.field) {
			continue
		}
		dir := t.text
		if t.field != unix.AUDIT_DIR {
			dir = dir[:strings.LastIndexByte(dir, '/')+1]
		}
		_, missing := os.Stat(dir)
		if v, err := views(); err != nil {
			p.note(origin{"watches", true}.fault("could not tell whether this process's mounts hide a watched path: "+err.Error(),
				"let it see process 1 (no ProtectProc= or hidepid=)"))
		} else if hidden := v.hidden(resolve(dir), t.field == unix.AUDIT_DIR); hidden != "" {
			p.note(origin{place: r.place}.fault(
				fmt.Sprintf("this process's mount namespace hides the host's %s, so the rule on %s records nothing there", hidden, t.text),
				"turn off what hides it (ProtectKernelModules=, ProtectHome=, PrivateTmp=, PrivateDevices=, InaccessiblePaths=), "+
					"or mount the host's directory into the container, at the same path or below a prefix such as /host"))
			return missing == nil
		}
		if missing != nil {
			p.note(r.fault("not installed until its directory can be found: "+missing.Error(), "create the directory, or correct the path"))
			return false
		}
	}
	return true
}

// resolve follows the symbolic links in as much of an absolute path as exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if path = filepath.Clean(path); path == "/" {
		return path
	}
	return filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
}
