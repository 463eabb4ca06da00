package feed

import (
	"os"
	"sync"
)

// Files is the live files that a forwarder's sources follow, so that no two read the same one. A link
// may be made, or a log detected, long after the configuration was checked. A nil *Files allows all.
type Files struct {
	mu      sync.Mutex
	sources map[string]string // by path
}

// Claim gives path to a source, unless it leads to the same file as a path of another.
func (f *Files) Claim(path, source string) (otherPath, otherSource string, ok bool) {
	if f == nil {
		return "", "", true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.sources[path] == source {
		return "", "", true
	}
	info, _ := os.Stat(path) // what is absent is the same as nothing
	for otherPath, otherSource = range f.sources {
		if otherSource == source {
			continue
		}
		if other, _ := os.Stat(otherPath); otherPath == path || os.SameFile(info, other) {
			return otherPath, otherSource, false
		}
	}
	if f.sources == nil {
		f.sources = map[string]string{}
	}
	f.sources[path] = source
	return "", "", true
}

// Release gives up a source's claim to path, if it has one.
func (f *Files) Release(path, source string) {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.sources[path] == source {
		delete(f.sources, path)
	}
}

// Has reports whether any source has claimed path.
func (f *Files) Has(path string) bool {
	if f == nil {
		return false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	_, claimed := f.sources[path]
	return claimed
}
