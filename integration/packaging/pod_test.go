//go:build packaging

package packaging

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// manifest is what the test uses of the objects in daemonset.yaml, decoded over one another.
type manifest struct {
	Data map[string]string
	Spec struct{ Template struct{ Spec podSpec } }
}

type podSpec struct {
	HostNetwork bool `yaml:"hostNetwork"`
	HostPID     bool `yaml:"hostPID"`
	Containers  []containerSpec
	Volumes     []struct {
		Name     string
		HostPath struct{ Path string } `yaml:"hostPath"`
	}
}

type containerSpec struct {
	Image    string
	Args     []string
	Security struct {
		ReadOnly     bool                  `yaml:"readOnlyRootFilesystem"`
		Seccomp      struct{ Type string } `yaml:"seccompProfile"`
		Capabilities struct{ Add, Drop []string }
	} `yaml:"securityContext"`
	Resources struct{ Limits struct{ Memory string } }
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
	Mounts    []struct {
		Name     string
		Path     string `yaml:"mountPath"`
		ReadOnly bool   `yaml:"readOnly"`
	} `yaml:"volumeMounts"`
}

type probe struct {
	Get struct{ Host, Port, Path string } `yaml:"httpGet"`
}

func (p probe) url() string { return "http://" + p.Get.Host + ":" + p.Get.Port + p.Get.Path }

func readManifest(t *testing.T) manifest {
	var m manifest
	for decoder := yaml.NewDecoder(strings.NewReader(read(t, "cmd/auditfwd/packaging/daemonset.yaml"))); ; {
		err := decoder.Decode(&m)
		if errors.Is(err, io.EOF) {
			return m
		}
		harness.Must(t, err)
	}
}

// ctrCapabilities are those that ctr grants unasked. It has no word for all of them.
const ctrCapabilities = "CHOWN DAC_OVERRIDE FSETID FOWNER MKNOD NET_RAW SETGID SETUID SETFCAP SETPCAP NET_BIND_SERVICE SYS_CHROOT KILL AUDIT_WRITE"

// ctrFlags does a kubelet's part: it says to containerd what the pod asks for. A volume that is not
// the node's own is /volumes/NAME.
func (p podSpec) ctrFlags(t *testing.T) string {
	c := p.Containers[0]
	mebibytes, err := strconv.Atoi(strings.TrimSuffix(c.Resources.Limits.Memory, "Mi"))
	harness.Must(t, err)
	flags := []string{fmt.Sprint("--memory-limit=", mebibytes<<20)}
	for flag, wanted := range map[string]bool{
		"--net-host": p.HostNetwork, "--with-ns=pid:/proc/1/ns/pid": p.HostPID,
		"--read-only": c.Security.ReadOnly, "--seccomp": c.Security.Seccomp.Type == "RuntimeDefault",
	} {
		if wanted {
			flags = append(flags, flag)
		}
	}
	for _, name := range c.Security.Capabilities.Add {
		flags = append(flags, "--cap-add=CAP_"+name)
	}
	for name := range strings.FieldsSeq(ctrCapabilities) {
		if slices.Contains(c.Security.Capabilities.Drop, "ALL") && !slices.Contains(c.Security.Capabilities.Add, name) {
			flags = append(flags, "--cap-drop=CAP_"+name)
		}
	}
	for _, mount := range c.Mounts {
		source, access := "/volumes/"+mount.Name, "rw"
		for _, volume := range p.Volumes {
			if volume.Name == mount.Name && volume.HostPath.Path != "" {
				source = volume.HostPath.Path
			}
		}
		if mount.ReadOnly {
			access = "ro"
		}
		flags = append(flags, fmt.Sprintf("--mount=type=bind,src=%s,dst=%s,options=rbind:%s", source, mount.Path, access))
	}
	return strings.Join(flags, " ")
}

func TestTheImageRunsAsTheDaemonSetAsks(t *testing.T) {
	t.Parallel()
	m := readManifest(t)
	pod := m.Spec.Template.Spec
	c := pod.Containers[0]
	out := guest.NewHost(t).Run(guest.HostSpec{
		Script: script(t, "pod.sh", map[string]string{
			"IMAGE": "docker.io/library/" + c.Image, "CTR_FLAGS": pod.ctrFlags(t), "COMMAND": "auditfwd " + strings.Join(c.Args, " "),
			"PROBES": c.Liveness.url() + " " + c.Readiness.url(), "CAPABILITIES": strings.Join(c.Security.Capabilities.Add, ","),
		}),
		Copies: map[string]string{"/image.tar": image(t) + "/image.tar", "/auditfwd": dist(t) + "/auditfwd-linux-amd64"},
		Files: map[string]string{
			"/volumes/config/auditfwd.toml": strings.NewReplacer(
				`"https://siem.example.com/audit"`, "'http://127.0.0.1:9000'\nreport_interval = '5s'",
				`"auditd-netlink"`, "'auditd-netlink'\nrules_file = 'audit.rules'").Replace(m.Data["auditfwd.toml"]),
			"/volumes/config/audit.rules": "-a always,exit -F arch=b64 -S execve\n",
			"/volumes/secret-0/token":     "token",
		},
	})
	want(t, out["process"], `^CapEff:\s0000002060000004$`, `^NoNewPrivs:\s1$`, `^Seccomp:\s2$`, `^NSpid:\s\d+$`, `^\S+ / overlay ro,`)
	if strings.Contains(out["doctor"], "exit code") {
		t.Errorf("doctor in the pod:\n%s", out["doctor"])
	}
	want(t, out["rules"], "^No rules$")
	want(t, out["podman"], `ok +audit state: auditing is on`)
	want(t, out["podman-without-write"], `seccomp`, `AUDIT_WRITE`)
	received := events(t, out["received"])
	wantThePodNamed(t, received)
	if user := touching(t, received, "/from-the-pod").Detail.User; user != "root" {
		t.Errorf("the node's user 0 is named %q", user)
	}
}
