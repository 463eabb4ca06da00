package tail

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// backupName is the name of a backup, which holds a date, a number or both.
type backupName struct {
	name   string
	date   string // its digits alone
	number int    // higher is older
	// rotated is when the file was renamed, if the name is one that the API server gives.
	rotated time.Time
}

var (
	numberSuffix = regexp.MustCompile(`^\.(\d{1,6})$`)
	dateSuffix   = regexp.MustCompile(`^[-._]\d{4}-?\d\d-?\d\d[-._:T\d]*Z?$`)
)

// compressedExtensions has formats that cannot be read too, so that such a backup is not overlooked.
var compressedExtensions = []string{".gz", ".zst", ".zstd", ".xz", ".bz2", ".lz4", ".lz", ".lzma", ".lzo", ".Z", ".zip", ".7z"}

// uncompressedName returns name without the extension that a compressor added.
func uncompressedName(name string) string {
	if extension := filepath.Ext(name); slices.Contains(compressedExtensions, extension) {
		return strings.TrimSuffix(name, extension)
	}
	return name
}

// stemOf returns what the names of all backups of base begin with.
func stemOf(base string) string { return strings.TrimSuffix(base, filepath.Ext(base)) }

// backupNames picks the backups of the file called base from a directory's sorted names. A compressed
// one is left out while its original exists, for until then it may be incomplete.
func backupNames(base string, names []string) (backups []backupName) {
	for _, name := range withPrefix(names, stemOf(base)) {
		if backup, ok := parseBackupName(base, name); ok && !hasOriginal(name, names) {
			backups = append(backups, backup)
		}
	}
	return backups
}

func withPrefix(sorted []string, prefix string) []string {
	first, _ := slices.BinarySearch(sorted, prefix)
	end := first
	for end < len(sorted) && strings.HasPrefix(sorted[end], prefix) {
		end++
	}
	return sorted[first:end]
}

// belongsTo reports whether name is a backup of base, or one in the making: the kubelet compresses into NAME.tmp.
func belongsTo(base, name string) bool {
	_, ok := parseBackupName(base, strings.TrimSuffix(name, ".tmp"))
	return ok
}

func hasOriginal(name string, names []string) bool {
	original := uncompressedName(name)
	_, exists := slices.BinarySearch(names, original)
	return exists && original != name
}

// compareAge puts backups of one kind in order, oldest first.
func compareAge(a, b backupName) int {
	return cmp.Or(strings.Compare(a.date, b.date), cmp.Compare(b.number, a.number))
}

// parseBackupName knows a number or a date, after the name or before its extension: audit.log.1,
// audit.1.log, audit.log-20260102, audit-2026-01-02T03-04-05.000.log. A second rotator may have added
// its own to the last, and any may be compressed.
func parseBackupName(base, name string) (backupName, bool) {
	plain, extension := uncompressedName(name), filepath.Ext(base)
	inner, outer := "", ""
	if suffix, ok := strings.CutPrefix(plain, base); ok {
		outer = suffix
	} else if suffix, ok = strings.CutPrefix(plain, stemOf(base)); !ok {
		return backupName{}, false
	} else if inner, outer, ok = strings.Cut(suffix, extension); !ok {
		return backupName{}, false
	}
	backup := backupName{name: name}
	for _, suffix := range [...]string{inner, outer} {
		switch {
		case numberSuffix.MatchString(suffix):
			backup.number, _ = strconv.Atoi(suffix[1:]) // the pattern allows only a few digits
		case dateSuffix.MatchString(suffix):
			backup.date += digitsOf(suffix)
		case suffix != "":
			return backupName{}, false
		}
	}
	backup.rotated, _ = time.Parse("-2006-01-02T15-04-05.000", inner) // any other name leaves it zero
	return backup, inner+outer != ""
}

func digitsOf(text string) string {
	return strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, text)
}
