package tail

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

// Check says whether the log at src.Path and its backups can be read.
func Check(src config.Source) []config.Finding {
	const check = "log file"
	f, err := openFile(src.Path)
	if errors.Is(err, fs.ErrNotExist) && src.Detected {
		return []config.Finding{{Check: check, OK: true, Detail: src.Path + " does not exist, and is read if it appears"}}
	}
	if err != nil {
		detail, remedy := diagnose(err)
		return []config.Finding{{Check: check, Detail: detail, Remedy: remedy}}
	}
	defer f.close()
	findings := []config.Finding{{Check: check, OK: true, Detail: fmt.Sprintf("%s is readable: %d bytes, last written %s",
		src.Path, f.info.Size(), f.info.ModTime().UTC().Format(time.RFC3339))}}
	if err := checkBackups(src.Path); err != nil {
		detail, remedy := diagnose(err)
		findings = append(findings, config.Finding{
			Check: "backups", OK: true, Detail: detail + ", so lines rotated away unread cannot be caught up", Remedy: remedy,
		})
	}
	return findings
}

func checkBackups(path string) error {
	if _, err := os.ReadDir(filepath.Dir(resolve(path))); err != nil {
		return err
	}
	found, err := (&directory{path: path}).scan()
	if err != nil && !errors.Is(err, errChanged) {
		return err
	}
	for _, b := range found.backups {
		if b.err != nil {
			return b.err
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
	failed, ok := errors.AsType[*fs.PathError](err)
	if !ok {
		return err.Error(), ""
	}
	path := failed.Path
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return path + " does not exist", "check the path, and that auditing to a file is turned on"
	case errors.Is(err, fs.ErrPermission):
		return fmt.Sprintf("uid %d may not read %s%s", os.Geteuid(), path, describeOwner(path)),
			"run as root or with CAP_DAC_READ_SEARCH, or grant read access"
	case errors.Is(err, errNotRegular):
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return path + " is a directory", "name the live log file in it"
		}
		return path + " is not a regular file", "a pipe or device cannot be resumed, so save the log to a file and name that"
	case failed.Op == "decompress":
		return fmt.Sprintf("%s is an incomplete or damaged gzip file (%v)", path, failed.Err), "copy it again, and reading resumes where it broke off"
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
