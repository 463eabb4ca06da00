package tail

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/config"
)

// CheckDistinct refuses two sources that would read one file, by whatever names. What only becomes
// one file later is refused then, through feed.Files.
func CheckDistinct(sources []config.Source) error {
	type use struct{ source, path string }
	byPath, byID := map[string]use{}, map[find.ID]use{}
	sources = slices.DeleteFunc(slices.Clone(sources), func(src config.Source) bool { return src.Path == "" || src.Path == standardInput })
	for _, src := range sources {
		paths := []string{src.Path}
		if find.IsPattern(src.Path) {
			logs, _ := find.Logs(src.Path, "") // the source reports what it cannot list
			paths = append(paths, askedPaths(logs...)...)
		}
		for _, path := range paths {
			target := find.Resolve(path)
			other, taken := byPath[target]
			byPath[target] = use{src.Name, path}
			if info, err := os.Stat(path); err == nil {
				if !taken {
					other, taken = byID[find.IDOf(info)]
				}
				byID[find.IDOf(info)] = use{src.Name, path}
			}
			if taken && other.source != src.Name {
				return fmt.Errorf("source %q: %w", src.Name, sameFileError(path, other.path, other.source))
			}
		}
	}
	// A pattern may match another source's file before that exists.
	for _, pattern := range sources {
		for _, src := range sources {
			matches, _ := filepath.Match(find.Resolve(pattern.Path), find.Resolve(src.Path))
			if matches && src.Name != pattern.Name && find.IsPattern(pattern.Path) {
				return fmt.Errorf("source %q: %s also matches the path of source %q, so both would read the same file; remove one of the two", src.Name, src.Path, pattern.Name)
			}
		}
	}
	return nil
}

// askedPaths returns the files of the logs that the source's path matches, as it names them.
func askedPaths(logs ...find.Listing) (paths []string) {
	for _, log := range logs {
		for _, file := range log.Files {
			if file.Alias != "" {
				paths = append(paths, file.Alias)
			}
		}
	}
	return paths
}

func sameFileError(path, otherPath, otherSource string) error {
	return fmt.Errorf("source %q already takes %s, which is the same file as %s; remove one of the two", otherSource, otherPath, path)
}

// claim makes sure that no other source reads the newest file of the log that this one asks for.
func (f *follower) claim(log *logState) error {
	for _, file := range slices.Backward(log.Files) {
		if !file.IsAsked() {
			continue
		}
		path := file.Alias
		if otherPath, otherSource, ok := f.env.Files.Claim(path, f.source.Name); !ok {
			log.dueAt = time.Now().Add(f.env.Poll)
			return sameFileError(path, otherPath, otherSource)
		}
		if log.claimed != path {
			f.env.Files.Release(log.claimed, f.source.Name)
			log.claimed = path
		}
		break
	}
	return nil
}
