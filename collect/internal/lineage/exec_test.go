package lineage

import (
	"slices"
	"strings"
	"testing"
)

// pod is a kernel with a running container, whose shim starts processes as runc does.
type pod struct {
	*kernel
	shim, main int32
}

func newPod(t *testing.T) *pod {
	p := &pod{kernel: newKernel(t)}
	p.shim = p.start(1, "containerd-shim", runtime)
	p.main = p.enter(web, "nginx")
	p.wantExec("")
	return p
}

// enter starts a program in a container. Its helper is seen there under another name, as in runc 1.1.
func (p *pod) enter(in place, comm string, args ...string) int32 {
	runc := p.start(p.shim, "runc", runtime)
	helper := p.start(runc, "exe", in)
	p.table.sight(helper)
	p.exec(helper, "runc", "init")
	p.wantExec("")
	pid := p.start(runc, "runc:[2:INIT]", in)
	p.table.sight(pid)
	p.exit(helper)
	p.exec(pid, comm, args...)
	p.exit(runc)
	p.processes[pid].ppid = p.shim
	p.now += 50
	return pid
}

// wantExec reads the waiting events, and compares the command of the last one's exec.
func (p *pod) wantExec(command string) (id string) {
	p.t.Helper()
	all := p.read()
	got := all[len(all)-1].Exec
	if strings.Join(got.Argv, " ") != command || (got.ID == "") != (command == "") {
		p.t.Errorf("the exec is %+v, want %q", got, command)
	}
	return got.ID
}

func TestDescendantsShareTheirExecAndNoOther(t *testing.T) {
	p := newPod(t)
	first := p.enter(web, "sh", "-i")
	firstID := p.wantExec("sh -i")
	second := p.enter(web, "sh", "-i")
	secondID := p.wantExec("sh -i")
	if firstID == secondID {
		t.Error("two execs share the id", firstID)
	}
	for shell, want := range map[int32]string{first: firstID, second: secondID} {
		p.run(shell, "ls")
		gone := p.wantExec("sh -i")
		subshell := p.start(p.start(shell, "sh", web), "sh", web)
		p.run(subshell, "cat")
		throughSubshells := p.wantExec("sh -i")
		p.exec(shell, "bash")
		if got := []string{gone, throughSubshells, p.wantExec("sh -i")}; !slices.Equal(got, []string{want, want, want}) {
			t.Errorf("got %v, want %s", got, want)
		}
	}
	p.run(p.main, "worker")
	p.wantExec("")
	p.exec(p.main, "nginx", "-reload")
	p.wantExec("")
}

func TestAnExecThatHasEndedIsStillKnown(t *testing.T) {
	p := newPod(t)
	shell := p.enter(web, "sh", "-c", "id")
	p.exec(shell, "id")
	p.exit(shell)
	p.wantExec("sh -c id")
}

// A runtime exits once it has started a process, and so can be gone between the reads of the two.
func TestAParentThatCouldNotBeReadIsAskedForAgain(t *testing.T) {
	p := &pod{kernel: newKernel(t)}
	p.shim = p.start(1, "containerd-shim", runtime)
	enterUnseen := func(comm string) int32 {
		runc := p.start(p.shim, "runc", runtime)
		pid := p.start(runc, "runc:[2:INIT]", web)
		p.exit(runc)
		p.table.sight(pid)
		p.processes[pid].ppid = p.shim
		p.now += 50
		return p.exec(pid, comm)
	}
	enterUnseen("nginx")
	p.wantExec("")
	shell := enterUnseen("sh")
	p.wantExec("sh")
	p.run(shell, "ls")
	p.wantExec("sh")
}

func TestAnOrphanKeepsItsExec(t *testing.T) {
	p := newPod(t)
	shell := p.enter(web, "sh")
	daemon := p.exec(p.start(shell, "sh", web), "nohup")
	p.wantExec("sh")
	p.exit(shell)
	p.processes[daemon].ppid = p.main
	p.now += 50
	p.run(daemon, "curl")
	p.wantExec("sh")
}

func TestAProcessInAContainerCannotBeginAnExec(t *testing.T) {
	p := newPod(t)
	impostor := p.exec(p.start(p.main, "nginx", web), "runc")
	child := p.start(impostor, "runc:[2:INIT]", web)
	p.table.sight(child)
	p.exec(child, "sh")
	p.wantExec("")
}

func TestAShellFromBeforeTheStartBeginsNoExec(t *testing.T) {
	p := newPod(t)
	shell := p.enter(web, "sh")
	p.wantExec("sh")
	p.restart(Local)
	p.table.sight(p.main)
	p.exec(shell, "ls")
	p.wantExec("")
	p.enter(web, "id")
	p.wantExec("id")
}

func TestALongCommandIsNotRepeatedWhole(t *testing.T) {
	p := newPod(t)
	p.enter(web, "sh", "-c", strings.Repeat("x", maxExecArgv), "last")
	if got := p.read()[0].Exec; !slices.Equal(got.Argv, []string{"sh", "-c"}) || !got.Incomplete {
		t.Errorf("got %+v", got)
	}
}
