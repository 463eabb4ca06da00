package lineage

import (
	"os"
	"path/filepath"
	"strings"
)

// names are what Kubernetes calls a container.
type names struct{ name, pod, podUID, namespace string }

// readNames finds a container among the kubelet's logs: pods/NAMESPACE_POD_UID, made before the pod
// starts, and containers/POD_NAMESPACE_NAME-ID.log, made after the container has. No name has a "_".
func readNames(logs string, p place) names {
	found := names{podUID: p.podUID}
	for _, file := range list(filepath.Join(logs, "containers")) {
		const longest, shortestID = 255, 12 // the kubelet cuts a name to fit, and with it the ID
		stem, isLog := strings.CutSuffix(file, ".log")
		dash := strings.LastIndexByte(stem, '-')
		id := stem[dash+1:]
		if !isLog || dash < 0 || id != p.id && (len(file) < longest || len(id) < shortestID || !strings.HasPrefix(p.id, id)) {
			continue
		}
		if parts := strings.Split(stem[:dash], "_"); len(parts) == 3 {
			found.pod, found.namespace, found.name = parts[0], parts[1], parts[2]
			if found.podUID == "" {
				// A private cgroup namespace can hide the pod's part of the path. The link leads to the pod.
				target, _ := os.Readlink(filepath.Join(logs, "containers", file))
				_, found.podUID, _ = strings.Cut(filepath.Base(filepath.Dir(filepath.Dir(target))), parts[1]+"_"+parts[0]+"_")
			}
			break
		}
	}
	for _, dir := range list(filepath.Join(logs, "pods")) {
		parts := strings.Split(dir, "_")
		if len(parts) == 3 && parts[2] == p.podUID && p.podUID != "" && (parts[0] != found.namespace || parts[1] != found.pod) {
			return names{pod: parts[1], podUID: p.podUID, namespace: parts[0]}
		}
	}
	return found
}

// list returns nothing for a directory that cannot be read: most machines have no kubelet.
func list(dir string) []string {
	f, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer f.Close()
	all, _ := f.Readdirnames(0)
	return all
}

// naming is what is known of one container's names, which outlives the kubelet's files.
type naming struct {
	names
	// While some are missing they are looked for again at retry, and then after twice the pause.
	retry, pause int64
}

func (*naming) weight() int { return 1024 }

func (h *host) namesOf(p place, now int64) names {
	const firstPause, longestPause = 20, 10_000
	n := h.namings.get(p.id)
	if n == nil {
		n = &naming{names: names{podUID: p.podUID}, pause: firstPause}
		h.namings.put(p.id, n)
	}
	if n.name == "" && p.runtime != "podman" && now >= n.retry {
		n.retry, n.pause = now+n.pause, min(2*n.pause, longestPause)
		if found, ok := await(&h.patience, namesTask, func() names { return h.machine.names(p) }); ok && found.pod != "" {
			n.names = found
		}
	}
	return n.names
}
