package tail

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func newPatternRig(t testing.TB, pattern string) *rig {
	r := newRig(t)
	r.src.Path, r.src.CommitInterval = r.beside(pattern), 10*time.Millisecond
	return r
}

// wantEach is want for logs whose lines may interleave.
func (r *rig) wantEach(text string, losses ...entry.Reason) {
	r.t.Helper()
	r.awaitLines(strings.Count(text, "\n"))
	r.mu.Lock()
	slices.Sort(r.lines)
	r.mu.Unlock()
	r.want(text, losses...)
}

func (r *rig) savedLogs() int {
	var saved struct{ Logs []json.RawMessage }
	_ = json.Unmarshal(r.position, &saved)
	return len(saved.Logs)
}

func (r *rig) mkdir(name string) { r.must(os.MkdirAll(r.beside(name), 0o755)) }

// whileStoppedAndWhileRunning runs a story both ways. It calls read when lines up to n have been written.
func whileStoppedAndWhileRunning(t *testing.T, pattern string, story func(r *rig, read func(n int))) {
	t.Helper()
	t.Run("stopped", func(t *testing.T) {
		t.Parallel()
		r, last := newPatternRig(t, pattern), 0
		story(r, func(n int) { r.once(); last = n })
		r.once()
		r.wantEach(lines(1, last))
	})
	t.Run("running", func(t *testing.T) {
		t.Parallel()
		r, last := newPatternRig(t, pattern), 0
		var stop func()
		story(r, func(n int) {
			if last = n; stop == nil {
				stop = r.start()
			}
			r.awaitLines(n)
		})
		stop()
		r.once()
		r.wantEach(lines(1, last))
	})
}

func TestEachMatchIsReadOnceThroughItsRotations(t *testing.T) {
	t.Parallel()
	for name, rotate := range rotations {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			whileStoppedAndWhileRunning(t, "*", func(r *rig, read func(int)) {
				r.appendTo("audit.log-20250101", lines(1, 10))
				r.append(lines(11, 40))
				r.appendTo("other.log", lines(41, 50))
				read(50)
				for n := 1; n <= 3; n++ {
					r.append(lines(n*50+1, n*50+10))
					rotate(r, n)
					r.append(lines(n*50+11, n*50+40))
					r.appendTo("other.log", lines(n*50+41, n*50+50))
					read(n*50 + 50)
				}
			})
		})
	}
}

func TestAContainersLogIsFollowedAsTheKubeletRenamesIt(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{"pods/*/api/*", "pods/*/api/*.log", "containers/api-*.log", "*/*/*/*.log"} {
		t.Run(pattern, func(t *testing.T) {
			t.Parallel()
			whileStoppedAndWhileRunning(t, pattern, func(r *rig, read func(int)) {
				begin := func(pod, file, id string) string {
					r.mkdir("containers")
					r.mkdir("pods/" + pod + "/api")
					name := "pods/" + pod + "/api/" + file
					r.must(os.Symlink(r.beside(name), r.beside("containers/api-"+id+".log")))
					return name
				}
				log := begin("a", "0.log", "1")
				r.appendTo(log, lines(1, 30))
				read(30)
				r.appendTo(log, lines(31, 40))
				first := log + ".20260102-030405"
				r.move(log, first)
				r.appendTo(log, lines(41, 70))
				r.appendTo(first+".tmp", gzipped(r.read(first)))
				r.appendTo(log, lines(71, 80))
				r.move(first+".tmp", first+".gz")
				r.remove(first)
				r.move(log, log+".20260102-030506")
				r.appendTo(log, lines(81, 100))
				r.appendTo(begin("a", "1.log", "2"), lines(101, 130))
				r.remove("containers/api-1.log")
				read(130)
				log = begin("b", "0.log", "3")
				r.appendTo(log+".20260102-040000", lines(131, 160))
				r.appendTo(log, lines(161, 190))
				read(190)
			})
		})
	}
}

