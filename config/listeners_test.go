package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestTwoListenersCannotShareAnAddress(t *testing.T) {
	for _, c := range []struct {
		source, monitor string
		clash           bool
	}{
		{"127.0.0.1:9814", "127.0.0.1:9814", true}, {"localhost:9814", "127.0.0.1:09814", true}, {"127.0.0.1:9814", ":9814", true},
		{"[::1]:9814", "0.0.0.0:9814", true}, {"[::1]:9814", "[0::1]:9814", true},
		{"127.0.0.1:9814", "127.0.0.2:9814", false}, {"127.0.0.1:9815", ":9814", false}, {"127.0.0.1:0", "127.0.0.1:0", false},
		{"unix:9814", ":9814", false},
	} {
		config := Config{Sources: []Source{{Type: App, Listen: c.source}}, Monitor: Monitor{Listen: c.monitor}}
		config.ApplyDefaults()
		err := config.Validate()
		if (err != nil) != c.clash || c.clash && !strings.Contains(fmt.Sprint(err), "monitor.listen: source[0].listen already takes "+c.source) {
			t.Errorf("%s and %s: got %v", c.source, c.monitor, err)
		}
	}
}
