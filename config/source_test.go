package config

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestSourceKeysAreReadAndPrinted(t *testing.T) {
	c, err := parse("/etc/a.toml", []byte(`
[labels]
cluster = "edge"
"topology.kubernetes.io/zone" = "a"
[[source]]
type = "auditd-log"
backup_dir = "old"
commit_interval = "30s"
decode_tty = true
resolve_names = true
record_hostname = true
labels = { role = "db" }
`))
	if err != nil {
		t.Fatal(err)
	}
	s := c.Sources[0]
	if s.BackupDir != "/etc/old" || s.CommitInterval != 30*time.Second || !s.DecodeTTY || !s.ResolveNames || !s.RecordHostname ||
		s.Labels["role"] != "db" || c.Labels["topology.kubernetes.io/zone"] != "a" {
		t.Errorf("read as %+v with %v", s, c.Labels)
	}
	if again, err := parse("/etc/a.toml", []byte(c.String())); err != nil || !reflect.DeepEqual(again, c) {
		t.Errorf("printed and read again, it is\n%v\nwith error %v", again, err)
	}
}

func TestBadSourceKeysAreRefused(t *testing.T) {
	const log = "[[source]]\ntype = 'k8s-log'\n"
	for text, want := range map[string]string{
		log + "decode_tty = true": "does not take this key",
		log + "path = '/a/*'\n[[destination]]\nname = 'f'\ntype = 'file'\npath = '/a/out'": "collected again",
		log + "path = '/a/*[.log'":                              "not a valid pattern",
		log + "path = '-'\nbackup_dir = '/a'":                   "has no rotated files",
		log + "path = '-'\n[[source]]\ntype = 'auditd-plugin'":  "already takes standard input",
		log + "commit_interval = '1ms'":                         "must be from 10ms to 1h",
		log + "commit_interval = '2h'":                          "must be from 10ms to 1h",
		log + "labels = { 'a b' = 'c' }":                        "cannot name a label",
		"[labels]\nrack = 7":                                    "put it in quotes",
		"[labels]\nrack = '" + strings.Repeat("x", 1025) + "'":  "keep it to 1024",
		"[[source]]\ntype = 'auditd-plugin'\nbackup_dir = '/a'": "does not take this key",
	} {
		if _, err := parse("/etc/a.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
