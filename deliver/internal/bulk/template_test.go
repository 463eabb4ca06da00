package bulk

import (
	"testing"

	"github.com/auditfwd/auditfwd/config"
)

func TestPatternsOverlapIfOneNameMatchesBoth(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"site", "site"}: true, {"site", "site-01"}: false, {"*", "site"}: true, {"site*", "site"}: true, {"site-*", "site"}: false,
		{"site-00*", "site-01"}: false, {"site-00*", "*-prod"}: true, {"a*c", "*b"}: false, {"a*b*c", "a*x*c"}: true,
		{"logs-*-*", "logs-a"}: false, {"logs-*-*", "logs-a-b"}: true, {"a?[b]", "axb"}: false, {"**", ""}: true,
	} {
		if overlap(pair[0], pair[1]) != want || overlap(pair[1], pair[0]) != want {
			t.Errorf("%q: want %v", pair, want)
		}
	}
}

func TestAnUpgradeLowersTheTemplateOnlyIfNoIndexGetsAnother(t *testing.T) {
	cfg := config.Destination{}
	cfg.Index, cfg.Schema = "site", config.SchemaECS
	for name, c := range map[string]struct {
		installed, want int64
		other           listedTemplate
	}{
		"unrelated":             {417, 0, listedTemplate{patterns: []string{"web-*"}, priority: 100}},
		"legacy":                {417, 0, listedTemplate{patterns: []string{"*"}, priority: legacyPriority}},
		"the operator's":        {417, 417, listedTemplate{patterns: []string{"site-*"}, priority: 100}},
		"built in":              {417, 417, listedTemplate{patterns: []string{"*"}, priority: 100, isBuiltIn: true}},
		"another destination's": {417, 417, listedTemplate{patterns: []string{"site-01"}, schema: config.SchemaECS}},
		"set by the operator":   {500, 500, listedTemplate{}},
	} {
		own := listedTemplate{name: "auditfwd-site", patterns: []string{"site", "site-0*"}, priority: c.installed, version: 1, schema: cfg.Schema}
		if plan := chooseTemplate(cfg, []listedTemplate{own, c.other}, nil); !plan.upgrades || plan.priority != c.want {
			t.Errorf("%s: want an upgrade at priority %d, got %+v", name, c.want, plan)
		}
	}
}
