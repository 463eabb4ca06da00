package tail

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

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
	case isPattern(src.Path):
		return checkPattern(ctx, src, newParser)
	}
	return checkLog(ctx, src, newParser)
}

// checkPattern shows all the findings of the first few logs, and of the others what is wrong.
func checkPattern(ctx context.Context, src config.Source, newParser func() Parser) []config.Finding {
	const check, shown = "pattern", 3
	var names dirNames
	x := expand(src.Path, &names)
	logs := logsOf(x.matches, backupsAmong(pathsOf(x.matches), src.BackupDir), func(string) bool { return false })
	findings := []config.Finding{{Check: check, OK: true, Detail: fmt.Sprintf("%s matches files: %d; logs among them, without backups and second names: %d",
		src.Path, len(x.matches), len(logs))}}
	switch {
	case x.err != nil:
		findings = append(findings, failure(check, x.err))
	case len(logs) == 0 && !src.Detected:
		return []config.Finding{failure(check, &fs.PathError{Op: "expand", Path: src.Path, Err: errNoMatch})}
	}
	// Once this is up, only the beginning of each compressed file is tried.
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for i, m := range logs {
		src.Path = m.path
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
	f, err := openFile(src.Path)
	if errors.Is(err, fs.ErrNotExist) && src.Detected {
		return []config.Finding{{Check: check, OK: true, Detail: src.Path + " does not exist, and is read if it appears"}}
	}
	if err != nil {
		return []config.Finding{failure(check, err)}
	}
	defer f.close()
	findings := []config.Finding{{Check: check, OK: true, Detail: fmt.Sprintf("%s is readable: %d bytes, last written %s",
		src.Path, f.info.Size(), f.info.ModTime().UTC().Format(time.RFC3339))}}
	if f.compressed {
		findings = append(findings, checkDecompression(ctx, f))
	}
	findings = append(findings, checkContent(ctx, f, src, newParser()))
	return append(findings, checkBackups(src)...)
}

// checkDecompression reads the text, or as much of it as a person would wait for.
func checkDecompression(ctx context.Context, f *file) config.Finding {
	const check = "compression"
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	buf := make([]byte, 256<<10)
	for size := int64(0); ; {
		n, err := f.readAt(buf, size)
		if size += int64(n); err == nil && f.damage != nil {
			err = f.damageError()
		}
		switch {
		case err != nil:
			return failure(check, err)
		case n < len(buf):
			return config.Finding{Check: check, OK: true, Detail: fmt.Sprintf("%s decompresses to %d bytes", f.fd.Name(), size)}
		case ctx.Err() != nil:
			return config.Finding{Check: check, OK: true, Detail: fmt.Sprintf("the first %d bytes of %s decompress; the rest was not tried", size, f.fd.Name())}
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
	if _, err := os.ReadDir(filepath.Dir(resolve(src.Path))); err != nil {
		return warning(err)
	}
	found, err := (&directory{path: src.Path, backupDir: src.BackupDir, names: new(dirNames)}).scan()
	if err != nil && !errors.Is(err, errChanged) {
		return warning(err)
	}
	for _, b := range found.backups {
		if b.damage != nil {
			return []config.Finding{failure(check, b.damage)}
		}
	}
	for _, b := range found.backups {
		if b.err != nil {
			return warning(b.err)
		}
	}
	return nil
}

// fault is a file's error in words that a person can act on.
type fault struct {
	text  string
	cause error
}

func (f *fault) Error() string { return f.text }

func (f *fault) Unwrap() error { return f.cause }

func explain(err error) error {
	detail, remedy := diagnose(err)
	if remedy == "" {
		return err
	}
	return &fault{detail + "; " + remedy, err}
}

func diagnose(err error) (detail, remedy string) {
	pathErr, ok := errors.AsType[*fs.PathError](err)
	if !ok {
		return err.Error(), ""
	}
	path := pathErr.Path
	switch {
	case errors.Is(err, errNoMatch):
		return path + " matches no file", "check the pattern; files that match later are read"
	case errors.Is(err, fs.ErrNotExist):
		return path + " does not exist", "check the path, and that auditing to a file is turned on"
	case errors.Is(err, fs.ErrPermission):
		return fmt.Sprintf("uid %d may not read %s%s", os.Geteuid(), path, describeOwner(path)),
			"run as root or with CAP_DAC_READ_SEARCH, or grant read access"
	case errors.Is(err, errNotRegular):
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return path + " is a directory", "name the live log file in it"
		}
		return path + " is not a regular file", "a pipe or device cannot be resumed, so save the log to a file and name that, or pipe it into a source whose path is -"
	}
	if bad, ok := errors.AsType[*decodeError](err); ok {
		const decompress = "decompress it first, or pipe it into a source whose path is -"
		switch {
		case needsTooMuchMemory(err):
			return fmt.Sprintf("%s is compressed with %s, and needs more than %s of memory to decode", path, bad.format, config.Size(maxWindow)), decompress
		case isUnsupported(err):
			return fmt.Sprintf("%s is compressed with %s, and %v", path, bad.format, bad.cause), decompress
		}
		return fmt.Sprintf("%s is an incomplete or damaged %s file (%v)", path, bad.format, bad.cause), "copy it again; unless it is piped in, reading resumes where it broke off"
	}
	return err.Error(), "check the path and the disk"
}

// describeOwner gives the mode and owner of path, or of the directory that hides it.
func describeOwner(path string) string {
	for at := path; ; at = filepath.Dir(at) {
		if info, err := os.Stat(at); err == nil {
			owner := fmt.Sprintf("mode %04o, owner %d:%d", info.Mode().Perm(), sysStat(info).Uid, sysStat(info).Gid)
			if at != path {
				return fmt.Sprintf(" (%s has %s)", at, owner)
			}
			return " (" + owner + ")"
		}
		if at == filepath.Dir(at) {
			return ""
		}
	}
}
