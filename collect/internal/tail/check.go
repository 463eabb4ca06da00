package tail

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/config"
)

// patience is how long a check goes on decompressing.
const patience = 3 * time.Second

// Check says whether what src.Path names can be read, with its backups, and whether it holds events.
// The parsers must leave none out, and redact nothing.
func Check(ctx context.Context, src config.Source, newParser func() Parser) []config.Finding {
	switch {
	case src.Path == standardInput:
		return []config.Finding{{Check: "log file", OK: true, Detail: "standard input is read; what it will hold cannot be checked from here"}}
	case find.IsPattern(src.Path):
		return checkPattern(ctx, src, newParser)
	}
	return checkLog(ctx, src, newParser)
}

// checkPattern shows all the findings of the first few logs, and of the others what is wrong.
func checkPattern(ctx context.Context, src config.Source, newParser func() Parser) []config.Finding {
	const check, shown = "pattern", 3
	logs, err := find.Logs(src.Path, src.BackupDir)
	findings := []config.Finding{{Check: check, OK: true, Detail: fmt.Sprintf("%s matches files: %d; logs among them, without rotated files: %d",
		src.Path, len(askedPaths(logs...)), len(logs))}}
	switch {
	case err != nil:
		findings = append(findings, failure(check, err))
	case len(logs) == 0 && !src.Detected:
		return []config.Finding{failure(check, &fs.PathError{Op: "expand", Path: src.Path, Err: errNoMatch})}
	}
	// Once this is up, only the beginning of each compressed file is tried.
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for i, log := range logs {
		src.Path = log.Files[len(log.Files)-1].Path
		for _, finding := range checkLog(ctx, src, newParser) {
			if i < shown || !finding.OK || finding.Remedy != "" {
				findings = append(findings, finding)
			}
		}
	}
	return findings
}

func checkLog(ctx context.Context, src config.Source, newParser func() Parser) []config.Finding {
	const check = "log file"
	f, err := logfile.Open(src.Path)
	if errors.Is(err, fs.ErrNotExist) && src.Detected {
		return []config.Finding{{Check: check, OK: true, Detail: src.Path + " does not exist, and is read if it appears"}}
	}
	if err != nil {
		return []config.Finding{failure(check, err)}
	}
	defer f.Close()
	findings := []config.Finding{{Check: check, OK: true, Detail: fmt.Sprintf("%s is readable: %d bytes, last written %s",
		src.Path, f.Info.Size(), f.Info.ModTime().UTC().Format(time.RFC3339))}}
	if f.Compressed {
		findings = append(findings, checkDecompression(ctx, f, src.Path))
	}
	findings = append(findings, checkContent(ctx, f, src, newParser()))
	return append(findings, checkBackups(src)...)
}

// checkDecompression reads the text, or as much of it as a person would wait for.
func checkDecompression(ctx context.Context, f *logfile.File, path string) config.Finding {
	const check = "compression"
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	buf := make([]byte, 256<<10)
	for size := int64(0); ; {
		n, err := f.ReadAt(buf, size)
		size += int64(n)
		err = cmp.Or(err, f.Damage())
		switch {
		case err != nil:
			return failure(check, err)
		case n < len(buf):
			return config.Finding{Check: check, OK: true, Detail: fmt.Sprintf("%s decompresses to %d bytes", path, size)}
		case ctx.Err() != nil:
			return config.Finding{Check: check, OK: true, Detail: fmt.Sprintf("the first %d bytes of %s decompress; the rest was not tried", size, path)}
		}
	}
}

func failure(check string, err error) config.Finding {
	detail, remedy := diagnose(err)
	return config.Finding{Check: check, Detail: detail, Remedy: remedy}
}

func checkBackups(src config.Source) []config.Finding {
	const check = "backups"
	warning := func(err error) []config.Finding {
		finding := failure(check, err)
		finding.OK, finding.Detail = true, finding.Detail+", so lines rotated away unread cannot be caught up"
		return []config.Finding{finding}
	}
	if src.BackupDir != "" {
		if _, err := os.ReadDir(src.BackupDir); err != nil {
			finding := failure(check, err)
			if !errors.Is(err, fs.ErrPermission) {
				finding.Remedy = "set backup_dir to the directory that rotated files are moved to, or make it"
			}
			return []config.Finding{finding}
		}
	}
	if _, err := os.ReadDir(filepath.Dir(find.Resolve(src.Path))); err != nil {
		return warning(err)
	}
	logs, unreadable := find.Logs(src.Path, src.BackupDir)
	for _, log := range logs {
		for _, file := range log.Files {
			if file.Alias != "" {
				continue
			}
			f, err := logfile.Open(file.Path)
			if err != nil {
				unreadable = cmp.Or(unreadable, err)
				continue
			}
			f.Close()
			if !f.HasText() && f.Damage() != nil {
				return []config.Finding{failure(check, f.Damage())}
			}
		}
	}
	if unreadable != nil {
		return warning(unreadable)
	}
	return nil
}
