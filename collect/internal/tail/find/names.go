package find

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Age is what a rotator put into a file's name. It is zero for a live file.
type Age struct {
	Date   string // its digits alone
	Number int    // higher is older
	// Rotated is when the file was renamed, if the name is one that the API server gives.
	Rotated time.Time
}

// origin is a name that a file may have had before it was rotated or compressed.
type origin struct {
	name string
	age  Age
}

var (
	numberSuffix = regexp.MustCompile(`^\.\d{1,6}$`)
	dateSuffix   = regexp.MustCompile(`^[-._]\d{4}-?\d\d-?\d\d[-._:T\d]*Z?$`)
)

// CompressedExtensions has formats that cannot be read too, so that such a file is not overlooked.
var CompressedExtensions = []string{".gz", ".zst", ".zstd", ".xz", ".bz2", ".lz4", ".lz", ".lzma", ".lzo", ".Z", ".zip", ".7z"}

// Uncompressed returns name without the extension that a compressor added.
func Uncompressed(name string) string {
	if extension := filepath.Ext(name); slices.Contains(CompressedExtensions, extension) {
		return strings.TrimSuffix(name, extension)
	}
	return name
}

// stemOf returns what the names of all rotated files of name begin with.
func stemOf(name string) string { return strings.TrimSuffix(name, filepath.Ext(name)) }

// originsOf returns the names that name may come from, the shortest first and itself last. A rotator puts a
// number or a date after the name or before its extension: audit.log.1, audit.1.log, audit.log-20260102,
// audit-2026-01-02T03-04-05.000.log. A second rotator may add its own, and the result may be compressed.
func originsOf(name string) (origins []origin) {
	plain := Uncompressed(name)
	for _, outer := range withoutSuffix(plain) {
		extension := filepath.Ext(outer.name)
		for _, inner := range withoutSuffix(stemOf(outer.name)) {
			age := Age{inner.age.Date + outer.age.Date, max(inner.age.Number, outer.age.Number), inner.age.Rotated}
			origins = append(origins, origin{inner.name + extension, age})
		}
	}
	if plain != name {
		origins = append(origins, origin{name: name})
	}
	return origins
}

// withoutSuffix returns each way to take a number or a date off the end of name, and lastly name itself.
func withoutSuffix(name string) (rests []origin) {
	for i := 1; i < len(name)-1; i++ {
		if isDigit(rune(name[i])) || !isDigit(rune(name[i+1])) {
			continue
		}
		var age Age
		switch suffix := name[i:]; {
		case numberSuffix.MatchString(suffix):
			age.Number, _ = strconv.Atoi(suffix[1:]) // the pattern allows only a few digits
		case dateSuffix.MatchString(suffix):
			age.Date = strings.Join(strings.FieldsFunc(suffix, func(c rune) bool { return !isDigit(c) }), "")
			age.Rotated, _ = time.Parse("-2006-01-02T15-04-05.000", suffix) // any other date leaves it zero
		default:
			continue
		}
		rests = append(rests, origin{name[:i], age})
	}
	return append(rests, origin{name: name})
}

func isDigit(c rune) bool { return '0' <= c && c <= '9' }

// sortByAge puts a log's files in order, oldest first and the live one last. Names order the numbered
// and the dated ones; only times can say how those two kinds interleave.
func sortByAge(log string, files []Name) (sorted []Name) {
	slices.SortStableFunc(files, func(a, b Name) int {
		return cmp.Or(strings.Compare(a.Date, b.Date), cmp.Compare(b.Number, a.Number), a.Info.ModTime().Compare(b.Info.ModTime()))
	})
	var numbered, dated, live []Name
	for _, file := range files {
		switch {
		case file.Path == log:
			live = append(live, file)
		case file.Date == "":
			numbered = append(numbered, file)
		default:
			dated = append(dated, file)
		}
	}
	for len(numbered) > 0 && len(dated) > 0 {
		older := &dated
		if numbered[0].Info.ModTime().Before(dated[0].Info.ModTime()) {
			older = &numbered
		}
		sorted = append(sorted, (*older)[0])
		*older = (*older)[1:]
	}
	return slices.Concat(sorted, numbered, dated, live)
}
