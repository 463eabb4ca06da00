package find

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const wildcards = "*?["

// IsPattern reports whether name is to be expanded. The name of a file that exists never is.
func IsPattern(name string) bool {
	if !strings.ContainsAny(name, wildcards) {
		return false
	}
	_, malformed := path.Match(name, "") // unlike filepath's, it checks the whole pattern
	_, absent := os.Lstat(name)
	return malformed == nil && absent != nil
}

// rule is what is left of the source's path in one directory.
type rule struct {
	// part is for this directory's names. rest is for the directories that those name, or empty.
	part, rest string
	wild       bool
	// alias is the path that led here, with no link resolved. If link is set, it is a link to the file part.
	alias string
	link  bool
}

func newRule(alias, pattern string) rule {
	part, rest, _ := strings.Cut(pattern, "/")
	return rule{part: part, rest: rest, wild: strings.ContainsAny(part, wildcards), alias: alias}
}

// rootRule splits path at its first wildcard. The rule's alias is the directory before that.
func rootRule(path string, pattern bool) rule {
	path = filepath.Clean(path)
	if !pattern {
		return rule{part: filepath.Base(path), alias: filepath.Dir(path)}
	}
	cut := strings.LastIndexByte(path[:max(0, strings.IndexAny(path, wildcards))], '/') + 1
	return newRule(filepath.Clean(path[:cut]), path[cut:])
}

// matches works as a shell does: editors and rsync work in hidden files, which need a dot in the pattern.
func (r rule) matches(name string) bool {
	if !r.wild || name == r.part {
		return name == r.part
	}
	ok, _ := filepath.Match(r.part, name)
	return ok && (name[0] != '.' || r.part[0] == '.')
}

func (r rule) aliasOf(name string) string {
	if r.link {
		return r.alias
	}
	return filepath.Join(r.alias, name)
}

// fileRule returns the rule that asks for a file of this name, a wild one if there is one.
func fileRule(rules []rule, name string) (found rule, ok bool) {
	for _, r := range rules {
		if r.rest == "" && (!ok || r.wild && !found.wild) && r.matches(name) {
			found, ok = r, true
		}
	}
	return found, ok
}

// logOf returns the live name of the log that a file belongs to, if the rules ask for the file or for a
// name that it may come from. A pattern's log need not have a live file, as with audit.log.*.
func logOf(rules []rule, name string) (origin, bool) {
	origins := originsOf(name)
	i := slices.IndexFunc(origins, func(o origin) bool {
		_, asked := fileRule(rules, o.name)
		return asked
	})
	if i < 0 {
		return origin{}, false
	}
	if r, _ := fileRule(rules, origins[i].name); r.wild {
		return origins[0], true
	}
	return origins[i], true
}

// roleOf returns the role of a name that comes from live, in a directory with the given rules.
func roleOf(rules []rule, name string, live origin) Role {
	role := Role{Age: live.age}
	if r, asked := fileRule(rules, name); asked {
		role.Alias = r.aliasOf(name)
	}
	return role
}

// Resolve follows links, since rotated files lie beside the file itself. It goes as far as it can: between
// a rename and the next file, a link leads nowhere.
func Resolve(path string) string {
	const maxLinks = 40
	path = filepath.Clean(path)
	missing := ""
	for links := 0; links < maxLinks && path != filepath.Dir(path); {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			return filepath.Join(target, missing)
		}
		target, err := os.Readlink(path)
		if err != nil {
			path, missing = filepath.Dir(path), filepath.Join(filepath.Base(path), missing)
			continue
		}
		links++
		if !filepath.IsAbs(target) {
			dir, _ := filepath.EvalSymlinks(filepath.Dir(path)) // it holds the link
			target = filepath.Join(dir, target)
		}
		path = filepath.Clean(target)
	}
	return filepath.Join(path, missing)
}
