package k8slog

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	logFlag    = "audit-log-path"
	policyFlag = "audit-policy-file"
)

var (
	kubeletConfigs = []string{"/var/lib/kubelet/config.yaml", "/etc/kubernetes/kubelet.conf", "/etc/kubernetes/kubelet.yaml"}
	manifestDirs   = []string{"/etc/kubernetes/manifests", "/var/lib/rancher/rke2/agent/pod-manifests"}

	knownLogs = []auditLog{
		{"/var/log/kubernetes/audit/audit.log", "the usual place with kubeadm"},
		{"/var/lib/rancher/k3s/server/logs/audit.log", "the usual place with k3s"},
		{"/var/lib/rancher/rke2/server/logs/audit.log", "the usual place with RKE2"},
		{"/var/log/apiserver/audit.log", "the usual place with MicroK8s"},
		{"/var/log/audit/kube/kube-apiserver.log", "the usual place with Talos"},
		{"/var/log/kube-apiserver/audit.log", "the usual place with OpenShift"},
	}

	errNoAPIServer = &noLogError{
		"found no API server's configuration, and no audit log in the usual places",
		"set path to the API server's --" + logFlag + " as this machine sees it",
	}
)

// noLogError says why there is no log to read.
type noLogError struct{ cause, remedy string }

func (e *noLogError) Error() string { return e.cause + "; " + e.remedy }

// auditLog is where a log is, and what says so.
type auditLog struct{ path, origin string }

// node is the machine's files, which lie under root.
type node struct{ root string }

func (n node) path(name string) string { return filepath.Join(n.root, name) }

// findLog trusts an API server's configuration even if its log does not exist yet, and then tries
// the usual places. Its error is a *noLogError.
func (n node) findLog() (auditLog, error) {
	var first error
	for _, server := range slices.Concat(n.staticPods(), n.k3s(), n.microK8s()) {
		path, err := server.logPath()
		if err == nil {
			return auditLog{n.path(path), server.origin}, nil
		}
		first = cmp.Or(first, err)
	}
	for _, known := range knownLogs {
		known.path = n.path(known.path)
		_, err := os.Stat(known.path)
		if err == nil {
			return known, nil
		}
		if errors.Is(err, fs.ErrPermission) && first == nil {
			first = &noLogError{"may not look for " + known.path, "run as root or with CAP_DAC_READ_SEARCH, or set path"}
		}
	}
	return auditLog{}, cmp.Or(first, error(errNoAPIServer))
}

// apiServer is how an API server is started.
type apiServer struct {
	origin string
	args   []string
	// mounts maps directories and files of its container to the node's. It is nil with no container,
	// and holds "" for a volume that is not on the node.
	mounts map[string]string
}

// flag returns the last value given to a flag.
func (s apiServer) flag(name string) (value string) {
	for i, arg := range s.args {
		if after, ok := strings.CutPrefix(arg, "--"+name+"="); ok {
			value = after
		} else if arg == "--"+name && i+1 < len(s.args) {
			value = s.args[i+1]
		}
	}
	return strings.Trim(value, `"'`)
}

// logPath returns the node's name for the server's log.
func (s apiServer) logPath() (string, error) {
	fail := func(remedy, cause string, args ...any) (string, error) {
		return "", &noLogError{"the API server in " + s.origin + " " + fmt.Sprintf(cause, args...), remedy}
	}
	path := s.flag(logFlag)
	switch {
	case path == "":
		return fail("give it --"+logFlag+" and --"+policyFlag+", or use a k8s-webhook source", "writes no audit log")
	case path == "-":
		return fail("set its --"+logFlag+" to a file, or use a k8s-webhook source", "writes its audit log to standard output")
	case s.flag(policyFlag) == "":
		return fail("give it --"+policyFlag, "has no audit policy, and so records nothing")
	case strings.Contains(path, "$"), s.mounts == nil && !filepath.IsAbs(path):
		return fail("set path", "logs to %q, which depends on its environment", path)
	case s.mounts == nil:
		return path, nil
	}
	path = filepath.Join("/", path)
	for dir := path; ; dir = filepath.Dir(dir) {
		host, mounted := s.mounts[dir]
		if host != "" {
			return filepath.Join(host, strings.TrimPrefix(path, dir)), nil
		}
		if mounted || dir == "/" {
			return fail("mount a hostPath volume at "+filepath.Dir(path), "logs to %s inside its container", path)
		}
	}
}

// readYAML reports whether a file could be read into v. Any that cannot is not what is looked for.
func readYAML(path string, v any) bool {
	const maxSize = 1 << 20
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > maxSize {
		return false
	}
	text, err := os.ReadFile(path)
	return err == nil && yaml.Unmarshal(text, v) == nil
}

// k3s runs the API server inside its own process, with the flags in kube-apiserver-arg.
func (n node) k3s() []apiServer {
	main := n.path("/etc/rancher/k3s/config.yaml")
	dropIns, _ := filepath.Glob(main + ".d/*.yaml") // the pattern is valid
	var server apiServer
	for _, path := range append([]string{main}, dropIns...) {
		var settings struct {
			Replace oneOrMany `yaml:"kube-apiserver-arg"`
			Append  oneOrMany `yaml:"kube-apiserver-arg+"`
		}
		if !readYAML(path, &settings) {
			continue
		}
		if settings.Replace != nil {
			server.args = nil
		}
		for _, arg := range slices.Concat(settings.Replace, settings.Append) {
			server.origin, server.args = path, append(server.args, "--"+strings.TrimLeft(arg, "-"))
		}
	}
	if server.args == nil {
		return nil
	}
	return []apiServer{server}
}

// oneOrMany is a list that may be written as its only item.
type oneOrMany []string

func (l *oneOrMany) UnmarshalYAML(value *yaml.Node) error {
	if value.Kind == yaml.ScalarNode {
		*l = oneOrMany{value.Value}
		return nil
	}
	return value.Decode((*[]string)(l))
}

func (n node) microK8s() []apiServer {
	const data, common = "/var/snap/microk8s/current", "/var/snap/microk8s/common"
	path := n.path(data + "/args/kube-apiserver")
	text, err := os.ReadFile(path)
	if err != nil {
		return nil
	}
	variables := strings.NewReplacer("${SNAP_DATA}", data, "$SNAP_DATA", data, "${SNAP_COMMON}", common, "$SNAP_COMMON", common)
	server := apiServer{origin: path}
	for line := range strings.Lines(string(text)) {
		if !strings.HasPrefix(strings.TrimSpace(line), "#") {
			server.args = append(server.args, strings.Fields(variables.Replace(line))...)
		}
	}
	return []apiServer{server}
}
