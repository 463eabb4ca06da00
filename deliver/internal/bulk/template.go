package bulk

import (
	"encoding/json"
	"fmt"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/ecs"
)

const (
	// templateVersion rises with each change to the mappings. What the server has at that version or a
	// later one stays, with whatever an operator has added.
	templateVersion = 2
	templatePrefix  = "auditfwd-"
	// rolloverSuffix matches the first 9,999 indices behind a rollover alias.
	rolloverSuffix = "-00*"
	// rolloverNames are those of its names that a rollover gives. No index or template may have a "#".
	rolloverNames = "-00####"

	pipelineName = "auditfwd-ingested"
	// pipeline stamps the time of arrival, which detection rules go by. A data stream needs @timestamp,
	// which only the ecs schema has.
	pipeline = `{"version":1,"processors":[{"set":{"field":"event.ingested","value":"{{_ingest.timestamp}}"}},` +
		`{"set":{"field":"@timestamp","value":"{{timestamp}}","override":false}}]}`
)

// Template returns the index template of a destination whose defaults have been applied, for an
// administrator to install. It suits an index and a rollover alias alike.
func Template(cfg config.Destination) []byte {
	return template(cfg, placement{patterns: patterns(cfg, true)})
}

func patterns(cfg config.Destination, isAlias bool) []string {
	if isAlias && !isStream(cfg) {
		return []string{cfg.Index, cfg.Index + rolloverSuffix}
	}
	return []string{cfg.Index}
}

func template(cfg config.Destination, at placement) []byte {
	list, _ := json.Marshal(at.patterns) // text cannot fail
	text := fmt.Appendf(nil, `{"index_patterns":%s,`, list)
	if isStream(cfg) {
		text = append(text, `"data_stream":{},`...)
	}
	text = fmt.Appendf(text, `"priority":%d,"version":%d,"_meta":{"auditfwd_schema":%q,"auditfwd_priority":%d},`, at.priority, templateVersion, cfg.Schema, at.assigned)
	text = fmt.Appendf(text, `"template":{"settings":{"index.final_pipeline":%q},"mappings":`, pipelineName)
	meta := fmt.Sprintf(`{"auditfwd_schema":%q}`, cfg.Schema)
	return append(ecs.AppendMappings(text, cfg.Schema, meta), "}}"...)
}

// isStream follows Elastic's naming scheme, unless the configuration says.
func isStream(cfg config.Destination) bool {
	if cfg.DataStream != nil {
		return *cfg.DataStream
	}
	return overlap("logs-*-*", cfg.Index)
}

// overlap reports whether some name matches both patterns, in which "*" is any text. A "#" in b is any digit.
func overlap(a, b string) bool {
	// reached[i][j] says that some text matches both a[:i] and b[:j].
	reached := make([][]bool, len(a)+2)
	for i := range reached {
		reached[i] = make([]bool, len(b)+2)
	}
	reached[0][0] = true
	for i := range len(a) + 1 {
		for j := range len(b) + 1 {
			inA, inB := i < len(a), j < len(b)
			switch {
			case !reached[i][j]:
			case inA && a[i] == '*', inB && b[j] == '*': // It ends, or takes the other's character.
				reached[i+1][j] = true
				reached[i][j+1] = true
			case inA && inB && (a[i] == b[j] || b[j] == '#' && '0' <= a[i] && a[i] <= '9'):
				reached[i+1][j+1] = true
			}
		}
	}
	return reached[len(a)][len(b)]
}
