package chart

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

// installation is a cluster with a Linux node and a Windows node. The real controller makes and
// replaces their pods, and there is no kubelet to run them.
type installation struct {
	shell
	*cluster.Cluster
	t *testing.T
	// pod is the name of the pod that was last seen.
	pod string
}

// limitedPriorities makes the API server ask for a quota for the system's priority classes, as GKE's does.
const limitedPriorities = `apiVersion: apiserver.config.k8s.io/v1
kind: AdmissionConfiguration
plugins:
  - name: ResourceQuota
    configuration:
      apiVersion: apiserver.config.k8s.io/v1
      kind: ResourceQuotaConfiguration
      limitedResources:
        - resource: pods
          matchScopes: [{scopeName: PriorityClass, operator: In, values: [system-node-critical, system-cluster-critical]}]
`

func newInstallation(t *testing.T) *installation {
	admission := filepath.Join(t.TempDir(), "admission.yaml")
	harness.Must(t, os.WriteFile(admission, []byte(limitedPriorities), 0o600))
	c := cluster.Start(t, "--admission-control-config-file="+admission)
	programs.Start(t, "kube-controller-manager", "--kubeconfig="+c.Kubeconfig, "--leader-elect=false", "--secure-port=0",
		"--controllers=daemonset-controller,serviceaccount-controller,resourcequota-controller")
	i := &installation{shell: newShell(t, c.Kubeconfig), Cluster: c, t: t}
	for _, system := range []string{"linux", "windows"} {
		i.addNode(system, system)
	}
	return i
}

func (i *installation) addNode(name, system string) {
	i.Kubectl(0, fmt.Sprintf("apiVersion: v1\nkind: Node\nmetadata: {name: %s, labels: {kubernetes.io/os: %s}}", name, system), "create", "-f", "-")
}

// follow runs the manual's commands that contain a text, with /etc in the test's directory.
func (i *installation) follow(page, with string) {
	i.t.Helper()
	manual, err := os.ReadFile(filepath.Join(harness.Root(), "docs", page))
	harness.Must(i.t, err)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(manual), -1) {
		if strings.Contains(block[1], with) {
			i.run(strings.ReplaceAll(block[1], "/etc/", i.dir+"/etc/"))
			return
		}
	}
	i.t.Fatalf("%s has no commands with %q", page, with)
}

// get decodes what the API server has at a path.
func (i *installation) get(path string, into any) {
	i.t.Helper()
	harness.Must(i.t, json.Unmarshal([]byte(i.Do("GET", path, "").Body), into))
}

type pod struct {
	Metadata struct{ Name string }
	Spec     struct {
		Containers []struct {
			VolumeMounts []struct{ Name, MountPath string }
		}
		Volumes []struct {
			Name      string
			ConfigMap struct{ Name string }
			Secret    struct{ SecretName string }
		}
	}
}

// wantNewPod waits until the one pod has been replaced, and returns the configuration that the new
// one would run with.
func (i *installation) wantNewPod() string {
	i.t.Helper()
	var pods struct{ Items []pod }
	harness.Await(i.t, "a new pod, and no other", func() bool {
		pods.Items = nil
		i.get("/api/v1/namespaces/auditfwd/pods", &pods)
		return len(pods.Items) == 1 && pods.Items[0].Metadata.Name != i.pod
	})
	i.pod = pods.Items[0].Metadata.Name
	want(i.t, i.Kubectl(0, "", "-n", "auditfwd", "get", "pod", i.pod, "-o", "jsonpath={.spec.affinity}"), `"values":["linux"]`)

	root := i.mount(pods.Items[0])
	file := root + "/etc/auditfwd/auditfwd.toml"
	i.run(fmt.Sprintf(`sed -i -E 's,"/(etc|run)/,"%s/\1/,g' %s
		for file in $(grep -o '%[1]s[^"]*' %[2]s); do test -s "$file"; done`, root, file))
	return i.run(fmt.Sprintf("%s config check %s; %[1]s config print %[2]s", harness.Binary(i.t), file))
}

