package bulk

import "testing"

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
