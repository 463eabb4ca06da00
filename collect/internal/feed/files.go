package feed

import (
	"os"
	"sync"
)

// Files is the live files that a forwarder's sources follow, so that no two read the same one. A link
// may be made, or a log detected, long after the configuration was checked. A nil *Files allows all.
type Files struct {
	mu    sync.Mutex
	paths map[string]map[string]bool // by source
}

// Claim gives path to a source, unless it leads to the same file as a path of another.
func (f *Files) Claim(path, source string) (otherPath, otherSource string, ok bool) {
	if f == nil {
		return "", "", true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.paths[source][path] {
		return "", "", true
	}
	info, _ := os.Stat(path) // what is absent is the same as nothing
	for otherSource, paths := range f.paths {
		if otherSource == source {
			continue
		}
		for otherPath := range paths {
			if other, _ := os.Stat(otherPath); otherPath == path || os.SameFile(info, other) {
				return otherPath, otherSource, false
			}
		}
	}
	if f.paths == nil {
		f.paths = map[string]map[string]bool{}
	}
	if f.paths[source] == nil {
		f.paths[source] = map[string]bool{}
	}
	f.paths[source][path] = true
	return "", "", true
}

// Release gives up a source's claim to path, if it has one.
func (f *Files) Release(path, source string) {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.paths[source], path)
}
