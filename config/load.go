package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// maxFileSize stops a log given as --config by mistake from being read into memory.
const maxFileSize = 1 << 20

// Load reads a configuration file, applies the defaults and validates it. A file named *.yaml or
// *.yml is plexd's; any other is TOML. Relative paths are resolved against the file's directory.
// With no [[source]], the kernel and the Kubernetes log are added, marked Detected.
//
// An error names the file, and the line and key where there is one.
func Load(path string) (Config, error) {
	data, err := readFile(path)
	if err != nil {
		var pathErr *fs.PathError
		if errors.As(err, &pathErr) {
			err = pathErr.Err
		}
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	return parse(path, data)
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("is larger than %s, so it is not a configuration file", Size(maxFileSize))
	}
	return data, err
}

func parse(path string, data []byte) (Config, error) {
	parseFormat := parseTOML
	if ext := strings.ToLower(filepath.Ext(path)); ext == ".yaml" || ext == ".yml" {
		parseFormat = parsePlexd
	}
	doc, err := parseFormat(plainText(data))
	if err != nil {
		return Config{}, locate(path, cmp.Or(doc, &document{}), err)
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	c, err := build(&decoder{document: doc, dir: dir})
	if err != nil {
		return Config{}, locate(path, doc, err)
	}
	return c, nil
}

func build(d *decoder) (Config, error) {
	c := Config{Enabled: true}
	if err := d.decode("", field{value: c.layout()}, d.root); err != nil {
		return c, err
	}
	if len(c.Sources) == 0 {
		c.Sources = []Source{{Type: AuditdNetlink, Detected: true}, {Type: K8sLog, Detected: true}}
	}
	// ApplyDefaults guesses at Enabled and takes zero for unset. A file says what it means.
	enabled := c.Enabled
	c.ApplyDefaults()
	c.Enabled = enabled
	if !enabled {
		return c, nil
	}
	for _, zero := range d.zeros {
		switch zero.key {
		case "audit_fwd.collect_interval", "audit_fwd.report_interval", "audit_fwd.batch_size":
			zero.value.SetZero() // for Validate to refuse in plexd's words
		case "spool.max_size", "spool.max_entries":
			if c.Spool.MaxSize == 0 && c.Spool.MaxEntries == 0 {
				return c, keyErrorf(zero.key, `0 is ambiguous: the spool always has a cap; set one such as max_size = "1GiB", or leave the key out for 2 × batch_size entries`)
			}
		default:
			if strings.HasSuffix(zero.key, ".daily_budget") {
				return c, keyErrorf(zero.key, `0 is ambiguous; set a size such as daily_budget = "20MB", or leave the key out for no limit`)
			}
			if !zero.value.IsZero() {
				return c, keyErrorf(zero.key, "must be more than 0; leave the key out for the default, %s", formatValue(field{value: zero.value}))
			}
		}
	}
	return c, c.validate()
}

// lineError is a fault of syntax, found before there are keys to name.
type lineError struct {
	line int
	err  error
}

func (e *lineError) Error() string { return e.err.Error() }

// locate puts "file:line: key: " before an error, as far as they are known.
func locate(path string, doc *document, err error) error {
	var (
		syntax *lineError
		keyed  *KeyError
	)
	if plexd, ok := errors.AsType[*plexdError](err); ok {
		err = fmt.Errorf("%w; %s", err, plexd.remedy)
	}
	switch {
	case errors.As(err, &syntax):
		return fmt.Errorf("%s:%d: %w", path, syntax.line, err)
	case errors.As(err, &keyed):
		if line := doc.line(keyed.Key); line > 0 {
			path = fmt.Sprintf("%s:%d", path, line)
		}
		return fmt.Errorf("%s: %s: %w", path, cmp.Or(doc.aliases[keyed.Key], keyed.Key), err)
	default:
		return fmt.Errorf("%s: %w", path, err)
	}
}
