package harness

import (
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

func (n *Node) eachFile(visit func(path string)) {
	Must(n.t, filepath.WalkDir(n.Dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			visit(path)
		}
		return err
	}))
}

// Snapshot returns a function that puts back the files of a stopped node as they are now. They keep
// their inodes, so that, as when a virtual machine is rolled back, nothing shows it.
func (n *Node) Snapshot() (rollBack func()) {
	type file struct {
		path, link string
		data       []byte
	}
	var saved []file
	links := n.t.TempDir()
	n.eachFile(func(path string) {
		data, err := os.ReadFile(path)
		Must(n.t, err)
		link := filepath.Join(links, strconv.Itoa(len(saved)))
		Must(n.t, os.Link(path, link))
		saved = append(saved, file{path, link, data})
	})
	return func() {
		n.eachFile(func(path string) { Must(n.t, os.Remove(path)) })
		for _, f := range saved {
			Must(n.t, os.WriteFile(f.link, f.data, 0o600))
			Must(n.t, os.Rename(f.link, f.path))
		}
	}
}
