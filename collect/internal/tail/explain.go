package tail

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/compression"
)

// errNoMatch is the cause of a pattern's fault while it has no log.
var errNoMatch = errors.New("matches no file")

// fault is a file's error in words that a person can act on.
type fault struct {
	text  string
	cause error
}

func (f *fault) Error() string { return f.text }

func (f *fault) Unwrap() error { return f.cause }

func explain(err error) error {
	if err == nil {
		return nil
	}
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
	case errors.Is(err, logfile.ErrNotRegular):
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return path + " is a directory", "name the live log file in it"
		}
		return path + " is not a regular file", "a pipe or device cannot be resumed, so save the log to a file and name that, or pipe it into a source whose path is -"
	}
	if bad, ok := errors.AsType[*logfile.DecodeError](err); ok {
		const decompress = "decompress it first, or pipe it into a source whose path is -"
		switch {
		case compression.NeedsTooMuchMemory(err):
			return fmt.Sprintf("%s is compressed with %s, and needs more than %s of memory to decode", path, bad.Format, config.Size(compression.MaxWindow)), decompress
		case logfile.IsUnsupported(err):
			return fmt.Sprintf("%s is compressed with %s, and %v", path, bad.Format, bad.Cause), decompress
		}
		return fmt.Sprintf("%s is an incomplete or damaged %s file (%v)", path, bad.Format, bad.Cause), "what follows the damage was not read; copy it again"
	}
	return err.Error(), "check the path and the disk"
}

// describeOwner gives the mode and owner of path, or of the directory that hides it.
func describeOwner(path string) string {
	for at := path; ; at = filepath.Dir(at) {
		if info, err := os.Stat(at); err == nil {
			stat := info.Sys().(*syscall.Stat_t)
			owner := fmt.Sprintf("mode %04o, owner %d:%d", info.Mode().Perm(), stat.Uid, stat.Gid)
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
