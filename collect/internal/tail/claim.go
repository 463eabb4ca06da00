package tail

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/auditfwd/auditfwd/config"
)

// CheckDistinct refuses two sources that would read one file, by whatever names. What only becomes
// one file later is refused then, through feed.Files.
func CheckDistinct(sources []config.Source) error {
	type use struct{ source, path string }
	byPath, byID := map[string]use{}, map[fileID]use{}
	for _, src := range sources {
		if src.Path == "" || src.Path == standardInput {
			continue
		}
		paths := []string{src.Path}
		if isPattern(src.Path) {
			paths = append(paths, pathsOf(expand(src.Path, new(dirNames)).matches)...)
		}
		for _, path := range paths {
			target := resolve(path)
			other, taken := byPath[target]
			byPath[target] = use{src.Name, path}
			if info, err := os.Stat(path); err == nil {
				if !taken {
					other, taken = byID[idOf(info)]
				}
				byID[idOf(info)] = use{src.Name, path}
			}
			if taken && other.source != src.Name {
				return fmt.Errorf("source %q: %w", src.Name, sameFileError(path, other.path, other.source))
			}
		}
	}
	// A pattern may match another source's file before that exists.
	for _, pattern := range sources {
		for _, src := range sources {
			if ok, _ := filepath.Match(resolve(pattern.Path), resolve(src.Path)); ok && src.Name != pattern.Name && isPattern(pattern.Path) && src.Path != "" && src.Path != standardInput {
				return fmt.Errorf("source %q: %s also matches the path of source %q, so both would read the same file; remove one of the two", src.Name, src.Path, pattern.Name)
			}
		}
	}
	return nil
}

func sameFileError(path, otherPath, otherSource string) error {
	return fmt.Errorf("source %q already takes %s, which is the same file as %s; remove one of the two", otherSource, otherPath, path)
}

// claim makes sure that no other source reads the live file.
func (t *tailer) claim(found listing) error {
	if found.live == nil || t.found.live != nil && os.SameFile(found.live.info, t.found.live.info) {
		return nil
	}
	return t.claimPath()
}

func (t *tailer) claimPath() error {
	if otherPath, otherSource, ok := t.env.Files.Claim(t.src.Path, t.src.Name); !ok {
		return sameFileError(t.src.Path, otherPath, otherSource)
	}
	return nil
}

// isFollowed reports whether the file at path is some log's live file.
func (t *tailer) isFollowed(path string) bool { return t.isMatched(path) || t.env.Files.Has(path) }

func (s *session) isMatched(path string) bool {
	return s.glob != nil && s.glob.matched[path] != fileID{}
}
