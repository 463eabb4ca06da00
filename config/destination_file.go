package config

import (
	"path/filepath"
	"slices"
)

// File is the type that appends to a file, a pipe or standard output.
const File DestinationType = "file"

var fileKind = destinationKind{
	name: File,
	keys: []string{"path", "seal"},
	validate: func(d *Destination, key string) error {
		return required(key+".path", d.Path, `the file to append to, or "-" for standard output`)
	},
}

// validateFilePaths refuses a file that something else in the configuration writes or reads.
func (c *Config) validateFilePaths() error {
	writers := map[string]string{}
	for i, d := range c.Destinations {
		if d.Type != File {
			continue
		}
		key, path := indexKey("destination", i), filepath.Clean(d.Path)
		if other, taken := writers[path]; taken {
			return keyErrorf(key+".path", "%s already writes to %q; give each a file of its own", other, d.Path)
		}
		if slices.ContainsFunc(c.Sources, func(s Source) bool { return s.reads(path) }) {
			return keyErrorf(key+".path", "a source reads %q, so every entry would be collected again; write to another file", d.Path)
		}
		writers[path] = key
	}
	return nil
}
