package auditrules

import (
	"cmp"
	"os"
	"path"
	"regexp"
	"strconv"
	"strings"
)

// views are the mounts of this process and of the host's first. Comparing the files themselves,
// through /proc/1/root, would take CAP_SYS_PTRACE.
type views struct{ own, host mountTable }

func readViews() (*views, error) {
	own, ownErr := os.ReadFile("/proc/self/mountinfo")
	host, hostErr := os.ReadFile("/proc/1/mountinfo")
	return &views{parseMounts(string(own)), parseMounts(string(host))}, cmp.Or(ownErr, hostErr)
}

// MountPoints returns those of this process, or none if /proc cannot be read.
func MountPoints() []string {
	own, _ := os.ReadFile("/proc/self/mountinfo")
	return parseMounts(string(own)).points
}

// hidden returns the host's directory that is not what this process finds at dir or, with below, at
// a mount point under it. It returns "" if there is none.
func (v *views) hidden(dir string, below bool) string {
	// A container may have the host's directory under a prefix, as /host/etc.
	here, hostDir := v.own.locate(dir), dir
	for v.host.locate(hostDir) != here {
		if hostDir == "/" {
			return dir
		}
		_, rest, _ := strings.Cut(hostDir[1:], "/")
		hostDir = "/" + rest
	}
	if !below {
		return ""
	}
	for _, point := range v.host.points {
		rest, under := strings.CutPrefix(point, strings.TrimSuffix(hostDir, "/")+"/")
		if under && v.host.locate(point) != v.own.locate(path.Join(dir, rest)) {
			return point
		}
	}
	return ""
}

// location is a directory's name within its filesystem, which is the same in every namespace.
type location struct{ device, path string }

type mount struct {
	id   string
	root location
}

// attachment is where a mount is. That of the first has no parent.
type attachment struct{ parent, point string }

type mountTable struct {
	mounts map[attachment]mount
	points []string
}

var octalEscape = regexp.MustCompile(`\\[0-3][0-7]{2}`)

func parseMounts(mountinfo string) mountTable {
	var rows [][]string
	listed := map[string]bool{}
	for line := range strings.Lines(mountinfo) {
		if row := strings.SplitN(line, " ", 6); len(row) == 6 {
			rows, listed[row[0]] = append(rows, row), true
		}
	}
	decode := func(text string) string {
		return octalEscape.ReplaceAllStringFunc(text, func(escape string) string {
			b, _ := strconv.ParseUint(escape[1:], 8, 8) // The pattern leaves no room for an error.
			return string([]byte{byte(b)})
		})
	}
	table := mountTable{mounts: map[attachment]mount{}}
	for _, row := range rows {
		id, at := row[0], attachment{parent: row[1], point: decode(row[4])}
		if at.parent == id || !listed[at.parent] {
			at.parent = ""
		}
		table.mounts[at] = mount{id, location{device: row[2], path: decode(row[3])}}
		table.points = append(table.points, at.point)
	}
	return table
}

// locate walks a clean path as the kernel does, so a mount that a later one covers is passed by.
func (t mountTable) locate(dir string) location {
	var current mount
	var point, walked string
	for name := range strings.SplitSeq(dir, "/") {
		walked = path.Join("/", walked, name)
		// The bound is for a table that changed while it was read.
		for range len(t.mounts) {
			above, covered := t.mounts[attachment{current.id, walked}]
			if !covered {
				break
			}
			current, point = above, walked
		}
	}
	return location{current.root.device, path.Join(current.root.path, dir[len(point):])}
}
