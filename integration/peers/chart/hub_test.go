package chart

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

// No kubelet runs here, so the pod's files are laid out by the test.
func TestAHubGetsAPodAVolumeAndAConfigurationThatDoctorAccepts(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t)
	programs.Start(t, "kube-controller-manager", "--kubeconfig="+c.Kubeconfig, "--leader-elect=false", "--secure-port=0",
		"--controllers=statefulset-controller,serviceaccount-controller")
	i := &installation{shell: newShell(t, c.Kubeconfig), Cluster: c, t: t}
	certificate := harness.NewAuthority(t).Issue("hub", 30*24*time.Hour)
	for name, text := range map[string]string{"hub.crt": certificate.PEM, "hub.key": certificate.KeyPEM, "nodes": "site-1 secret\n"} {
		harness.Must(t, os.WriteFile(filepath.Join(i.dir, name), []byte(text), 0o600))
	}
	i.run("kubectl create namespace auditfwd; kubectl label namespace auditfwd pod-security.kubernetes.io/enforce=restricted")
	i.follow("hubs.md", "hub.enabled")

	var pods struct{ Items []pod }
	harness.Await(t, "the hub's pod", func() bool {
		i.get("/api/v1/namespaces/auditfwd/pods", &pods)
		return len(pods.Items) == 1
	})
	if got := i.run("kubectl -n auditfwd get pvc,service,daemonset -o name"); got != "persistentvolumeclaim/spool-hub-0\nservice/hub\n" {
		t.Errorf("the namespace has:\n%s", got)
	}
	root := i.mount(pods.Items[0])
	file := root + "/etc/auditfwd/auditfwd.toml"
	i.run(`sed -i -E 's,"/(run|var)/,"` + root + `/\1/,; s,":98[0-9]+","127.0.0.1:0",' ` + file)
	want(t, i.run("cat "+file+"; "+harness.Binary(t)+" doctor --config "+file+" || true"), `when_full = "wait"`, "nodes with a token: 1", "the certificate is valid")
}