// mount returns a directory that has the pod's ConfigMaps and Secrets where the pod would find them.
func (i *installation) mount(p pod) string {
	root := i.t.TempDir()
	for _, volume := range p.Spec.Volumes {
		var secret struct{ Data map[string][]byte }
		var configMap struct{ Data map[string]string }
		if name := volume.Secret.SecretName; name != "" {
			i.get("/api/v1/namespaces/auditfwd/secrets/"+name, &secret)
		} else if name := volume.ConfigMap.Name; name != "" {
			i.get("/api/v1/namespaces/auditfwd/configmaps/"+name, &configMap)
		}
		for _, mount := range p.Spec.Containers[0].VolumeMounts {
			if mount.Name != volume.Name {
				continue
			}
			dir := filepath.Join(root, mount.MountPath)
			harness.Must(i.t, os.MkdirAll(dir, 0o700))
			for name, content := range secret.Data {
				harness.Must(i.t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
			}
			for name, content := range configMap.Data {
				harness.Must(i.t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
			}
		}
	}
	return root
}

func (i *installation) upgrade(values string) {
	i.t.Helper()
	harness.Must(i.t, os.WriteFile(filepath.Join(i.dir, "more.yaml"), []byte(values), 0o600))
	i.run("helm upgrade auditfwd " + chart + " -n auditfwd -f values.yaml -f more.yaml")
}

// operatorKind stands in for one of the Prometheus Operator's definitions.
const operatorKind = `apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: %[2]ss.monitoring.coreos.com}
spec:
  group: monitoring.coreos.com
  scope: Namespaced
  names: {kind: %[1]s, plural: %[2]ss}
  versions: [{name: v1, served: true, storage: true, schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}}]
`

const unusualValues = `
labels: {"a.b/c": "say\n\"<é>\""}
destinations:
  - {name: a, type: http, url: "https://a.example.com/?b&c", batch_size: 2000000, own_events: false, headers: {X-Team: ops}, exclude: {user: [ana]}}
  - {name: b, type: kafka, brokers: ["127.0.0.1:9092"], topic: audit}
spool: {seal: true, keepDelivered: 36h}
kernel: {enabled: false}
apiServer: {backend: log, logPath: /host/srv/audit.log}
hostPaths: [/srv]
nodeSelector: {kubernetes.io/os: windows}
monitor: {podMonitor: true, alerts: true, labels: {release: prometheus}}
`

func TestTheChartInstallsAndEachChangeReplacesTheLinuxNodesPod(t *testing.T) {
	t.Parallel()
	i := newInstallation(t)
	for _, kind := range []string{"PodMonitor", "PrometheusRule"} {
		i.Kubectl(0, fmt.Sprintf(operatorKind, kind, strings.ToLower(kind)), "create", "-f", "-")
	}
	i.follow("install.md", "helm install")
	want(t, i.wantNewPod(), "sources: auditd-netlink, k8s-log", `"cluster" = "eu-1"`, "audit.rules")

	i.run("echo secret >token")
	i.follow("install.md", "secrets: [siem]")
	want(t, i.wantNewPod(), "destinations: siem")
	i.follow("install.md", "config check")

	i.follow("webhook.md", "openssl req")
	i.follow("install.md", "backend: webhook")
	want(t, i.wantNewPod(), "sources: auditd-netlink, k8s-webhook", `listen = "127.0.0.1:9815"`)

	generation := func() string {
		return i.Kubectl(0, "", "-n", "auditfwd", "get", "daemonset", "auditfwd", "-o", "jsonpath={.metadata.generation}")
	}
	before := generation()
	i.upgrade("{}")
	if after := generation(); after != before {
		t.Errorf("an upgrade with no change took the DaemonSet from generation %s to %s", before, after)
	}
	// Nothing but the ConfigMap's second file has these.
	i.upgrade("kernel: {rules: ['-w /var/log -p wa']}")
	i.wantNewPod()

	i.Kubectl(0, "", "wait", "--for=condition=Established", "--timeout=1m", "crd", "--all")
	i.upgrade(unusualValues)
	want(t, i.wantNewPod(), "sources: k8s-log", "destinations: a, b", `"a.b/c" = "say\u000A\"<é>\""`, "batch_size = 2000000", `listen = ":9814"`,
		"seal = true", `keep_delivered = "36h`)
	want(t, i.Kubectl(0, "", "-n", "auditfwd", "get", "podmonitors,prometheusrules", "-l", "release=prometheus", "-o", "yaml"),
		"port: metrics", "alert: AuditfwdLostEntries", "{{ $labels.destination }}")

	// No garbage collector runs here, to remove the pod.
	i.run("helm uninstall auditfwd -n auditfwd; kubectl -n auditfwd delete pods --all")
	i.run("kubectl -n auditfwd create secret generic auditfwd --from-file=token; kubectl apply -f " + packaging + "/daemonset.yaml")
	want(t, i.wantNewPod(), "sources: auditd-netlink, k8s-log", "destinations: siem")
	i.run("helm install auditfwd " + chart + " -n auditfwd -f values.yaml --take-ownership --force-conflicts")
	want(t, i.wantNewPod(), "sources: auditd-netlink, k8s-webhook")

	i.upgradeWithANodeAway()
}
