package k8slog

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const manifest = `apiVersion: v1
kind: Pod
spec:
  containers:
    - name: kube-apiserver
      command: [kube-apiserver, --audit-policy-file=/p.yaml, --audit-log-path=/logs/audit/api.log]
      volumeMounts:
        - {name: outer, mountPath: /logs}
        - {name: inner, mountPath: /logs/audit/, subPath: kube}
  volumes:
    - {name: outer, hostPath: {path: /srv/outer}}
    - {name: inner, hostPath: {path: /srv/inner}}
`

type files map[string]string

func (f files) find(t testing.TB) string {
	n := node{root: t.TempDir()}
	for name, text := range f {
		if err := errors.Join(os.MkdirAll(filepath.Dir(n.path(name)), 0o700), os.WriteFile(n.path(name), []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	log, err := n.findLog()
	if err != nil {
		return "error: " + err.Error()
	}
	return strings.TrimPrefix(log.path, n.root)
}

func staticPod(oldNew ...string) files {
	return files{"/etc/kubernetes/manifests/api.yaml": strings.NewReplacer(oldNew...).Replace(manifest)}
}

func TestTheLogIsFoundFromTheAPIServersOwnConfiguration(t *testing.T) {
	for want, node := range map[string]files{
		"/srv/inner/kube/api.log": {
			"/var/lib/kubelet/config.yaml": "staticPodPath: /srv/pods", "/srv/pods/etcd.yaml": "kind: Pod", "/srv/pods/x.yaml": manifest,
			"/srv/pods/.x.yaml.swp": strings.ReplaceAll(manifest, "api.log", "old.log"), "/var/log/kubernetes/audit/audit.log": "",
		},
		"/srv/outer/api.log":        staticPod("=/logs/audit/", ", /logs/"),
		"/srv/outer/auditor/sh.log": staticPod("[kube-apiserver,", `[sh, -c, "exec kube-apiserver`, "=/logs/audit/api.log]", `=/logs/auditor/sh.log"]`),
		"/k3s.log": {
			"/etc/rancher/k3s/config.yaml":          "kube-apiserver-arg: [audit-policy-file=/p, audit-log-path=/old.log]",
			"/etc/rancher/k3s/config.yaml.d/a.yaml": "kube-apiserver-arg+: audit-log-path=/k3s.log",
		},
		"/var/snap/microk8s/common/a.log": {
			"/var/snap/microk8s/current/args/kube-apiserver": "--audit-policy-file=/p\n--audit-log-path=${SNAP_COMMON}/a.log\n#--audit-log-path=/no\n",
		},
	} {
		if got := node.find(t); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestEachDistributionsUsualPlaceIsTried(t *testing.T) {
	for _, path := range []string{
		"/var/log/kubernetes/audit/audit.log", "/var/lib/rancher/k3s/server/logs/audit.log", "/var/lib/rancher/rke2/server/logs/audit.log",
		"/var/log/apiserver/audit.log", "/var/log/audit/kube/kube-apiserver.log", "/var/log/kube-apiserver/audit.log",
	} {
		if got := (files{path: ""}).find(t); got != path {
			t.Errorf("got %s, want %s", got, path)
		}
	}
}

func TestALogThatTheNodeCannotSeeGetsItsRemedy(t *testing.T) {
	for want, node := range map[string]files{
		"set path to the API server's --audit-log-path": {},
		"writes no audit log; give it":                  staticPod("--audit-log-path", "--other"),
		"to standard output; set its":                   staticPod("/logs/audit/api.log", "'-'"),
		"records nothing; give it --audit-policy-file":  staticPod("--audit-policy-file", "--other"),
		"mount a hostPath volume at /logs/audit":        staticPod("hostPath: {path: /srv/inner}", "emptyDir: {}"),
		"depends on its environment; set path":          staticPod("api.log", "$(NODE).log"),
	} {
		if got := node.find(t); !strings.HasPrefix(got, "error: ") || !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzAnyManifestGivesAPathOrARemedy(f *testing.F) {
	f.Add(manifest)
	f.Add("kube-apiserver-arg: [audit-policy-file=/p, audit-log-path=/a]")
	f.Fuzz(func(t *testing.T, text string) {
		got := files{"/etc/kubernetes/manifests/a": text, "/etc/rancher/k3s/config.yaml": text}.find(t)
		if got != "" && !filepath.IsAbs(got) && !strings.Contains(got, "; ") {
			t.Errorf("got %q", got)
		}
	})
}
