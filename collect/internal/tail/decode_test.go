package tail

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func zstdOf(text string) string {
	encoder, _ := zstd.NewWriter(nil)
	return string(encoder.EncodeAll([]byte(text), nil))
}

// fixtures returns one text, and the files that the real compressors made of it.
func fixtures(t *testing.T) (text string, compressed map[string]string) {
	t.Helper()
	compressed = map[string]string{}
	for format, extension := range map[string]string{"zstd": ".zst", "xz": ".xz", "bzip2": ".bz2"} {
		data, err := os.ReadFile("../../../testdata/compressed/audit.log" + extension)
		if err != nil {
			t.Fatal(err)
		}
		compressed[format] = string(data)
	}
	decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	defer decoder.Close()
	plain, err := decoder.DecodeAll([]byte(compressed["zstd"]), nil)
	if err != nil {
		t.Fatal(err)
	}
	compressed["gzip"] = gzipped(string(plain))
	return string(plain), compressed
}

func TestCompressedTextIsReadOnceThroughCrashesAndFurtherMembers(t *testing.T) {
	text, compressed := fixtures(t)
	compressed["pzstd"] = "\x50\x2a\x4d\x18\x04\x00\x00\x00abcd" + compressed["zstd"]
	compressed["xz in gzip"] = gzipped(compressed["xz"])
	for format, data := range compressed {
		t.Run(format, func(t *testing.T) {
			r := newRig(t)
			r.batch = 7
			commits := 0
			r.beforeCommit = func() error {
				if commits++; commits%3 == 0 {
					return os.ErrClosed
				}
				return nil
			}
			for members := 1; members <= 3; members++ {
				r.append(data)
				for range 6 {
					r.once()
				}
				r.want(strings.Repeat(text, members))
			}
		})
	}
}

func TestAFileThatIsCutShortIsAFaultUntilItIsWhole(t *testing.T) {
	text, compressed := fixtures(t)
	for format, data := range compressed {
		t.Run(format, func(t *testing.T) {
			r := newRig(t)
			for _, size := range []int{12, len(data) / 2, len(data) - 2} {
				r.must(os.WriteFile(r.path, []byte(data[:size]), 0o600))
				if err := r.follow(t.Context(), true); err == nil || !strings.Contains(err.Error(), "damaged "+format) {
					t.Errorf("with %d bytes: %v", size, err)
				}
			}
			r.must(os.WriteFile(r.path, []byte(data), 0o600))
			r.once()
			r.want(text)
		})
	}
}

func TestWhatCannotBeDecompressedIsRefusedByName(t *testing.T) {
	_, compressed := fixtures(t)
	// The first block's header follows the stream's, and names its dictionary's size after the filter.
	huge := []byte(compressed["xz"])
	header := huge[12 : 12+4*int(huge[12])]
	header[strings.Index(string(header), "\x21\x01")+2] = 36 // 1 GiB
	binary.LittleEndian.PutUint32(huge[12+len(header):], crc32.ChecksumIEEE(header))
	for want, data := range map[string]string{
		"with lz4":                            "\x04\x22\x4d\x18 anything\n",
		"with zip":                            gzipped("PK\x03\x04 anything\n"),
		"times over":                          gzipped(gzipped(gzipped("text\n"))),
		"with xz, and needs more than 128MiB": string(huge),
		"with zstd, and needs more than":      "\x28\xb5\x2f\xfd\x00\xa0\x09\x00\x00a",
	} {
		t.Run(want, func(t *testing.T) {
			r := newRig(t)
			refused := func(when string) {
				t.Helper()
				findings := Check(t.Context(), r.src, r.parser)
				failed := false
				for _, f := range findings {
					failed = failed || !f.OK && strings.Contains(f.Detail, want)
				}
				if err := r.follow(t.Context(), true); err == nil || !strings.Contains(err.Error(), want) || !failed {
					t.Errorf("%s: %v, and the check says %v", when, err, findings)
				}
			}
			r.append(data)
			refused("as the log")
			r.must(os.WriteFile(r.path, []byte(lines(1, 30)), 0o600))
			r.once()
			r.want(lines(1, 30))

			tick()
			r.rename("audit.log.2")
			r.appendTo("audit.log.1.gz", data)
			r.append(lines(61, 90))
			refused("as a backup")
			r.once()
			r.want(lines(1, 30)+lines(61, 90), entry.FileGone)
		})
	}
}

func TestAFinishedFileThatIsThenCompressedUnreadablyIsNoLoss(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.append(lines(1, 30))
	stop := r.start()
	r.awaitLines(30)
	info, err := os.Stat(r.path)
	r.must(err)
	r.rename("audit.log.1")
	r.appendTo("audit.log.1.lz4", "\x04\x22\x4d\x18 anything")
	r.must(os.Chtimes(r.beside("audit.log.1.lz4"), time.Time{}, info.ModTime())) // as logrotate does
	r.remove("audit.log.1")
	r.append(lines(31, 60))
	r.awaitLines(60)
	stop()
	r.once()
	r.want(lines(1, 60))
}

func TestBackupsAreKnownByEveryRotatorsNames(t *testing.T) {
	for _, names := range [][3]string{
		{"audit.3.log", "audit.2.log.zst", "audit.1.log"},
		{"audit-20260101.log.zst", "audit-20260102.log", "audit-20260103.log"},
		{dated(1) + ".2.gz", dated(1) + ".1.gz", dated(2)},
		{"old/audit.log.3.zst", "old/audit.log.2", "audit.log.1"},
	} {
		r := newRig(t)
		r.mkdir("old")
		r.src.BackupDir = r.beside("old")
		r.append(lines(1, 10))
		r.once()
		r.remove("audit.log")
		for i, name := range names {
			text := lines(i*30+1, i*30+30)
			if name != find.Uncompressed(name) {
				text = zstdOf(text) // whatever the name says
			}
			r.appendTo(name, text)
		}
		r.append(lines(91, 120))
		r.once()
		r.want(lines(1, 120))
	}
}

func TestOldBackupsThatComeIntoViewAreLeft(t *testing.T) {
	for name, widen := range map[string]func(*rig){
		"backup_dir is set": func(r *rig) {
			r.mkdir("old")
			r.move("hidden", "old/audit.log-20250101")
			r.src.BackupDir = r.beside("old")
		},
		"the position is from a version that knew fewer names": func(r *rig) {
			r.move("hidden", "audit.log-20250101.zst")
			r.position = bytes.Replace(r.position, []byte(`,"scope":"3"`), nil, 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.src.StartAt = config.StartAtOldest
			r.appendTo("hidden", zstdOf(lines(901, 930)))
			r.append(lines(1, 30))
			r.once()
			widen(r)
			r.rename("audit.log-20260101")
			r.appendTo("audit.log-20260102.zst", zstdOf(lines(31, 60)))
			r.append(lines(61, 90))
			r.once()
			r.want(lines(1, 90))
		})
	}
}

func TestCommitIntervalGathersLinesButNotARotation(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.src.CommitInterval = time.Hour
	r.append(lines(1, 10))
	stop := r.start()
	r.awaitLines(10)
	r.append(lines(11, 20))
	time.Sleep(2 * gather)
	r.want(lines(1, 10))
	r.rename(dated(1))
	r.append(lines(21, 30))
	r.want(lines(1, 30))
	stop()
}
