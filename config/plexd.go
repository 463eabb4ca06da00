package config

import (
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/auditfwd/auditfwd/internal/spelling"
)

const defaultPlexdDataDir = "/var/lib/plexd"

// plexdKeys are the keys outside audit_fwd that plexd's file is read for, with the control_plane
// key that each one sets.
var plexdKeys = []struct{ section, name, ours string }{
	{"api", "base_url", "url"},
	{"api", "tls_insecure_skip_verify", "tls_insecure_skip_verify"},
	{"api", "request_timeout", "timeout"},
	{"", "data_dir", "identity_dir"},
}

// parsePlexd reads plexd's YAML. Sections that only plexd knows are dropped; ours are kept, since
// plexd ignores them and so one file can serve both programs.
func parsePlexd(text string) (*document, error) {
	doc, err := parseYAML(text)
	if err != nil {
		return nil, err
	}
	if err := doc.adoptControlPlane(); err != nil {
		return doc, err
	}
	var sections []string
	for _, f := range fieldsOf(new(Config).layout()) {
		sections = append(sections, f.name)
	}
	for name := range doc.root {
		// One slip away from a name of ours is kept, to be refused as misspelt.
		if guess, _ := spelling.Nearest(name, sections); spelling.Distance(name, guess) > 1 {
			delete(doc.root, name)
		}
	}
	if len(doc.root) == 0 {
		return nil, errors.New("is not plexd's configuration: it has neither audit_fwd nor api.base_url")
	}
	return doc, nil
}

// adoptControlPlane fills in control_plane from plexd's keys, where the file does not set it itself.
func (d *document) adoptControlPlane() error {
	const section = "control_plane"
	api, isTable := d.root["api"].(map[string]any)
	if !isTable && d.root["api"] != nil {
		return keyErrorf("api", "must be a section with base_url, not %s", describeValue(d.root["api"]))
	}
	ours, isTable := d.root[section].(map[string]any)
	if !isTable {
		if d.root[section] != nil || api["base_url"] == nil {
			return nil
		}
		ours = map[string]any{}
		d.root[section] = ours
	}
	tables := map[string]map[string]any{"": d.root, "api": api}
	for _, key := range plexdKeys {
		value := tables[key.section][key.name]
		if value == nil || ours[key.ours] != nil || key.ours == "identity_dir" && ours["token_file"] != nil {
			continue
		}
		ours[key.ours] = value
		from, to := joinKey(key.section, key.name), joinKey(section, key.ours)
		d.lines[to], d.aliases[to] = d.lines[from], from
	}
	if ours["identity_dir"] == nil && ours["token_file"] == nil {
		ours["identity_dir"] = defaultPlexdDataDir
	}
	return nil
}

var (
	yamlMessage = regexp.MustCompile(`^(?:yaml: )?(?:unmarshal errors:\s*)?(?:line (\d+): )?(.*)`)
	// yamlQuotation matches where the library quotes the file, which may be a secret.
	yamlQuotation = regexp.MustCompile("(anchor) '.*'|(!!\\w+) `.*`|(map key):.*")
)

func parseYAML(text string) (*document, error) {
	var file, next yaml.Node
	stream := yaml.NewDecoder(strings.NewReader(text))
	if err := stream.Decode(&file); err != nil && !errors.Is(err, io.EOF) {
		return nil, explainYAML(err)
	}
	if err := stream.Decode(&next); err != nil && !errors.Is(err, io.EOF) {
		return nil, explainYAML(err)
	}
	if len(next.Content) > 0 && next.Content[0].Tag != "!!null" {
		return nil, &lineError{line: next.Line, err: errors.New("a second YAML document is ambiguous; join the two")}
	}
	if len(file.Content) == 0 || file.Content[0].Kind != yaml.MappingNode {
		return nil, errors.New("is not plexd's configuration: it has no sections such as audit_fwd")
	}
	// The library's own pass refuses repeated keys, and aliases that loop or multiply, which
	// makes the walk below safe.
	var checked any
	if err := file.Decode(&checked); err != nil {
		return nil, explainYAML(err)
	}
	walk := yamlWalk{lines: map[string]int{}, spellings: map[string]string{}}
	for _, known := range knownKeys() {
		walk.spell(known.table, known.name)
	}
	for _, key := range plexdKeys {
		walk.spell(key.section, key.name)
	}
	root, err := walk.table("", file.Content[0])
	return &document{root: root, lines: walk.lines, aliases: map[string]string{}}, err
}

func explainYAML(err error) error {
	match := yamlMessage.FindStringSubmatch(err.Error())
	err = errors.New("not valid YAML: " + yamlQuotation.ReplaceAllString(match[2], "$1$2$3"))
	if line, _ := strconv.Atoi(match[1]); line > 0 {
		return &lineError{line: line, err: err}
	}
	return err
}

// yamlWalk turns nodes into a document's values. Every scalar stays text, so that YAML's guesses
// ("no" is false, 010 is 8) never apply.
type yamlWalk struct {
	lines map[string]int
	// spellings gives our name for a key path without underscores: early plexd releases read
	// batchsize and baseurl.
	spellings map[string]string
}

func (w yamlWalk) spell(table, name string) {
	w.spellings[joinKey(table, strings.ReplaceAll(name, "_", ""))] = name
}

func (w yamlWalk) value(key string, node *yaml.Node) (any, error) {
	switch node.Kind {
	case yaml.AliasNode:
		return w.value(key, node.Alias)
	case yaml.MappingNode:
		return w.table(key, node)
	case yaml.SequenceNode:
		list := make([]any, len(node.Content))
		for i, item := range node.Content {
			w.lines[indexKey(key, i)] = item.Line
			var err error
			if list[i], err = w.value(indexKey(key, i), item); err != nil {
				return nil, err
			}
		}
		return list, nil
	case yaml.DocumentNode, yaml.ScalarNode:
	}
	return node.Value, nil
}

func (w yamlWalk) table(key string, node *yaml.Node) (map[string]any, error) {
	// Decoding applies merge keys, and leaves the values as nodes.
	var nodes map[string]yaml.Node
	if err := node.Decode(&nodes); err != nil {
		return nil, explainYAML(err)
	}
	keyLines := map[string]int{}
	for i := 0; i < len(node.Content); i += 2 {
		keyLines[node.Content[i].Value] = node.Content[i].Line
	}
	table := map[string]any{}
	for written, child := range nodes {
		if child.ShortTag() == "!!null" {
			continue
		}
		line, direct := keyLines[written]
		if !direct {
			line = child.Line
		}
		name := written
		if ours, ok := w.spellings[joinKey(indexes.ReplaceAllString(key, ""), written)]; ok {
			name = ours
		}
		if _, both := nodes[name]; both && name != written {
			return nil, &lineError{line: line, err: errors.New(written + " and " + name + " are one key; keep only one")}
		}
		w.lines[joinKey(key, name)] = line
		var err error
		if table[name], err = w.value(joinKey(key, name), &child); err != nil {
			return nil, err
		}
	}
	return table, nil
}
