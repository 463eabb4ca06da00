package cursor

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fileIn(t rapid.TB, dir string) []byte {
	data, err := os.ReadFile(filepath.Join(dir, fileName))
	must(t, err)
	return data
}

func TestAPowerCutWithinASaveLeavesEachCursorAsBeforeOrAfterIt(t *testing.T) {
	const sector = 512
	dir, cut := t.TempDir(), t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		before := map[string]Cursor{}
		for i := range rapid.IntRange(1, 30).Draw(t, "destinations") {
			before[fmt.Sprint("d", i)] = Cursor{}
		}
		s, names := NewStore(dir, "sp00l", before, 0), slices.Sorted(maps.Keys(before))
		defer s.closeLocked()
		must(t, s.Save(before))
		for range 5 {
			old, name := fileIn(t, dir), rapid.SampledFrom(names).Draw(t, "name")
			// Seq may fall, as in a replay.
			after := Cursor{Seq: rapid.Uint64().Draw(t, "seq"), LastError: strings.Repeat("x", rapid.IntRange(0, 6000).Draw(t, "size"))}
			must(t, s.Save(map[string]Cursor{name: after}))
			torn := fileIn(t, dir)
			if got, err := Read(dir, "sp00l"); err != nil || !maps.Equal(got, s.All()) {
				t.Fatalf("a whole save reads as %v, %v", got, err)
			}
			padded := append(bytes.Clone(old), make([]byte, len(torn)-len(old))...)
			for at := 0; at < len(torn); at += sector {
				if was := padded[at : at+sector]; !bytes.Equal(was, torn[at:at+sector]) && rapid.Bool().Draw(t, "lost") {
					copy(torn[at:], was)
				}
			}
			if rapid.Bool().Draw(t, "not grown") {
				torn = torn[:len(old)]
			}
			must(t, os.WriteFile(filepath.Join(cut, fileName), torn, 0o600))
			got, err := Read(cut, "sp00l")
			if got[name] == after {
				before[name] = after
			}
			if err != nil || !maps.Equal(got, before) {
				t.Fatalf("got %.40v, %v, want %.40v", got, err, before)
			}
			before[name] = after
		}
	})
}

func TestDamageToAClosedFileIsNotTakenForAPowerCut(t *testing.T) {
	dir := t.TempDir()
	s := NewStore(dir, "sp00l", map[string]Cursor{}, 0)
	for seq := range uint64(5) {
		must(t, s.Save(map[string]Cursor{"siem": {Seq: seq}}))
	}
	s.Close()
	data := fileIn(t, dir)
	values, err := boltfile.Walk(bytes.NewReader(data), int64(len(data)))
	must(t, err)
	data[values[0].Offset+values[0].Size-1]++
	must(t, os.WriteFile(filepath.Join(dir, fileName), data, 0o600))
	if got, err := Read(dir, "sp00l"); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestASaveWritesLessThanAPage(t *testing.T) {
	const saves, block = 50, 512
	dir := t.TempDir()
	s := NewStore(dir, "sp00l", map[string]Cursor{}, 0)
	defer s.Close()
	must(t, s.Save(map[string]Cursor{"siem": {}}))
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, filepath.Join(dir, fileName), 0, unix.STATX_DIOALIGN, &stat) != nil || stat.Dio_offset_align != block {
		t.Skip("the file system does not take direct writes of 512 bytes")
	}
	var before, after unix.Rusage
	must(t, unix.Getrusage(unix.RUSAGE_SELF, &before))
	for seq := range uint64(saves) {
		must(t, s.Save(map[string]Cursor{"siem": {Seq: seq, LastError: strings.Repeat("x", 600)}}))
	}
	must(t, unix.Getrusage(unix.RUSAGE_SELF, &after))
	if each := (after.Oublock - before.Oublock) * block / saves; each > boltfile.PageSize*3/4 {
		t.Errorf("a save wrote %d bytes", each)
	}
}
