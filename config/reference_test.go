package config

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// referenceName returns the section of docs/configuration.md that has a key, and the key's name there.
func referenceName(key knownKey) (section, name string) {
	path := joinKey(key.table, key.name)
	switch table, rest, _ := strings.Cut(path, "."); {
	case strings.HasSuffix(key.table, ".include"), strings.HasSuffix(key.table, ".exclude"), strings.HasSuffix(key.table, ".urgent"):
		return "Filter keys", key.name
	case table == "source":
		return "Source keys", rest
	case table == "destination":
		return "Destination keys", rest
	case key.table == "control_plane", key.table == localEndpointKey:
		if slices.ContainsFunc(knownKeys(), func(k knownKey) bool { return k.table == "destination" && k.name == key.name }) {
			return "Destination keys", key.name
		}
		return "plexd's keys", path
	}
	return "General keys", path
}

// referenceKeys returns the names in the first column of each section's first table.
func referenceKeys(t *testing.T) map[string][]string {
	page, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	listed := map[string][]string{}
	section := ""
	for line := range strings.Lines(string(page)) {
		if strings.HasPrefix(line, "#") {
			section = strings.Trim(line, "# \n")
		} else if strings.HasPrefix(line, "| `") && strings.HasSuffix(section, " keys") {
			for _, name := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(strings.Split(line, "|")[1], -1) {
				listed[section] = append(listed[section], name[1])
			}
		}
	}
	return listed
}

func TestTheReferenceListsExactlyTheKeysThatAreTaken(t *testing.T) {
	listed, taken, keys := referenceKeys(t), map[string][]string{}, knownKeys()
	for _, key := range keys {
		section, name := referenceName(key)
		taken[section] = append(taken[section], name)
		isSection := slices.ContainsFunc(keys, func(inner knownKey) bool { return inner.table == joinKey(key.table, key.name) })
		if !isSection && !slices.Contains(listed[section], name) {
			t.Errorf("docs/configuration.md lacks %s under %q", name, section)
		}
	}
	for section, names := range listed {
		for _, name := range names {
			if !slices.Contains(taken[section], name) {
				t.Errorf("docs/configuration.md has %s under %q, which is not a key", name, section)
			}
		}
	}
}
