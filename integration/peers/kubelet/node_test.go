// Package kubelet tests the chart and "auditfwd sessions" on a real node: a kubelet, containerd and runc
// in a guest, joined to a real control plane on loopback.
package kubelet

import (
	_ "embed"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

func TestMain(m *testing.M) { harness.Main(m) }

//go:embed testdata/node.sh
var nodeScript string

// skewSeconds is how far the node's clock is set ahead.
const skewSeconds = 7

const containerdConfig = `version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "docker.io/library/box:latest"
disable_apparmor = true
[plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc]
runtime_type = "io.containerd.runc.v2"
options = { SystemdCgroup = true }
`

// The kubelet's port is reachable only from the test's loopback.
const kubeletConfig = `apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
port: %d
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
cgroupDriver: systemd
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
runtimeRequestTimeout: 10m
makeIPTablesUtilChains: false
localStorageCapacityIsolation: false
nodeStatusUpdateFrequency: 1m
syncFrequency: 10m
`

type node struct {
	*cluster.Cluster
	t     *testing.T
	guest *guest.Guest
	// dir has the API server's audit.log.
	dir string
}

func startNode(t *testing.T) *node {
	n := &node{t: t, dir: t.TempDir()}
	n.put("policy.yaml", n.run(harness.Binary(t), "config", "example", "policy"))
	// The node is named localhost, so that the API server reaches it through the guest's port.
	n.Cluster = cluster.Start(t, "--audit-policy-file="+n.path("policy.yaml"), "--audit-log-path="+n.path("audit.log"),
		"--kubelet-preferred-address-types=Hostname")
	asComponent := []string{"--kubeconfig=" + n.Kubeconfig, "--leader-elect=false", "--secure-port=0"}
	programs.Start(t, "kube-scheduler", asComponent...)
	programs.Start(t, "kube-controller-manager", append(asComponent, "--controllers=daemonset-controller,serviceaccount-controller")...)

	server := netip.MustParseAddrPort(strings.TrimPrefix(n.URL, "https://"))
	kubelet := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), netip.MustParseAddrPort(harness.FreeAddress(t)).Port())
	kubeconfig := n.Kubectl(0, "", "config", "view", "--flatten")
	n.guest = guest.NewHost(t).Boot(guest.HostSpec{
		Script: fmt.Sprintf("ADDRESS=%s SKEW=%d\n%s", guest.Address, skewSeconds, nodeScript),
		// With fixed addresses, QEMU need not translate runc again each time that it runs.
		KernelArgs: "norandmaps",
		Ports:      &guest.Ports{Out: server, In: kubelet},
		Copies: map[string]string{
			"/usr/bin/kubelet":                  programs.Find(t, "kubelet"),
			"/images/auditfwd/usr/bin/auditfwd": harness.Build(t, "./cmd/auditfwd", harness.AMD64),
		},
		Files: map[string]string{
			"/etc/containerd/config.toml": containerdConfig,
			"/kubelet.yaml":               fmt.Sprintf(kubeletConfig, kubelet.Port()),
			"/kubeconfig":                 strings.Replace(kubeconfig, server.Addr().String(), guest.PeerAddress, 1),
		},
	})
	return n
}

func (n *node) path(name string) string { return filepath.Join(n.dir, name) }

func (n *node) put(name, text string) string {
	harness.Must(n.t, os.WriteFile(n.path(name), []byte(text), 0o600))
	return n.path(name)
}

func (n *node) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(n.t.Context(), program, args...)
	cmd.Env = []string{"HOME=" + n.dir}
	if n.Cluster != nil {
		cmd.Env = append(cmd.Env, "KUBECONFIG="+n.Kubeconfig)
	}
	return cmd
}

func (n *node) run(program string, args ...string) string {
	n.t.Helper()
	var stderr strings.Builder
	cmd := n.command(program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		n.t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

// installChart uses those of the example's rules that need no directory of the host.
func (n *node) installChart() {
	values := "image: {pullPolicy: Never}\nkernel:\n  rules:\n"
	rules := n.run(harness.Binary(n.t), "config", "example", "rules")
	for _, rule := range regexp.MustCompile(`(?m)^-[ab] .*$`).FindAllString(rules, -1) {
		values += fmt.Sprintf("    - %q\n", rule)
	}
	n.run(programs.Find(n.t, "helm"), "install", "auditfwd", filepath.Join(harness.Root(), "cmd/auditfwd/packaging/chart"),
		"--namespace", "auditfwd", "--create-namespace", "--values", n.put("values.yaml", values))
}

// awaitReady waits for so many pods of a namespace. An emulated node can take minutes.
func (n *node) awaitReady(namespace string, count int) {
	n.t.Helper()
	for start := time.Now(); ; time.Sleep(2 * time.Second) {
		pods := n.Do("GET", "/api/v1/namespaces/"+namespace+"/pods", "").Body
		if strings.Count(strings.ReplaceAll(pods, " ", ""), `"ready":true`) >= count {
			return
		}
		if time.Since(start) > 8*time.Minute {
			n.t.Fatalf("the pods are not ready:\n%s", n.Kubectl(0, "", "--namespace", namespace, "describe", "nodes,pods"))
		}
	}
}
