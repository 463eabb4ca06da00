package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/report"
)

// checkPagePath fails before a long read, not after it. It also keeps "--html *.jsonl" from
// replacing the first file of the evidence.
func checkPagePath(path string) error {
	info, err := os.Stat(path)
	switch {
	case path == "" || path == "-" || err == nil && info.IsDir():
		return errors.New("--html takes the name of a file, such as report.html")
	case err != nil:
		if _, err := os.Stat(filepath.Dir(path) + "/."); err != nil {
			return fmt.Errorf("--html: %w", err)
		}
		return nil
	case !info.Mode().IsRegular() || info.Size() == 0:
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	defer file.Close()
	if start, _ := io.ReadAll(io.LimitReader(file, int64(len(report.Doctype)))); string(start) != report.Doctype {
		return fmt.Errorf("--html would replace %s, which is not an earlier report; name another file, such as report.html", path)
	}
	return nil
}

func writePage(path string, result *reconcile.Report, origin report.Origin) error {
	var page bytes.Buffer
	if err := report.HTML(&page, result, origin); err != nil {
		return err
	}
	if err := os.WriteFile(path, page.Bytes(), 0o644); err != nil {
		_ = os.Truncate(path, 0) // a browser would show a part of it as if it were all
		return fmt.Errorf("--html: %w", err)
	}
	return nil
}

// describePaths names the input on the page.
func describePaths(paths []string) string {
	const most = 5
	names := slices.Clone(paths[:min(most, len(paths))])
	if i := slices.Index(names, "-"); i >= 0 {
		names[i] = "standard input"
	}
	if len(paths) > most {
		names = append(names, fmt.Sprintf("and %d more", len(paths)-most))
	}
	return strings.Join(names, ", ")
}
