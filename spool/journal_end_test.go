package spool

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// lastCommit is a running spool whose third entry is the last frame of its journal.
type lastCommit struct {
	dir, journalName string
	// before and after are the journal without and with that frame, which lies from start to end.
	before, after []byte
	start, end    int
	// staleHead is from before that commit, and from an earlier boot.
	staleHead []byte
}

func newLastCommit(t *testing.T, secondSize, thirdSize int) lastCommit {
	s := must(Open(t.TempDir(), Options{}))
	t.Cleanup(func() { must(0, s.Close()) })
	commitEntry(t, s, 10)
	commitEntry(t, s, secondSize)
	path := must(filepath.Glob(s.path("*" + journalSuffix)))[0]
	stale := s.snapshot()
	stale.Boot = "an earlier boot"
	c := lastCommit{dir: s.dir, journalName: filepath.Base(path), before: must(os.ReadFile(path)), staleHead: stale.frame(s.id)}
	commitEntry(t, s, thirdSize)
	c.after = must(os.ReadFile(path))
	file := must(os.Open(path))
	defer file.Close()
	must(0, boltfile.Scan(file, int64(len(c.after)), func(frame boltfile.Value, _ []byte) {
		c.start, c.end = int(frame.Offset), int(frame.Offset+frame.Size)
	}))
	return c
}

// recovered is the account of a copy with this journal and this head. A nil file is missing.
func (c lastCommit) recovered(t *testing.T, journal, head []byte) string {
	dir := t.TempDir()
	must(0, os.CopyFS(dir, os.DirFS(c.dir)))
	for name, data := range map[string][]byte{c.journalName: journal, headName: head} {
		must(0, os.Remove(filepath.Join(dir, name)))
		if data != nil {
			must(0, os.WriteFile(filepath.Join(dir, name), data, 0o600))
		}
	}
	return account(t, must(OpenReadOnly(dir)))
}

// zeroed is the journal with zeros in a range.
func (c lastCommit) zeroed(from, to int) []byte {
	journal := append([]byte{}, c.after...)
	clear(journal[from:to])
	return journal
}

func TestALostCommitIsReportedThoughTheHeadIsLostToo(t *testing.T) {
	c := newLastCommit(t, 1000, 1000)
	flipped := must(os.ReadFile(filepath.Join(c.dir, headName)))
	flipped[100] ^= 1
	for headIs, head := range map[string][]byte{"missing": nil, "empty": {}, "zeroed": make([]byte, headReserve), "flipped": flipped} {
		for journalIs, journal := range map[string][]byte{
			"cut in the frame": c.after[:c.end-10], "cut before the frame": c.after[:c.start], "empty": {}, "missing": nil,
			"zeroed in the frame": c.zeroed(c.start+20, c.end), "as before the frame": c.before,
		} {
			if got := c.recovered(t, journal, head); got != "1 2 at 2 doubt true" && got != "1 at 1 doubt true" {
				t.Errorf("head %s, journal %s: %s", headIs, journalIs, got)
			}
		}
	}
}

func TestNoOrderOfAnUnsyncedFramesWritesLooksLikeDamage(t *testing.T) {
	const page = boltfile.PageSize
	for name, c := range map[string]struct{ second, third, unit int }{
		"sectors of a frame that follows in its page": {500, 1500, sectorSize},
		"sectors of a frame that begins a new page":   {4500, 2000, sectorSize},
		"pages of a frame that spans two":             {500, 7500, page},
		"pages of a frame that spans several":         {4500, 20_000, page},
		"pages of a frame that grows the file":        {42_000, 15_000, page},
		"pairs of sectors of a frame that spans two":  {2000, 7500, 2 * sectorSize},
	} {
		t.Run(name, func(t *testing.T) {
			last := newLastCommit(t, c.second, c.third)
			first := last.start / c.unit
			units := (last.end-1)/c.unit - first + 1
			for written := range 1<<units - 1 {
				journal := last.zeroed(0, 0)
				for i := range units {
					if written&(1<<i) == 0 {
						clear(journal[max(last.start, (first+i)*c.unit):][:min(c.unit, (first+i+1)*c.unit-last.start)])
					}
				}
				if got := last.recovered(t, journal, last.staleHead); got != "1 2 at 2 doubt false" {
					t.Errorf("with the parts %0*b written, the last first: %s", units, written, got)
				}
			}
		})
	}
}

func TestALastFrameWithAnOverwrittenHeaderIsDamageAfterAPowerCut(t *testing.T) {
	for _, sizes := range [][2]int{{500, 1500}, {4500, 2000}, {500, 7500}} {
		c := newLastCommit(t, sizes[0], sizes[1])
		journal := c.zeroed(0, 0)
		copy(journal[c.start:], "text that a misdirected write has put where the frame's header was")
		if c.end%sectorSize == 0 || c.end%sectorSize > sectorSize-2*maxTrailingZeros {
			clear(journal[c.end-2*maxTrailingZeros-1 : c.end]) // the frame's size is random
			journal[c.end-2*maxTrailingZeros-2] = 1
		}
		if got := c.recovered(t, journal, c.staleHead); got != "1 2 at 2 doubt true" {
			t.Errorf("entries of %v bytes: %s", sizes, got)
		}
	}
}
