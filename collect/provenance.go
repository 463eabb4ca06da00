package collect

import (
	"maps"
	"slices"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// provenanceOf returns what all entries of the named source have in common, in this run.
func provenanceOf(cfg *config.Config, name string, self entry.Self) entry.Provenance {
	labels := map[string]string{}
	maps.Copy(labels, cfg.Labels)
	if i := slices.IndexFunc(cfg.Sources, func(s config.Source) bool { return s.Name == name }); i >= 0 {
		maps.Copy(labels, cfg.Sources[i].Labels)
	}
	return entry.Provenance{RunID: self.RunID, Input: entry.Input{Name: name}, OperatorLabels: labelsJSON(labels)}
}

func labelsJSON(labels map[string]string) string {
	if len(labels) == 0 {
		return ""
	}
	var text []byte
	for _, name := range slices.Sorted(maps.Keys(labels)) {
		text = entry.AppendString(append(entry.AppendString(append(text, ','), name), ':'), labels[name])
	}
	return "{" + string(text[1:]) + "}"
}

// stamp gives e the provenance p, keeping the path or the peer that its source has set.
func stamp(e *entry.Entry, p *entry.Provenance) {
	e.RunID, e.Input.Name, e.OperatorLabels = p.RunID, p.Input.Name, p.OperatorLabels
}
