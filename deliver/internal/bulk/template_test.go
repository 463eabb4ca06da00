package bulk

import (
	"fmt"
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

func TestAReleasesTemplateIsMovedOutOfTheOperatorsWay(t *testing.T) {
	cfg := config.Destination{}
	cfg.Index, cfg.Schema = "site", config.SchemaECS
	at := func(priority int64, patterns ...string) placement {
		return placement{patterns, priority, firstPriority}
	}
	released := at(firstPriority, "site", "site-0*")
	const unused = "[auditfwd-unused-site] 417 theirs"
	for name, c := range map[string]struct {
		own               placement
		other             listedTemplate
		isAlias, isStream bool
		want              string
	}{
		"unrelated":               {own: released, other: listedTemplate{placement: at(100, "web-*")}, want: "[site] 0"},
		"beside a plain index":    {own: released, other: listedTemplate{placement: at(0, "site-*")}, want: "[site] 0"},
		"beside an alias":         {own: released, other: listedTemplate{placement: at(0, "site-01")}, isAlias: true, want: "[site site-00*] 0"},
		"behind an alias":         {own: released, other: listedTemplate{placement: at(0, "site-*")}, isAlias: true, want: unused},
		"for another suffix":      {own: released, other: listedTemplate{placement: at(5, "*-metrics")}, isAlias: true, want: "[site site-00*] 6"},
		"for one rollover":        {own: released, other: listedTemplate{placement: at(5, "*-000012")}, isAlias: true, want: unused},
		"legacy":                  {own: released, other: listedTemplate{placement: at(legacyPriority, "*")}, want: unused},
		"built in":                {own: released, other: listedTemplate{placement: at(100, "*"), isBuiltIn: true}, want: "[site] 101"},
		"not for a data stream":   {own: released, other: listedTemplate{placement: at(5, "*")}, isStream: true, want: "[site] 6"},
		"another destination's":   {own: released, other: listedTemplate{placement: at(0, "s*"), schema: config.SchemaECS}, want: "[site] 1"},
		"the operator's has gone": {own: at(firstPriority, "auditfwd-unused-site"), want: "[site] 0"},
		"the operator's priority": {own: at(500, "site", "site-0*"), other: listedTemplate{placement: at(9, "site-01")}, want: "[site site-0*] 500 outranks"},
		"the operator's pattern":  {own: at(firstPriority, "site*"), other: listedTemplate{placement: at(9, "site")}, want: "[site*] 417 outranks"},
	} {
		own := listedTemplate{placement: c.own, name: "auditfwd-site", version: 1, schema: cfg.Schema, isStream: c.isStream}
		plan := chooseTemplate(cfg, []listedTemplate{own, c.other}, patterns(cfg, c.isAlias), nil)
		got := fmt.Sprint(plan.placement.patterns, " ", plan.placement.priority)
		if plan.theirs != nil {
			got += " theirs"
		}
		if plan.outranked != nil {
			got += " outranks"
		}
		if !plan.upgrades || got != c.want {
			t.Errorf("%s: want an upgrade to %s, got %s", name, c.want, got)
		}
		own.placement, own.version = plan.placement, templateVersion
		if again := chooseTemplate(cfg, []listedTemplate{own, c.other}, patterns(cfg, c.isAlias), nil); again.upgrades {
			t.Errorf("%s: it moves again, to %+v", name, again.placement)
		}
	}
}
