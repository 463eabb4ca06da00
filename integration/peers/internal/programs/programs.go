// Package programs finds and runs the real servers that the forwarder is tested against.
package programs

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// Find returns the path of a program that .ci/install-peers installs. Without it the test fails,
// since a skipped test would pass for a proof.
func Find(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		t.Fatalf("%s is not on PATH. With micromamba, run this at the top of the checkout:\n"+
			"\t.ci/install-peers .cache/peers && export PATH=$PWD/.cache/peers/bin:$PATH", name)
	}
	return path
}

// Server is a running program.
type Server struct {
	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start runs a program until Kill, or the end of the test. A test that fails shows the end of its output.
func Start(t testing.TB, name string, args ...string) *Server {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), name+".log"))
	harness.Must(t, err)
	defer log.Close()
	s := &Server{t: t, cmd: exec.Command(Find(t, name), args...), exited: make(chan struct{})}
	s.cmd.Stdout, s.cmd.Stderr = log, log
	// A test that times out runs no cleanup.
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	harness.Must(t, s.cmd.Start())
	go func() {
		defer close(s.exited)
		_ = s.cmd.Wait()
	}()
	t.Cleanup(func() {
		s.Kill()
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("the output of %s ends:\n%s", name, text[max(0, len(text)-3000):])
		}
	})
	return s
}

// Await waits until the server is ready, and ends the test at once if it exits first.
func (s *Server) Await(ready func() bool) {
	s.t.Helper()
	name := filepath.Base(s.cmd.Path)
	harness.Await(s.t, name+" ready", func() bool {
		select {
		case <-s.exited:
			s.t.Fatalf("%s ended with %v", name, s.cmd.ProcessState)
		default:
		}
		return ready()
	})
}

// Kill sends SIGKILL, and waits for the end.
func (s *Server) Kill() {
	_ = s.cmd.Process.Kill()
	<-s.exited
}

// Stop sends SIGTERM, and SIGKILL to a server that is still there after five seconds, as a service manager would.
func (s *Server) Stop() {
	_ = s.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-s.exited:
	case <-time.After(5 * time.Second):
		s.Kill()
	}
}
