package k8slog

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// pod is the part of a Pod manifest that says where files go.
type pod struct {
	Spec struct {
		Containers []container
		Volumes    []struct {
			Name     string
			HostPath struct{ Path string } `yaml:"hostPath"`
		}
	}
}

type container struct {
	Name          string
	Command, Args []string
	VolumeMounts  []struct {
		Name      string
		MountPath string `yaml:"mountPath"`
		SubPath   string `yaml:"subPath"`
	} `yaml:"volumeMounts"`
}

// staticPods returns the API servers among the pods that the kubelet starts from files.
func (n node) staticPods() (servers []apiServer) {
	for _, path := range n.manifests() {
		var p pod
		if readYAML(path, &p) {
			servers = append(servers, p.apiServers(path)...)
		}
	}
	return servers
}

func (n node) manifests() (paths []string) {
	places := manifestDirs
	for _, name := range kubeletConfigs {
		var kubelet struct {
			StaticPodPath string `yaml:"staticPodPath"`
		}
		if readYAML(n.path(name), &kubelet) && kubelet.StaticPodPath != "" {
			if places = []string{kubelet.StaticPodPath}; !filepath.IsAbs(places[0]) {
				places[0] = filepath.Join(filepath.Dir(name), places[0])
			}
			break
		}
	}
	for _, place := range places {
		place = n.path(place)
		entries, err := os.ReadDir(place)
		if err != nil {
			paths = append(paths, place) // the kubelet also takes a single file
		}
		for _, e := range entries {
			if !strings.HasPrefix(e.Name(), ".") {
				paths = append(paths, filepath.Join(place, e.Name()))
			}
		}
	}
	return paths
}

func (p *pod) apiServers(origin string) (servers []apiServer) {
	const program = "kube-apiserver"
	hostPaths := map[string]string{}
	for _, volume := range p.Spec.Volumes {
		hostPaths[volume.Name] = volume.HostPath.Path
	}
	for _, c := range p.Spec.Containers {
		args := slices.Concat(c.Command, c.Args)
		if i := slices.Index(args, "-c"); i >= 0 {
			args = strings.Fields(strings.Join(args[i+1:], " ")) // a shell's script
		}
		if c.Name != program && !slices.ContainsFunc(args, func(arg string) bool { return filepath.Base(arg) == program }) {
			continue
		}
		server := apiServer{origin: origin, args: args, mounts: map[string]string{}}
		for _, mount := range c.VolumeMounts {
			host := hostPaths[mount.Name]
			if host != "" {
				host = filepath.Join(host, mount.SubPath)
			}
			server.mounts[filepath.Join("/", mount.MountPath)] = host
		}
		servers = append(servers, server)
	}
	return servers
}
