//go:build packaging

package packaging

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// shared returns a function that runs a script once, in a directory of its own, and returns that.
func shared(name, script string) func(*testing.T) string {
	build := sync.OnceValue(func() error {
		dir := filepath.Join(harness.BuildDir(), name)
		if err := os.Mkdir(dir, 0o755); err != nil {
			return err
		}
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "REPO="+harness.Root())
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s\n%w\n%s", script, err, out)
		}
		return nil
	})
	return func(t *testing.T) string {
		t.Helper()
		harness.Must(t, build())
		return filepath.Join(harness.BuildDir(), name)
	}
}

var (
	dist        = shared("dist", `make -C "$REPO" package DIST="$PWD"`)
	releaseDist = shared("release", `"$REPO/.ci/unpack-release" "$(head -n 1 "$REPO/.ci/releases")" source
		make -C source package ARCHES=amd64 DIST="$PWD"`)
	// image has image.tar, from an image store of its own.
	image = shared("image", `buildah="buildah --root $PWD/store --runroot $PWD/run --storage-driver vfs"
		make -C "$REPO" image BUILDAH="$buildah" IMAGE_ARCH=amd64
		$buildah push auditfwd docker-archive:image.tar:docker.io/library/auditfwd:latest`)
)

func only(t *testing.T, dir, pattern string) string {
	t.Helper()
	matches, _ := filepath.Glob(filepath.Join(dir, pattern))
	if len(matches) != 1 {
		t.Fatalf("%s in %s matches %v", pattern, dir, matches)
	}
	return matches[0]
}

// read returns a file of the checkout.
func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(harness.Root(), name))
	harness.Must(t, err)
	return string(text)
}

func TestTheArm64BinaryForwardsALog(t *testing.T) {
	t.Parallel()
	const args = `run --once --k8s-log testdata/k8s/audit.log --spool "$(mktemp -d)" --to -`
	command := `export TMPDIR="$PWD"; cd "$REPO"; qemu-aarch64 ` + dist(t) + "/auditfwd-linux-arm64 " + args
	got := sh(t, t.TempDir(), "("+command+") >entries; jq -r 'select(.source == \"k8s-audit\") | .raw' entries >raw; cmp raw \"$REPO/testdata/k8s/audit.log\"; wc -l <raw")
	want(t, got, `^[1-9]\d*$`)
}

func TestPackagesAndTheImageCarryTheLicenceOfEachModule(t *testing.T) {
	t.Parallel()
	const path = "usr/share/licenses/auditfwd/NOTICES"
	dir := t.TempDir()
	want(t, sh(t, dir, "rpm -qlp "+only(t, dist(t), "*.x86_64.rpm")), "^/"+path+"$")
	for name, unpack := range map[string]string{
		"amd64": "dpkg-deb --extract " + only(t, dist(t), "*_amd64.deb") + " .",
		"arm64": "dpkg-deb --extract " + only(t, dist(t), "*_arm64.deb") + " .",
		"image": "tar -xf " + image(t) + "/image.tar; tar -xf \"$(jq -r '.[0].Layers[0]' manifest.json)\"",
	} {
		dir := t.TempDir()
		notices := sh(t, dir, unpack+"; cat "+path)
		modules := regexp.MustCompile(`\tdep\t(\S+)\t(\S+)`).FindAllStringSubmatch(sh(t, dir, "go version -m usr/bin/auditfwd"), -1)
		if len(modules) == 0 {
			t.Errorf("%s: the binary records no modules", name)
		}
		wanted := []string{"= Go go1.", "Copyright (c) 2013 Ben Johnson", ": NOTICE"}
		for _, module := range modules {
			wanted = append(wanted, "= "+module[1]+" "+module[2]+": ")
		}
		for _, text := range wanted {
			if !strings.Contains(notices, text) {
				t.Errorf("%s: the notices lack %q", name, text)
			}
		}
	}
}
