package config

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func mustParse(t *testing.T, name, text string) Config {
	t.Helper()
	c, err := parse("/etc/audit-test/"+name, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// refusal is a file, and how the error that it gets begins.
type refusal struct{ text, want string }

func testRefusals(t *testing.T, name string, cases []refusal) {
	t.Helper()
	for _, c := range cases {
		if _, err := parse(name, []byte(c.text)); err == nil || !strings.HasPrefix(err.Error(), name+c.want) {
			t.Errorf("%q\n got: %v\nwant: %s%s", c.text, err, name, c.want)
		}
	}
}

const sampleTOML = `# Zürich
node_id = "zürich-01"

[audit_fwd]
collect_interval = "2s"
batch_size = 100

[audit_fwd.local_endpoint]
url = "https://audit.local:9090/ingest"
secret_key = "local-audit-token"

[control_plane]
url = "https://cp.example.com"
identity_dir = "plexd"

[spool]
dir = "spool"
max_size = "1 GiB"
keep_delivered = "7d"

[[source]]
type = "k8s-log"
path = "../log/audit.log"

[[source]]
type = "auditd-netlink"
[[source.watch]]
path = "/srv"
categories = ["delete"]

[[source]]
type = "app"
listen = "unix:app.sock"

[[destination]]
name = "siem"
type = "http"
url = "https://siem.example.com/audit"
token_file = "/run/token"
max_rate = "2MB/s"
own_events = false
include = { source = "auditd" }

[[destination]]
name = "console"
type = "file"
path = "-"
`

func TestEveryKindOfValueIsRead(t *testing.T) {
	c := mustParse(t, "a.toml", sampleTOML)
	siem := c.Destinations[0]
	for _, pair := range [][2]any{
		{c.NodeID, "zürich-01"},
		{c.Enabled, true},
		{c.CollectInterval, 2 * time.Second},
		{c.ReportInterval, 15 * time.Second},
		{c.BatchSize, 100},
		{c.LocalEndpoint.SecretKey, "local-audit-token"},
		{c.ControlPlane.IdentityDir, "/etc/audit-test/plexd"},
		{c.Spool, Spool{Dir: "/etc/audit-test/spool", MaxSize: 1 << 30, WhenFull: EvictOldest, KeepDelivered: 168 * time.Hour}},
		{c.Sources[0].Name, "k8s-log:/etc/log/audit.log"},
		{c.Sources[1].Watches, []Watch{{Path: "/srv", Categories: []string{"delete"}}}},
		{c.Sources[2].Listen, "unix:/etc/audit-test/app.sock"},
		{siem.TokenFile, "/run/token"},
		{siem.MaxRate, Size(2_000_000)},
		{siem.BatchSize, 100},
		{*siem.OwnEvents, false},
		{siem.Include.Sources, []string{"auditd"}},
		{c.Destinations[1].Path, "-"},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("got %#v, want %#v", pair[0], pair[1])
		}
	}
}

func encodeUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestAFileMeansTheSameHoweverItWasSaved(t *testing.T) {
	for name, text := range map[string]string{"a.toml": sampleTOML, "a.yaml": sampleYAML} {
		want := mustParse(t, name, text)
		crlf := strings.ReplaceAll(text, "\n", "\r\n")
		for how, saved := range map[string]string{
			"BOM":               "\uFEFF" + text,
			"CRLF":              crlf,
			"CR":                strings.ReplaceAll(text, "\n", "\r"),
			"no last line end":  strings.TrimSpace(text),
			"DOS end of file":   crlf + "\x1a",
			"UTF-16LE":          encodeUTF16(binary.LittleEndian, "\uFEFF"+crlf),
			"UTF-16BE":          encodeUTF16(binary.BigEndian, "\uFEFF"+text),
			"UTF-16LE, no mark": encodeUTF16(binary.LittleEndian, text),
			"UTF-16BE, no mark": encodeUTF16(binary.BigEndian, text),
			"Latin-1 comment":   "# Z\xfcrich\n" + text,
		} {
			if got, err := parse("/etc/audit-test/"+name, []byte(saved)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s with %s: %v\n%v", name, how, err, got)
			}
		}
	}
}

func TestAnEmptyFileHasPlexdsDefaultsAndDetectsItsSources(t *testing.T) {
	c := mustParse(t, "a.toml", "")
	if !c.Enabled || c.CollectInterval != 5*time.Second || c.ReportInterval != 15*time.Second || c.BatchSize != 500 {
		t.Errorf("got %v", c)
	}
	if s := c.Sources; len(s) != 2 || s[0].Name != "auditd-netlink" || s[1].Name != "k8s-log" || !s[0].Detected || !s[1].Detected {
		t.Errorf("got %+v", s)
	}
}

func TestOnlyTheEnabledKeyDisablesAFile(t *testing.T) {
	for text, want := range map[string]bool{
		"batch_size = 10":                  true,
		"enabled = true":                   true,
		"enabled = false":                  false,
		"enabled = false\nbatch_size = -1": false,
	} {
		if got := mustParse(t, "a.toml", "[audit_fwd]\n"+text).Enabled; got != want {
			t.Errorf("%q: Enabled is %v", text, got)
		}
	}
}

func TestAnExplicitZeroIsNotTakenForUnset(t *testing.T) {
	testRefusals(t, "a.toml", []refusal{
		{"[audit_fwd]\nbatch_size = 0", ":2: audit_fwd.batch_size: auditfwd: config: BatchSize must be at least 1"},
		{"[audit_fwd]\n\ncollect_interval = '0s'", ":3: audit_fwd.collect_interval: auditfwd: config: CollectInterval must be at least 1s"},
		{"[audit_fwd]\nreport_interval = 0", ":2: audit_fwd.report_interval: auditfwd: config: ReportInterval must be >= CollectInterval"},
		{"[monitor]\nheartbeat_interval = '0s'", ":2: monitor.heartbeat_interval: must be more than 0; leave the key out for the default, \"1m\""},
		{"[spool]\nmax_size = 0", ":2: spool.max_size: 0 is ambiguous"},
	})
	mustParse(t, "a.toml", "[spool]\nmax_size = '1GB'\nmax_entries = 0\nkeep_delivered = '0s'")
}

func TestAnUnknownKeyGetsASuggestion(t *testing.T) {
	testRefusals(t, "a.toml", []refusal{
		{"[spool]\nmax_sise = '1GB'", `:2: spool.max_sise: unknown key; did you mean "max_size"?`},
		{"[audit_fwd]\nBatchSize = 1", `:2: audit_fwd.BatchSize: unknown key; did you mean "batch_size"?`},
		{"\n[[sources]]\ntype = 'app'", `:2: sources: unknown key; did you mean "source"?`},
		{"[[destination]]\nulr = 'x'", `:2: destination[0].ulr: unknown key; did you mean "url"?`},
		{"[spool]\nnode_id = 'a'", ":2: spool.node_id: unknown key here; it belongs at the top of the file"},
		{"max_size = '1GB'", ":1: max_size: unknown key here; it belongs in [spool]"},
		{"[local_endpoint]\nurl = 'x'", ":1: local_endpoint: unknown key here; it belongs in [audit_fwd]"},
		{"[monitor]\nlistening_port = 1", `:2: monitor.listening_port: unknown key; the nearest is "listen"; this section takes listen, heartbeat_interval`},
		{"[spool]\nzz = 1\naa = 1", ":2: spool.zz:"},
	})
}

func TestAFaultNamesItsLineAndCause(t *testing.T) {
	testRefusals(t, "a.toml", []refusal{
		{"[audit_fwd]\nreport_interval = 30", `:2: audit_fwd.report_interval: "30" is ambiguous: 30 has no unit`},
		{"[audit_fwd]\nbatch_size = 1.5", `:2: audit_fwd.batch_size: must be a whole number, not "1.5"`},
		{"[audit_fwd]\nbatch_size = 1.000", `:2: audit_fwd.batch_size: must be a whole number`},
		{"[audit_fwd]\nbatch_size = '1,000'", `:2: audit_fwd.batch_size: "1,000" is ambiguous`},
		{"[audit_fwd]\nenabled = 'maybe'", `:2: audit_fwd.enabled: must be true or false`},
		{"audit_fwd.collect_interval = '1m'", `:1: audit_fwd.report_interval: auditfwd: config: ReportInterval`},
		{"node_id = 7", ":1: node_id: must be text"},
		{"node_id = ['a']", ":1: node_id: must be a single value, not a list"},
		{"\nnode_id = 'z\xfcrich'", ":2: node_id: has bytes that are not UTF-8"},
		{"[source]\ntype = 'app'", ":1: source: must be a list of sections; begin each with [[source]]"},
		{"[[spool]]", ":1: spool: must be one section, as in [spool], not a list"},
		{"[spool]\ndir = '$HOME/spool'", `:2: spool.dir: "$HOME/spool": variables are not expanded`},
		{"[spool]\nmax_size = '1MB'", ":2: spool.max_size: must be at least 1MiB, not 1MB"},
		{"[spool]\nwhen_full = 'evict-oldest'", `:2: spool.when_full: unknown value "evict-oldest"; did you mean "evict_oldest"?`},
		{"[spool]\nwhen_full = 'block'", `:2: spool.when_full: unknown value "block"; use evict_oldest or wait`},
		{"[monitor]\nlisten = '9814'", `:2: monitor.listen: "9814" is not a host and port`},
	})
}

func TestLinesAreRightInListsOfSectionsAndAfterLongValues(t *testing.T) {
	const first = "[[source]]\ntype = 'auditd-netlink'\nname = '''\n[[source]]\npath = 1\n'''\n[[source.watch]]\npath = '/a'\ncategories = [\n'read', # ]\n]\n"
	testRefusals(t, "a.toml", []refusal{
		{first + "[[source.watch]]\n\npath = 1", ":14: source[0].watch[1].path:"},
		{first + "[[source]]\ntype = 'k8s-log'\npath = 1\n[[source]]\ntype = 'k8s-log'\npath = '/b'", ":14: source[1].path:"},
		{first + "[[source]]\n[[source.watch]]\npath = 1", ":14: source[1].watch[0].path:"},
		{first + "[[source]]\ntype = 'app'", ":12: source[1].listen: is required"},
		{"\nsource = [{type = 'app', listen = 1}]", ":2: source[0].listen:"},
	})
}

func TestBadSyntaxGetsItsLikelyCause(t *testing.T) {
	for text, want := range map[string]string{
		"[spool]\nmax_size = 1GiB\n":             `^a.toml:2: .*go in quotes \(max_size = `,
		"[spool]\ndir = “/var/spool”\n":          `^a.toml:2: .*typographic quotes`,
		"[spool]\ndir\u00a0= '/var/spool'\n":     `^a.toml:2: .*no-break`,
		"# plexd\naudit_fwd:\n  batch_size: 5\n": `^a.toml:2: .*looks like YAML`,
		"[spool]\ndir = '/a'\ndir = '/b'\n":      `^a.toml:3: .*already been defined`,
		"[spool]\ndir = \"/a\n\n":                `^a.toml:2: `,
	} {
		if _, err := parse("a.toml", []byte(text)); err == nil || !regexp.MustCompile(want).MatchString(err.Error()) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestNoErrorQuotesASecret(t *testing.T) {
	for _, value := range []string{"canary", `"canary`, `["canary"]`, "123456789", "12345canary", `"""` + "\ncanary\\ucanary\"\"\""} {
		_, err := parse("a.toml", []byte("[audit_fwd.local_endpoint]\nsecret_key = "+value+"\n"))
		if err == nil || strings.Contains(err.Error(), "cana") || strings.Contains(err.Error(), "12345") {
			t.Errorf("%s: got %v", value, err)
		}
	}
}

func TestLoadResolvesPathsAgainstTheFileAndHome(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("HOME", "/home/ana")
	t.Chdir(filepath.Dir(dir))
	path := filepath.Join(filepath.Base(dir), "a.toml")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) || err.Error() != path+": no such file or directory" {
		t.Errorf("got %v", err)
	}
	if err := os.WriteFile(path, []byte("spool.dir = '~/spool'\n[[source]]\ntype = 'k8s-log'\npath = 'a.log '"), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := Load(path)
	if err != nil || c.Spool.Dir != "/home/ana/spool" || c.Sources[0].Path != filepath.Join(dir, "a.log") {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestLoadRefusesAnEndlessFile(t *testing.T) {
	if _, err := Load("/dev/zero"); err == nil || !strings.Contains(err.Error(), "larger than 1MiB") {
		t.Errorf("got %v", err)
	}
}

func TestTheExampleLoadsWithEverySettingSwitchedOn(t *testing.T) {
	c := mustParse(t, "a.toml", Example)
	if c.Spool.MaxSize != 1<<30 || !c.Sources[1].RedactSecrets || !c.Sources[1].Detected {
		t.Errorf("got %v", c)
	}
	c = mustParse(t, "a.toml", regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(Example, "$1"))
	if len(c.Destinations) != 1 || c.Monitor.Listen == "" {
		t.Errorf("got %v", c)
	}
}

// FuzzLoad checks that any file is refused by name, or prints as a file that reads back the same.
func FuzzLoad(f *testing.F) {
	f.Add([]byte(sampleTOML), false)
	f.Add([]byte(sampleYAML), true)
	f.Add([]byte("a: &a [*a]\naudit_fwd: {<<: &b {batchsize: 1}}"), true)
	f.Add([]byte(encodeUTF16(binary.BigEndian, Example)), false)
	f.Fuzz(func(t *testing.T, data []byte, yaml bool) {
		name := "/a.toml"
		if yaml {
			name = "/a.yaml"
		}
		c, err := parse(name, data)
		if err != nil {
			if !strings.HasPrefix(err.Error(), name+":") {
				t.Fatalf("the file is not named: %v", err)
			}
			return
		}
		printed := c.String()
		if _, err := parseTOML(printed); err != nil {
			t.Fatalf("%v in\n%s", err, printed)
		}
		if !c.Enabled || strings.Contains(printed, redacted) {
			return
		}
		if again, err := parse("/a.toml", []byte(printed)); err != nil || again.String() != printed {
			t.Fatalf("%v\n%s\nbecame\n%s", err, printed, again)
		}
	})
}
