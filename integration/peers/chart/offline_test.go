package chart

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// nodePod is what the stand-in for the kubelets reads of a pod.
type nodePod struct {
	Metadata struct {
		Name, DeletionTimestamp string
		Labels                  map[string]string
	}
	Spec struct {
		NodeName string
		Affinity struct {
			NodeAffinity struct {
				Required struct {
					NodeSelectorTerms []struct{ MatchFields []struct{ Values []string } }
				} `json:"requiredDuringSchedulingIgnoredDuringExecution"`
			}
		}
	}
	Status struct{ Phase string }
}

// node is the node that the controller made the pod for.
func (p *nodePod) node() string {
	return p.Spec.Affinity.NodeAffinity.Required.NodeSelectorTerms[0].MatchFields[0].Values[0]
}

func (i *installation) setReady(pod, status string) {
	i.Kubectl(0, "", "-n", "auditfwd", "patch", "pod", pod, "--subresource=status", "-p",
		`{"status":{"phase":"Running","conditions":[{"type":"Ready","status":"`+status+`"}]}}`)
}

// awaitCurrentPods does the part of the scheduler and of the online nodes' kubelets, until each of
// those nodes runs the DaemonSet's current generation. It returns their pods' names.
func (i *installation) awaitCurrentPods(online ...string) map[string]string {
	i.t.Helper()
	const pods = "/api/v1/namespaces/auditfwd/pods"
	var set struct {
		Metadata struct{ Annotations map[string]string }
	}
	i.get("/apis/apps/v1/namespaces/auditfwd/daemonsets/auditfwd", &set)
	generation := set.Metadata.Annotations["deprecated.daemonset.template.generation"]
	current := map[string]string{}
	harness.Await(i.t, fmt.Sprint("a current pod on each of ", online), func() bool {
		var list struct{ Items []nodePod }
		i.get(pods, &list)
		for _, p := range list.Items {
			switch path := pods + "/" + p.Metadata.Name; {
			case !slices.Contains(online, p.node()):
			case p.Metadata.DeletionTimestamp != "":
				i.Do(http.MethodDelete, path+"?gracePeriodSeconds=0", "")
			case p.Spec.NodeName == "":
				i.Do(http.MethodPost, path+"/binding", fmt.Sprintf(`{"metadata":{"name":%q},"target":{"name":%q}}`, p.Metadata.Name, p.node()))
			case p.Status.Phase != "Running":
				i.setReady(p.Metadata.Name, "True")
			case p.Metadata.Labels["pod-template-generation"] == generation:
				current[p.node()] = p.Metadata.Name
			}
		}
		return len(current) == len(online)
	})
	return current
}

// upgradeWithANodeAway shows that an offline node holds up no other, and is upgraded when it returns.
func (i *installation) upgradeWithANodeAway() {
	nodes := []string{"linux", "b", "c", "d", "away"}
	for _, name := range nodes[1:] {
		i.addNode(name, "linux")
	}
	before := i.awaitCurrentPods(nodes...)
	// The node controller does this for a node that has stopped reporting.
	i.setReady(before["away"], "False")
	i.upgrade("labels: {round: second}")
	for node, pod := range i.awaitCurrentPods(nodes[:4]...) {
		if pod == before[node] {
			i.t.Errorf("node %s still runs %s", node, pod)
		}
	}
	i.Kubectl(0, "", "-n", "auditfwd", "get", "pod", before["away"])
	i.awaitCurrentPods(nodes...)
}