func TestAPositionGoesWithItsFileToAnotherMatchingName(t *testing.T) {
	t.Parallel()
	whileStoppedAndWhileRunning(t, "*", func(r *rig, read func(int)) {
		r.appendTo("a", lines(1, 30))
		read(30)
		r.appendTo("a", lines(31, 40))
		r.move("a", "b")
		read(40)
		r.appendTo("b", lines(41, 50))
		r.move("b", "c")
		r.appendTo("b", lines(51, 80))
		read(80)
		r.appendTo("c", lines(81, 90))
		r.compress("c")
		r.appendTo("b", lines(91, 100))
		read(100)
	})
}

func TestBackupsThatMatchWithoutTheirLiveFileAreReadOnceAsTheyShift(t *testing.T) {
	t.Parallel()
	whileStoppedAndWhileRunning(t, "audit.log.*", func(r *rig, read func(int)) {
		for n := range 4 {
			r.append(lines(n*30+1, n*30+30))
			rotations["auditd"](r, n)
			read(n*30 + 30)
		}
		r.append(lines(901, 910))
	})
}

func TestALiveFileThatComesAfterItsBackupsDoesNotRepeatThem(t *testing.T) {
	t.Parallel()
	whileStoppedAndWhileRunning(t, "audit*", func(r *rig, read func(int)) {
		r.appendTo("audit.log.2", lines(1, 30))
		r.appendTo("audit.log.1", lines(31, 60))
		read(60)
		r.append(lines(61, 90))
		read(90)
		rotations["auditd"](r, 1)
		r.append(lines(91, 120))
		read(120)
	})
}

func TestLinksAmongTheMatchesAreOneLog(t *testing.T) {
	r := newPatternRig(t, "*.log")
	r.append(lines(1, 30))
	r.must(os.Symlink("audit.log", r.beside("a.log")))
	r.once()
	r.must(os.Link(r.path, r.beside("b.log")))
	r.mkdir("directory.log")
	r.appendTo(".hidden.log", lines(901, 910))
	r.append(lines(31, 40))
	r.once()
	r.want(lines(1, 40))
}

func TestStartAtIsForTheMatchesOfTheFirstStartAlone(t *testing.T) {
	r := newPatternRig(t, "*.log")
	r.src.StartAt = config.StartAtEnd
	r.append(lines(901, 910))
	r.once()
	r.append(lines(1, 10))
	r.appendTo("later.log.1", lines(11, 20))
	r.appendTo("later.log", lines(21, 30))
	r.once()
	r.want(lines(1, 30))
}

func TestPositionsOfDeletedFilesAreDropped(t *testing.T) {
	t.Parallel()
	r := newPatternRig(t, "*/*")
	for n := range 20 {
		r.mkdir(fmt.Sprint(n))
		r.appendTo(fmt.Sprint(n, "/0.log"), lines(n+1, n+1))
	}
	r.appendTo("0/export.gz", gzipped(lines(21, 30)))
	writer, err := os.OpenFile(r.beside("1/0.log"), os.O_WRONLY|os.O_APPEND, 0)
	r.must(err)
	defer writer.Close()
	stop := r.start()
	r.awaitLines(30)
	r.appendTo("2/0.log", strings.TrimSuffix(lines(31, 31), "\n"))
	for n := 1; n < 20; n++ {
		r.must(os.RemoveAll(r.beside(fmt.Sprint(n))))
	}
	r.await("three positions", func() bool { return r.savedLogs() == 3 })
	_, err = writer.WriteString(lines(32, 32))
	r.must(errors.Join(err, writer.Close()))
	r.await("two positions", func() bool { return r.savedLogs() == 2 && r.problem == nil && r.deletedFilesHeld() == 0 })
	r.wantEach(lines(1, 32))
	stop()

	r.must(os.RemoveAll(r.beside("0")))
	r.once()
	r.wantEach(lines(1, 32), entry.FileGone) // for the file that could have grown
	if r.savedLogs() != 0 {
		t.Errorf("the position is %s", r.position)
	}
}

