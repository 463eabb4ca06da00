package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
)

// layout is a Config in the shape of a file. Its pointers lead into the Config.
type layout struct {
	NodeID       *string            `toml:"node_id"`
	Hostname     *string            `toml:"hostname"`
	AuditFwd     auditFwdLayout     `toml:"audit_fwd"`
	ControlPlane *ControlPlane      `toml:"control_plane"`
	Spool        *Spool             `toml:"spool"`
	Sources      *[]Source          `toml:"source"`
	Destinations *[]Destination     `toml:"destination"`
	Monitor      *Monitor           `toml:"monitor"`
	Labels       *map[string]string `toml:"labels"`
}

type auditFwdLayout struct {
	Enabled         *bool                `toml:"enabled"`
	CollectInterval *time.Duration       `toml:"collect_interval"`
	ReportInterval  *time.Duration       `toml:"report_interval"`
	BatchSize       *int                 `toml:"batch_size"`
	LocalEndpoint   *LocalEndpointConfig `toml:"local_endpoint"`
}

func (c *Config) layout() reflect.Value {
	return reflect.ValueOf(&layout{
		NodeID:   &c.NodeID,
		Hostname: &c.Hostname,
		AuditFwd: auditFwdLayout{
			Enabled:         &c.Enabled,
			CollectInterval: &c.CollectInterval,
			ReportInterval:  &c.ReportInterval,
			BatchSize:       &c.BatchSize,
			LocalEndpoint:   &c.LocalEndpoint,
		},
		ControlPlane: &c.ControlPlane,
		Spool:        &c.Spool,
		Sources:      &c.Sources,
		Destinations: &c.Destinations,
		Monitor:      &c.Monitor,
		Labels:       &c.Labels,
	}).Elem()
}

// field is one key of a table. Adding a key to the file format is adding a struct field with tags:
//
//	toml:"name"     the key
//	secret:"true"   never shown, in a dump or an error
//	path:"true"     resolved against the file's directory; unless "false", implied by path, dir, *_file and *_dir
//	for:"a,b"       only for tables whose type is a or b; an embedded struct passes it on
type field struct {
	name   string
	value  reflect.Value
	secret bool
	path   bool
	types  []string
}

// fieldsOf lists the keys of a struct in the order declared, with embedded structs flattened.
func fieldsOf(table reflect.Value) []field {
	var fields []field
	for i := range table.NumField() {
		declared := table.Type().Field(i)
		var types []string
		if list := declared.Tag.Get("for"); list != "" {
			types = strings.Split(list, ",")
		}
		name := declared.Tag.Get("toml")
		switch {
		case declared.Anonymous && name == "":
			for _, inner := range fieldsOf(table.Field(i)) {
				if inner.types == nil {
					inner.types = types
				}
				fields = append(fields, inner)
			}
		case name != "" && name != "-":
			lastWord := name[strings.LastIndexByte(name, '_')+1:]
			path, impliesPath := declared.Tag.Get("path"), name == "path" || lastWord == "dir" || lastWord == "file"
			fields = append(fields, field{
				name:   name,
				value:  table.Field(i),
				secret: declared.Tag.Get("secret") == "true",
				path:   path == "true" || impliesPath && path != "false",
				types:  types,
			})
		}
	}
	return fields
}

// knownKey is a key that some table has, by its path without indexes.
type knownKey struct {
	table string
	field
}

// knownKeys lists every key of the file format.
func knownKeys() []knownKey {
	var keys []knownKey
	var walk func(path string, table reflect.Value)
	walk = func(path string, table reflect.Value) {
		for _, f := range fieldsOf(table) {
			keys = append(keys, knownKey{path, f})
			inner := f.value.Type()
			for inner.Kind() == reflect.Pointer || inner.Kind() == reflect.Slice {
				inner = inner.Elem()
			}
			if inner.Kind() == reflect.Struct {
				walk(joinKey(path, f.name), reflect.New(inner).Elem())
			}
		}
	}
	walk("", new(Config).layout())
	return keys
}

func joinKey(table, name string) string {
	if table == "" {
		return name
	}
	return table + "." + name
}

func indexKey(list string, i int) string { return fmt.Sprintf("%s[%d]", list, i) }

// validateKeysBelong refuses a key that is set in a table whose type would ignore it.
func validateKeysBelong[T any](key string, table *T, tableType string) error {
	for _, f := range fieldsOf(reflect.ValueOf(table).Elem()) {
		if f.types != nil && !f.value.IsZero() && !slices.Contains(f.types, tableType) {
			return keyErrorf(joinKey(key, f.name), "type %q does not take this key; it is for %s", tableType, either(f.types))
		}
	}
	return nil
}
