package lineage

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const (
	someID  = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
	someUID = "7c9e6679-7425-40de-944b-e07fc1f90ae7"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestACgroupNamesItsOutermostUnitOrContainer(t *testing.T) {
	spell := strings.NewReplacer("SLICE", "kubepods-burstable-pod"+strings.ReplaceAll(someUID, "-", "_")+".slice",
		"UID", someUID, "ID", someID, "OTHER", web.id).Replace
	// Each is a unit, an id, a runtime and a pod.
	for text, want := range map[string]string{
		"0::/kubepods.slice/kubepods-burstable.slice/SLICE/cri-containerd-ID.scope":         "cri-containerd-ID.scope ID containerd UID",
		"0::/kubepods/besteffort/podUID/ID (deleted)":                                       " ID containerd UID",
		"0::/system.slice/containerd.service/SLICE:cri-containerd:ID":                       "containerd.service ID containerd UID",
		"0::/kubepods.slice/SLICE/crio-ID.scope/container":                                  "crio-ID.scope ID cri-o UID",
		"0::/kubepods/podUID/crio-ID":                                                       " ID cri-o UID",
		"0::/system.slice/docker-ID.scope":                                                  "docker-ID.scope ID docker ",
		"0::/machine.slice/libpod-ID.scope/container":                                       "libpod-ID.scope ID podman ",
		"0::/libpod_parent/libpod-ID":                                                       " ID podman ",
		"4:pids:/docker/ID\n1:name=systemd:/docker/ID\n0::/system.slice/containerd.service": " ID docker ",
		"0::/../../SLICE/cri-containerd-ID.scope":                                           "cri-containerd-ID.scope ID containerd UID",
		"0::/../ID": " ID containerd ",
		"0::/../../../../system.slice/ssh.service": "ssh.service   ",
		"0::/machine.slice/libpod-conmon-ID.scope": "libpod-conmon-ID.scope   ",
		"0::/kubepods/podUID/crio-conmon-ID":       "   ",
		"0::/":                                     "   ",

		"0::/system.slice/docker-ID.scope/kubepods.slice/SLICE/cri-containerd-OTHER.scope": "docker-ID.scope ID docker ",
		"0::/system.slice/mine.service/SLICE:cri-containerd:OTHER":                         "mine.service   ",
		"0::/system.slice/containerd.service/crio-OTHER.scope":                             "containerd.service   ",
		"0::/user.slice/user-7.slice/user@7.service/user.slice/libpod-OTHER.scope":         "user@7.service   ",
		"0::/lxc.payload.mine/kubepods/podUID/OTHER":                                       "   ",
		"1:name=systemd:/docker/OTHER\n0::/docker/ID":                                      " ID docker ",
	} {
		p, _ := placeOf(cgroupPath(spell(text) + "\n"))
		if got := strings.Join([]string{p.unit, p.id, p.runtime, p.podUID}, " "); got != spell(want) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestARealProcessIsReadWhateverItIsCalled(t *testing.T) {
	const comm = "a) R 1 (\n) 2 "
	sleep, err := exec.LookPath("sleep")
	must(t, err)
	link := filepath.Join(t.TempDir(), comm)
	must(t, os.Symlink(sleep, link))
	m := linux{proc: "/proc"}
	before, boot := m.clock()
	child := &exec.Cmd{Path: link, Args: []string{"sleep", "600"}}
	must(t, child.Start())
	pid := int32(child.Process.Pid)
	p := m.process(pid)
	for deadline := time.Now().Add(time.Minute); p != nil && p.comm != comm && time.Now().Before(deadline); {
		p = m.process(pid) // Start can return before the kernel has renamed it.
	}
	after, _ := m.clock()
	must(t, child.Process.Kill())
	_ = child.Wait()
	if p == nil || p.comm != comm || int(p.ppid) != os.Getpid() || boot+p.started < before-2*tick || boot+p.started > after+tick {
		t.Errorf("between %d and %d after boot: %+v", before-boot, after-boot, p)
	}
	if c := m.counter(); c.forks == 0 || c.after == 0 {
		t.Errorf("the counter is %+v", c)
	}
}

func TestNamesComeFromTheKubeletsLogs(t *testing.T) {
	logs := t.TempDir()
	check := func(p place, want names) {
		t.Helper()
		if got := readNames(logs, p); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	pod := filepath.Join(logs, "pods", "shop_web-1_"+someUID)
	link := func(name string) {
		must(t, os.Symlink(pod+"/app/0.log", filepath.Join(logs, "containers", name+".log")))
	}
	must(t, os.MkdirAll(pod, 0o700))
	must(t, os.Mkdir(filepath.Join(logs, "containers"), 0o700))
	check(place{id: someID, podUID: someUID}, names{"", "web-1", someUID, "shop"})
	link("web-1_shop_side-car-" + someID)
	check(place{id: someID, podUID: someUID}, names{"side-car", "web-1", someUID, "shop"})
	check(place{id: someID}, names{"side-car", "web-1", someUID, "shop"})

	link("other_bank_" + web.id + "-" + web.id[:20])
	check(web, names{})
	long := strings.Repeat("p", 220)
	link((long + "_shop_app-" + web.id)[:251])
	check(web, names{"app", long, "", "shop"})
	check(place{id: web.id, podUID: someUID}, names{"", "web-1", someUID, "shop"})
}

func TestAProcessPutIntoANewContainerIsSighted(t *testing.T) {
	root, sighted := t.TempDir(), make(chan int32, 100)
	stop, err := watchArrivals(root, func(pid int32) { sighted <- pid })
	must(t, err)
	defer stop()
	for _, cgroup := range [][2]string{{"system.slice/cron.service", "7"}, {"machine.slice/libpod-" + someID + ".scope/container", "8"}} {
		must(t, os.MkdirAll(filepath.Join(root, cgroup[0]), 0o700))
		must(t, os.WriteFile(filepath.Join(root, cgroup[0], "cgroup.procs"), []byte(cgroup[1]), 0o600))
	}
	select {
	case pid := <-sighted:
		if pid != 8 {
			t.Errorf("sighted %d", pid)
		}
	case <-time.After(time.Minute):
		t.Error("nothing was sighted")
	}
}
