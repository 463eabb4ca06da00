package tail

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const wildcards = "*?["

// isPattern reports whether name is to be expanded. The name of a file that exists never is.
func isPattern(name string) bool {
	if !strings.ContainsAny(name, wildcards) {
		return false
	}
	_, malformed := path.Match(name, "") // unlike filepath's, it checks the whole pattern
	_, absent := os.Lstat(name)
	return malformed == nil && absent != nil
}

// match is a regular file that a pattern leads to.
type match struct {
	name string // as it matched
	path string // with links resolved
	info fs.FileInfo
}

// expansion is what a pattern stands for at one moment.
type expansion struct {
	matches []match
	// dirs are where a new name might match.
	dirs []string
	// err is the first place that could not be looked at.
	err error
}

// expand matches as a shell does, except that a part of the pattern that is also a name stands for that alone.
func expand(pattern string, names *dirNames) (x expansion) {
	paths := []string{"."}
	if filepath.IsAbs(pattern) {
		paths[0] = "/"
	}
	parts := strings.FieldsFunc(pattern, func(c rune) bool { return c == '/' })
	wild := false
	for _, part := range parts {
		if wild = wild || strings.ContainsAny(part, wildcards); wild {
			x.dirs = append(x.dirs, paths...)
		}
		var next []string
		for _, dir := range paths {
			for _, name := range x.matchPart(dir, part, names) {
				next = append(next, filepath.Join(dir, name))
			}
		}
		paths = next
	}
	x.dirs = slices.DeleteFunc(x.dirs, func(dir string) bool {
		info, err := os.Stat(dir)
		return err != nil || !info.IsDir()
	})
	resolved := map[string]string{}
	for _, name := range paths {
		dir := filepath.Dir(name)
		if resolved[dir] == "" {
			resolved[dir] = resolve(dir)
		}
		target := filepath.Join(resolved[dir], filepath.Base(name))
		info, err := os.Lstat(target)
		if err == nil && info.Mode()&fs.ModeSymlink != 0 {
			target = resolve(target)
			info, err = os.Stat(target)
		}
		if x.note(err); err == nil && info.Mode().IsRegular() {
			x.matches = append(x.matches, match{name, target, info})
		}
	}
	// 2.log comes before 10.log.
	slices.SortStableFunc(x.matches, func(a, b match) int {
		return cmp.Or(strings.Compare(filepath.Dir(a.path), filepath.Dir(b.path)), cmp.Compare(len(a.path), len(b.path)), strings.Compare(a.path, b.path))
	})
	return x
}

func (x *expansion) matchPart(dir, part string, names *dirNames) (matched []string) {
	if !strings.ContainsAny(part, wildcards) {
		return []string{part}
	}
	all, err := names.of(dir)
	x.note(err)
	if _, literal := slices.BinarySearch(all, part); literal && !strings.Contains(part, "*") {
		return []string{part}
	}
	for _, name := range all {
		// Editors and rsync work in hidden files.
		if ok, _ := filepath.Match(part, name); ok && (name[0] != '.' || part[0] == '.') {
			matched = append(matched, name)
		}
	}
	return matched
}

func (x *expansion) note(err error) {
	if x.err == nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
		x.err = err
	}
}

// backupsAmong returns, by path, the live file of each of the paths that is a backup of another.
func backupsAmong(paths []string, backupDir string) map[string]string {
	paths = slices.Sorted(slices.Values(paths))
	if backupDir != "" {
		backupDir = resolve(backupDir)
	}
	owners := map[string]string{}
	for _, live := range paths {
		base := filepath.Base(live)
		for _, dir := range [...]string{filepath.Dir(live), backupDir} {
			if dir == "" {
				continue
			}
			for _, path := range withPrefix(paths, strings.TrimSuffix(dir, "/")+"/"+stemOf(base)) {
				if filepath.Dir(path) == dir && belongsTo(base, filepath.Base(path)) {
					owners[path] = live
				}
			}
		}
	}
	return owners
}

// logsOf returns the matches that are logs of their own: each file once, and no backup or half-made copy of another.
func logsOf(matches []match, owners map[string]string, isLog func(path string) bool) []match {
	paths, first := make(map[string]bool, len(matches)), map[fileID]string{}
	for _, m := range matches {
		paths[m.path] = true
		if _, seen := first[idOf(m.info)]; !seen || isLog(m.path) {
			first[idOf(m.info)] = m.path
		}
	}
	return slices.DeleteFunc(slices.Clone(matches), func(m match) bool {
		original := uncompressedName(strings.TrimSuffix(m.path, ".tmp"))
		if first[idOf(m.info)] != m.path || owners[m.path] != "" || original != m.path && paths[original] && !isLog(m.path) {
			return true
		}
		delete(first, idOf(m.info)) // two links may lead to one path
		return false
	})
}

func pathsOf(matches []match) (paths []string) {
	for _, m := range matches {
		paths = append(paths, m.path)
	}
	return paths
}