func TestANameWithWildcardsIsStillAName(t *testing.T) {
	for _, name := range []string{"audit[1].log", "what?.log", "open[.log"} {
		r := newPatternRig(t, name)
		if r.follow(t.Context(), true) == nil {
			t.Errorf("%s: no fault while it is absent", name)
		}
		r.appendTo(name, lines(1, 10))
		r.appendTo("audit1.log", lines(901, 910))
		r.appendTo("whats.log", lines(911, 920))
		r.once()
		r.move(name, name+".1")
		r.appendTo(name, lines(11, 20))
		r.once()
		r.want(lines(1, 20))
	}
}

func TestAPositionOutlastsAChangeBetweenAFileAndAPattern(t *testing.T) {
	r := newRig(t)
	for i, path := range []string{r.path, r.beside("*.log"), r.path} {
		r.src.Path = path
		r.append(lines(i*30+1, i*30+30))
		r.once()
	}
	r.want(lines(1, 90))
}

func TestALargeLogDoesNotHoldUpTheOthers(t *testing.T) {
	t.Parallel()
	r := newPatternRig(t, "*.log")
	r.appendTo("a.log", lines(2, 20000))
	r.appendTo("b.log", lines(1, 1))
	r.beforeCommit = func() error { time.Sleep(turn / 5); return nil }
	r.start()
	r.awaitLines(20000)
	r.await("the small log's line", func() bool { return slices.Index(r.lines, strings.TrimSpace(lines(1, 1))) < 15000 })
}

func TestHundredsOfMatchesShareCommits(t *testing.T) {
	const count = 300
	r := newPatternRig(t, "*.log")
	for n := 1; n <= count; n++ {
		r.appendTo(fmt.Sprint(n, "-api.log"), lines(n, n))
	}
	r.poll, r.src.CommitInterval = time.Hour, time.Hour
	stop := r.start()
	r.awaitLines(count)
	stop()
	r.wantEach(lines(1, count))
	perLog := (len(r.position) - count*len(filepath.Dir(r.path))) / count
	if r.commits > count/10 || perLog > 220 {
		t.Errorf("%d commits, and %d bytes of position a log", r.commits, perLog)
	}
}

// The fixture's files are the same whenever they are made, but for their inodes and times.
func TestAPositionInTheCurrentFormatIsResumed(t *testing.T) {
	r := newPatternRig(t, "*.log")
	r.appendTo("audit.log.1.gz", gzipped(lines(1, 30)))
	r.append(lines(31, 60))
	r.appendTo("other.log", lines(61, 62))
	load := func(name string) []byte {
		text, err := os.ReadFile(filepath.Join("testdata", name))
		r.must(err)
		return bytes.ReplaceAll(text, []byte("$DIR"), []byte(filepath.Dir(r.path)))
	}
	r.position, r.sighted = load("position.json"), load("sightings.json")
	r.append(lines(63, 64))
	r.appendTo("other.log", lines(65, 66))
	r.once()
	r.once()
	r.wantEach(lines(63, 66), entry.FileGone)
}

func TestALineOfAMatchThatIsNamedLikeARotatedFileWaitsForItsEnd(t *testing.T) {
	t.Parallel()
	r := newPatternRig(t, "*.log")
	text := lines(1, 2)
	r.appendTo("10.0.0.2.log", text[:300])
	r.appendTo("10.0.0.1.log", lines(3, 3))
	r.start()
	r.awaitLines(2)
	r.appendTo("10.0.0.2.log", text[300:])
	r.wantEach(lines(1, 3))
}

func TestAFileThatAReleaseHadFinishedAndThatGrewSinceIsReported(t *testing.T) {
	r := newRig(t)
	r.appendTo("audit.log.1", lines(1, 40))
	r.append(lines(41, 50))
	head := sha256.Sum256([]byte(lines(1, 40)[:4096]))
	r.position = fmt.Appendf(nil, `{"path":%q,"offset":0,"modified":"2020-01-01T00:00:00Z","done":["%x"],"scope":"2"}`, r.path, head[:8])
	r.once()
	r.once()
	r.want(lines(41, 50), entry.FileGone)
}
