package main

import (
	"fmt"
	"slices"
	"sync"
)

// sealed compares the CPU of the main load with and without sealing. The two run at the same time,
// since a shared machine's speed drifts from one run to the next by more than sealing costs.
func sealed() {
	l := kubernetes()
	for _, to := range []struct {
		name        string
		destination func(*receiver) string
	}{
		{"control plane", (*receiver).controlPlane},
		{"full schema", func(r *receiver) string { return r.destination("d") }},
	} {
		job := func(keys string) func() sample {
			return endToEnd(l, 1, func(n *node, r *receiver) { n.forward("1GiB", keys, impatient, l.source(), to.destination(r)) })
		}
		without, with, ratios := make([]sample, *runs), make([]sample, *runs), make([]float64, *runs)
		for i := range *runs {
			var both sync.WaitGroup
			both.Go(func() { without[i] = job("")() })
			both.Go(func() { with[i] = job("seal = true")() })
			both.Wait()
			ratios[i] = with[i].cpu / without[i].cpu
		}
		medians(without).print(to.name)
		medians(with).print(to.name + ", sealed")
		fmt.Printf("sealing takes %.1f%% more CPU (%.1f%% to %.1f%%)\n", 100*median(ratios)-100, 100*slices.Min(ratios)-100, 100*slices.Max(ratios)-100)
	}
}
