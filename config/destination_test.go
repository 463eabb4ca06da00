package config

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// Destinations that are valid, with room for more keys.
const (
	anHTTP  = "[[destination]]\nname = 'd'\ntype = 'http'\nurl = 'https://siem.example.com'\n"
	aFile   = "[[destination]]\nname = 'f'\ntype = 'file'\npath = '/var/log/out'\n"
	aKafka  = "[[destination]]\nname = 'd'\ntype = 'kafka'\ntopic = 'audit'\nbrokers = ['kafka.example.com:9093']\n"
	aSplunk = "[[destination]]\nname = 'd'\ntype = 'splunk'\nurl = 'https://splunk.example.com:8088'\ntoken_file = 't'\n"
	anS3    = "[[destination]]\nname = 'd'\ntype = 's3'\nendpoint = 'https://s3.example.com'\nbucket = 'audit'\ncredentials = 'environment'\n"
)

func TestABadDestinationNamesItsKeyAndRemedy(t *testing.T) {
	with := func(text, old, replacement string) string { return strings.Replace(text, old, replacement, 1) }
	for text, want := range map[string]string{
		anHTTP + anHTTP:                                               `.name: destination[0] is already named "d"`,
		with(anHTTP, "'d'", "'../d'"):                                 ".name: \"../d\" must start with a letter",
		with(anHTTP, "'d'", "'control-plane'"):                        "is the name of a built-in destination",
		with(anHTTP, "'http'", "'htp'"):                               `did you mean "http"?`,
		with(anHTTP, "https:", "http:"):                               ".url: audit events would cross the network to siem.example.com unencrypted",
		with(anHTTP, "https://", "u:hunter2@"):                        `.url: "siem.example.com" is not a URL`,
		anHTTP + "cert_file = 'c'":                                    ".cert_file: needs key_file too",
		anHTTP + "proxy = 'ftp://u:hunter2@p'":                        `.proxy: "ftp://p" is not a URL`,
		anHTTP + "max_in_flight = 0":                                  ".max_in_flight: must be more than 0",
		anHTTP + "max_in_flight = 65":                                 ".max_in_flight: must be from 1 to 64",
		aKafka + "max_in_flight = 2":                                  `.max_in_flight: type "kafka" does not take this key`,
		"[control_plane]\nurl = 'https://cp'\nmax_in_flight = 2":      ".max_in_flight: this destination takes its batches in order",
		anHTTP + "daily_budget = 0":                                   ".daily_budget: 0 is ambiguous",
		anHTTP + "daily_budget = 20":                                  ".daily_budget: 20B is too little",
		anHTTP + "urgent = {}":                                        ".urgent: names no entries",
		anHTTP + "urgent.outcome = ['refused']":                       `.urgent.outcome: unknown value "refused"`,
		anHTTP + "schema = 'raw'\nurgent.user = ['root']":             ".urgent: urgent entries are sent twice, and the raw schema has no id",
		"[control_plane]\nurl = 'https://cp'\nurgent.user = ['root']": "the plexd schema has no id",
		anHTTP + "compression_level = 'max'":                          `.compression_level: unknown value "max"`,
		aFile + "compression_level = 'best'":                          ".compression_level: is for gzip and zstd",
		anHTTP + "seal = true":                                        ".seal: ",
		aSplunk + "compression = 'zstd'":                              `.compression: unknown value "zstd"`,
		anHTTP + "max_batch_bytes = '2GiB'":                           ".max_batch_bytes: must be from 1KiB to 1GiB",
		anHTTP + "include.outcome = ['refused']":                      `.include.outcome: unknown value "refused"`,
		aFile + with(aFile, "'f'", "'g'"):                             ".path: destination[0] already writes to",
		aFile + "seal = true\nschema='plexsphere'":                    ".seal: the plexsphere schema has no field",
		aFile + "[[source]]\ntype = 'k8s-log'\npath = '/var/log/out'": "every entry would be collected again",
		with(aKafka, ":9093", ""):                                     "is not a host and port",
		with(aKafka, "'audit'", "'a b'"):                              `.topic: "a b" must have`,
		aKafka + "tls = false":                                        ".tls: audit events would cross the network",
		aKafka + "username = 'u'":                                     ".sasl_mechanism: is required with a user name",
		aKafka + "sasl_mechanism = 'PLAIN'":                           "needs username and password_file too",
		with(aSplunk, "token_file = 't'", ""):                         ".token_file: is required",
		with(aSplunk, "8088", "8088/services/collector/raw"):          "the raw endpoint merges lines",
		with(anS3, "credentials = 'environment'", ""):                 ".credentials: is required, since auditfwd does not search for AWS keys",
		with(anS3, ".com", ".com/audit"):                              ".endpoint: must be a scheme and a host only",
		with(anS3, "'audit'", "'s3://audit'"):                         "is not a bucket's name",
		anS3 + "prefix = 'a/../b'":                                    ".prefix: must have",
		anS3 + "profile = 'p'":                                        "reads no credentials_file or profile",
		anS3 + "metadata_endpoint = 'http://127.0.0.1:1'":             ".metadata_endpoint: is only for",
	} {
		if _, err := parse("a.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\n got: %v\nwant: %s", text, err, want)
		}
	}
}

func TestDefaultsSuitEachType(t *testing.T) {
	only := func(text string) Destination { return mustParse(t, "a.toml", text).Destinations[0] }
	if d := only(anHTTP); d.Schema != SchemaFull || d.Encoding != EncodingNDJSON || d.Compression != CompressionGzip || d.BatchSize != 500 {
		t.Errorf("http: %+v", d)
	}
	if d := only(anS3); d.BatchSize != 50_000 || d.ReportInterval != time.Minute || d.MaxBatchBytes != 16<<20 {
		t.Errorf("s3: %+v", d)
	}
	if d := only(aSplunk + "ack = true"); d.Timeout != 2*time.Minute || d.MaxBatchBytes >= 1_000_000 {
		t.Errorf("splunk: %+v", d)
	}
	local := strings.Replace(aKafka, "kafka.example.com", "localhost", 1)
	for text, want := range map[string]bool{aKafka: true, aKafka + "allow_plaintext = true": false, local: false, local + "ca_file = 'c'": true} {
		if got := *only(text).TLS; got != want {
			t.Errorf("%s\ntls is %v", text, got)
		}
	}
}

// A misspelt key in a kind would leave the real one open to every type.
func TestEveryKeyOfAKindExists(t *testing.T) {
	fields := fieldsOf(reflect.ValueOf(Destination{}))
	for _, kind := range destinationKinds {
		for _, key := range kind.keys {
			if !slices.ContainsFunc(fields, func(f field) bool { return f.name == key }) {
				t.Errorf("%s takes %q, which is no key", kind.name, key)
			}
		}
	}
}

func TestADestinationMayHaveItsOwnHeartbeatInterval(t *testing.T) {
	c := mustParse(t, "a.toml", anHTTP+"heartbeat_interval = '1h'\n"+aFile)
	if own, inherited := c.Destinations[0].HeartbeatInterval, c.Destinations[1].HeartbeatInterval; own != time.Hour || inherited != 0 {
		t.Errorf("got %v and %v", own, inherited)
	}
	c.Destinations[1].HeartbeatInterval = -time.Second
	if err := c.Validate(); err == nil || !strings.Contains(err.Error(), "destination[1].heartbeat_interval: must not be negative") {
		t.Errorf("got %v", err)
	}
}
