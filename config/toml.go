package config

import (
	"errors"
	"regexp"
	"strings"

	"github.com/BurntSushi/toml"
)

func parseTOML(text string) (*document, error) {
	doc := &document{}
	if _, err := toml.Decode(text, &doc.root); err != nil {
		var syntax toml.ParseError
		if !errors.As(err, &syntax) {
			return nil, err
		}
		return nil, explainTOML(text, syntax)
	}
	doc.lines = tomlLines(text)
	return doc, nil
}

var (
	yamlLine      = regexp.MustCompile(`^\s*(---|[\w-]+:(\s|$))`)
	unquotedValue = regexp.MustCompile(`^\s*([\w.-]+)\s*=\s*[^\s"'\[{#]`)
)

// explainTOML adds the likely cause to the parser's message, which only says what it expected.
func explainTOML(text string, syntax toml.ParseError) error {
	before := text[:min(max(syntax.Position.Start, 0), len(text))]
	number := strings.Count(before, "\n") + 1
	line := strings.Split(text, "\n")[number-1]

	message := syntax.Message
	for _, known := range knownKeys() {
		// The parser quotes what it could not read.
		if known.secret && strings.Contains(syntax.LastKey+" "+line, known.name) {
			message = "not valid TOML"
		}
	}
	switch match := unquotedValue.FindStringSubmatch(line); {
	case strings.Contains(message, "already"):
	case strings.ContainsAny(line, "“”‘’„"):
		message += `; the line has typographic quotes, which must be plain ones (")`
	case strings.ContainsAny(line, "\u00a0\u202f\u200b"):
		message += "; the line has a no-break or zero-width space, which must be a plain one"
	case yamlLine.MatchString(line):
		message += "; this looks like YAML, which is read only from a file named *.yaml or *.yml"
	case match != nil:
		message += `; text, sizes and durations go in quotes (` + match[1] + ` = "…"), and numbers have no commas`
	}
	return &lineError{line: number, err: errors.New(message)}
}

// tomlLines finds the line of each key in a valid file. The library keeps positions to itself, and
// only one for all tables of a list, so each statement is put to it alone.
func tomlLines(text string) map[string]int {
	lines := map[string]int{}
	lengths := map[string]int{} // of each list of tables, so far
	var table string
	all := strings.SplitAfter(text, "\n")
	for first, last := 0, 0; last < len(all); last++ {
		if last > first && !mayEndValue(all[last]) {
			continue
		}
		statement := strings.TrimSpace(strings.Join(all[first:last+1], ""))
		var parsed map[string]any
		meta, err := toml.Decode(statement, &parsed)
		if err != nil {
			continue // a value that goes on
		}
		for _, key := range meta.Keys() {
			header := strings.HasPrefix(statement, "[")
			if header {
				table = ""
			}
			path := table
			for i, name := range key {
				path = joinKey(path, name)
				if _, seen := lines[path]; !seen {
					lines[path] = first + 1
				}
				if i == len(key)-1 && strings.HasPrefix(statement, "[[") {
					lengths[path]++
				}
				if n := lengths[path]; n > 0 {
					path = indexKey(path, n-1)
				}
			}
			lines[path] = first + 1
			if header {
				table = path
			}
		}
		first = last + 1
	}
	return lines
}

func mayEndValue(line string) bool {
	return strings.ContainsAny(line, "]}") || strings.Contains(line, `"""`) || strings.Contains(line, "'''")
}
