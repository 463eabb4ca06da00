package lineage

import "testing"

func TestAChildOfInitIsNotTakenToHaveBeenBornInAScopeOrAContainer(t *testing.T) {
	for name, later := range map[string]place{"a login": {unit: "session-9.scope"}, "a container": web} {
		t.Run(name, func(t *testing.T) {
			k := newKernel(t)
			shell := k.start(1, "sh", cron)
			k.act(shell)
			k.run(shell, "rm")
			k.processes[shell].place = later
			for _, got := range k.read() {
				if got.Unit != "" || got.Container.ID != "" {
					t.Errorf("an event from before the move got %+v", got)
				}
			}
			k.now += tick
			k.act(shell)
			k.want("systemd", later)
		})
	}
}
