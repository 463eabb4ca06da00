package lineage

import (
	"slices"
	"strings"
)

// place is what a cgroup's path says. The zero place says nothing.
type place struct {
	unit                string
	id, runtime, podUID string
}

// cgroupPath picks, from /proc/PID/cgroup, the hierarchy that systemd and the runtimes manage. A
// process may be able to mount further named ones, so the name counts only beside v1's controllers.
func cgroupPath(text string) string {
	var unified, systemd, pids string
	for line := range strings.Lines(text) {
		_, line, _ = strings.Cut(strings.TrimSuffix(line, "\n"), ":")
		switch controllers, path, _ := strings.Cut(line, ":"); controllers {
		case "":
			unified = strings.TrimSuffix(path, " (deleted)")
		case "name=systemd":
			systemd = path
		case "pids":
			pids = path
		}
	}
	switch {
	case pids == "":
		return unified
	case systemd == "":
		return pids
	}
	return systemd
}

// placeOf reads a path from its root, through the groups that only the machine's root can make, and
// stops at the first unit or container: whatever is beneath that may have been named by its owner.
// open says that it met no such end, so that a container may be made beneath the path.
func placeOf(path string) (p place, open bool) {
	var parent string
	for name := range strings.SplitSeq(path, "/") {
		if name == "" {
			continue
		}
		// containerd's cgroupfs driver, given a systemd path, joins its parts into one name.
		if slice, id, found := strings.Cut(name, ":cri-containerd:"); found && isID(id) && strings.HasSuffix(slice, ".slice") {
			p.id, p.runtime, p.podUID = id, "containerd", podUID(slice)
			return p, false
		}
		if p.unit != "" {
			return p, false
		}
		if isUnit(name) {
			p.unit = name
		}
		if p.id, p.runtime = containerOf(name, parent); p.id != "" {
			p.podUID = podUID(parent)
			return p, false
		}
		if p.unit == "" && !isGroup(name) || p.unit != "" && !runsContainerd(name) {
			return p, false
		}
		parent = name
	}
	return p, true
}

func isUnit(name string) bool {
	dot := strings.LastIndexByte(name, '.')
	return dot > 0 && slices.Contains([]string{".service", ".scope", ".socket", ".mount", ".swap"}, name[dot:])
}

// isGroup reports whether name only gathers units or containers. ".." leads out of a private cgroup
// namespace, through our own ancestors.
func isGroup(name string) bool {
	switch name {
	case "..", "kubelet", "kubepods", "burstable", "besteffort", "docker", "libpod_parent", "k8s.io", "default", "moby":
		return true
	}
	return strings.HasSuffix(name, ".slice") || podUID(name) != ""
}

func runsContainerd(unit string) bool {
	return slices.Contains([]string{"containerd.service", "k3s.service", "k3s-agent.service", "rke2-server.service", "rke2-agent.service"}, unit)
}

func containerOf(name, parent string) (id, runtime string) {
	name = strings.TrimSuffix(name, ".scope")
	cut := strings.LastIndexByte(name, '-') + 1
	if id = name[cut:]; !isID(id) {
		return "", ""
	}
	switch name[:cut] {
	case "":
		if parent == "docker" {
			return id, "docker"
		}
		return id, "containerd"
	case "cri-containerd-", "nerdctl-":
		return id, "containerd"
	case "crio-":
		return id, "cri-o"
	case "docker-":
		return id, "docker"
	case "libpod-":
		return id, "podman"
	}
	return "", "" // Such as libpod-conmon-, which is a container's monitor.
}

const hexDigits = "0123456789abcdef"

func isID(text string) bool { return len(text) == 64 && strings.Trim(text, hexDigits) == "" }

// podUID reads podUID or kubepods-CLASS-podUID.slice. A static pod's UID is a hash, with no dashes.
func podUID(name string) string {
	uid, found := strings.CutPrefix(name, "pod")
	if slice, isSlice := strings.CutSuffix(name, ".slice"); isSlice && strings.Contains(slice, "kubepods") {
		_, uid, found = strings.Cut(slice, "-pod")
		uid = strings.ReplaceAll(uid, "_", "-")
	}
	if !found || len(uid) != 36 && len(uid) != 32 || strings.Trim(uid, hexDigits+"-") != "" {
		return ""
	}
	return uid
}

// isLauncher reports whether a program of this name moves itself or its children to other cgroups,
// or adopts those of others. A process that takes such a name can lose a name by it, and gain none.
func isLauncher(comm string) bool {
	switch comm {
	case "systemd", "systemd-run", "systemd-nspawn", "cgexec", "nsenter", "lxc-start", "lxc-attach", "podman":
		return true
	}
	// systemd's children are "(name)" until they execute their program.
	return isRuntime(comm) || strings.HasPrefix(comm, "(")
}

// passesOn reports whether the children of a process are taken to be in its place.
func (p place) passesOn(comm string) bool {
	if p.id != "" {
		// A pod's first process adopts the orphans of every container that shares its pids.
		return comm != "pause" && comm != "catatonit"
	}
	return p.unit != "init.scope" && !isLauncher(comm)
}
