package main

import (
	"fmt"
	"slices"
)

// sealed compares the CPU of the main load with and without sealing. The runs alternate, and the median
// is that of neighbours' ratios, since a shared machine's speed drifts by more than sealing costs.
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
			return endToEnd(l, 1, func(n *node, r *receiver) { n.forward("1GiB", keys, l.source(), to.destination(r)) })
		}
		var without, with []sample
		var ratios []float64
		for i := range *runs {
			without, with = append(without, job("")()), append(with, job("seal = true")())
			ratios = append(ratios, with[i].cpu/without[i].cpu)
		}
		medians(without).print(to.name)
		medians(with).print(to.name + ", sealed")
		fmt.Printf("sealing takes %.1f%% more CPU (%.1f%% to %.1f%%)\n", 100*median(ratios)-100, 100*slices.Min(ratios)-100, 100*slices.Max(ratios)-100)
	}
}
