// Package harness runs the built forwarder, and the servers that it talks to, on loopback.
package harness

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"
)

// patience is how long anything is waited for. It only makes a failing test end: no test is timed.
const patience = 2 * time.Minute

var buildDir string

// Main is the TestMain of a package that uses the harness.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "auditfwd-test-"); err != nil {
		panic(err)
	}
	code := m.Run()
	_ = os.RemoveAll(buildDir)
	os.Exit(code)
}

// BuildDir is for programs that a package's tests share. It is removed after them.
func BuildDir() string { return buildDir }

// Root is the top of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Shared returns the path of a public test file that is kept beside the checkout, or skips the test.
func Shared(t testing.TB, name string) string {
	path := filepath.Join(Root(), "..", "shared", "data", name)
	if _, err := os.Stat(path); err != nil {
		t.Skip(err)
	}
	return path
}

var builds sync.Map

// Variant is a way to compile: with the race detector, or statically for an architecture.
type Variant string

// The variants.
const (
	Race   Variant = "race"
	Native         = Variant(runtime.GOARCH)
	AMD64  Variant = "amd64"
	I386   Variant = "386"
)

// Build compiles a package of the checkout, once, and returns the program's path.
func Build(t testing.TB, pkg string, variant Variant) string {
	t.Helper()
	output := filepath.Join(buildDir, string(variant), filepath.Base(pkg))
	once, _ := builds.LoadOrStore(output, sync.OnceValue(func() error {
		build := exec.Command("go", "build", "-ldflags=-s -w", fmt.Sprint("-race=", variant == Race), "-o", output, pkg)
		if build.Dir = Root(); variant != Race {
			build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOARCH="+string(variant))
		}
		if out, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("%w\n%s", err, out)
		}
		return nil
	}))
	Must(t, once.(func() error)())
	return output
}

// Binary is the forwarder as it is shipped.
func Binary(t testing.TB) string { return Build(t, "./cmd/auditfwd", Native) }

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await waits until a condition holds.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(min(10*time.Millisecond+time.Since(start)/10, 300*time.Millisecond)) {
		if time.Since(start) > patience {
			t.Fatalf("never saw %s", what)
		}
	}
}

// FreeAddress returns a loopback address that nothing listens on. Its host is one of 127/8's many,
// so that no other socket of the tests is given the same port meanwhile.
func FreeAddress(t testing.TB) string {
	t.Helper()
	now := time.Now().UnixMicro()
	listener, err := net.Listen("tcp", fmt.Sprintf("127.1.%d.%d:0", now/250%250, now%250+1))
	Must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// Rounds returns full if SOAK is set, as "make soak" does, and else short.
func Rounds(short, full int) int {
	if os.Getenv("SOAK") != "" {
		return full
	}
	return short
}
